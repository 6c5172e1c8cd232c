"""Set points over time, against the tariff."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from gasjax.network.case import settings_of
from gasjax.network.display import Display
from gasjax.report.plots import style
from gasjax.report.views import chosen, require
from gasjax.results.optimum import Optimum
from gasjax.schema.series import Series

_RATIO = "pressure ratio [–]"
_BEFORE: dict[str, Any] = {"linestyle": "--", "linewidth": 1.1}
_OFF: dict[str, Any] = {"linestyle": ":", "linewidth": 1.0}


def schedule(
    result: Optimum, compressors: Sequence[str] | str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The set points before and after optimising, over any price. `compressors` may also name
    valves and nodes. Flows and ratios beside pressures get the right axis."""
    table = require(result, Optimum).schedule
    free = table["compressor"].unique().tolist()
    ids = chosen("free compressor", compressors, free, free)
    ax, horizon = style.axes(ax), result.case.horizon / 3600
    shown, settings = Display(result.case), settings_of(result.case)
    first = min((settings[id].unit[0] for id in ids), key=["bar", "kg/s", "share", "ratio"].index)
    others = [id for id in ids if settings[id].unit[0] != first]
    right = ax.twinx() if others else ax
    entries: list[tuple[Any, str]] = []
    whole = [result.dataset[f"schedule_{name}"].values for name in ("before", "after")]
    for number, id in enumerate(ids):
        own, target = table[table["compressor"] == id], right if id in others else ax
        times, steps = own["time_s"].to_numpy() / 3600, settings[id].series.steps
        hours = np.union1d([0, horizon], times[times <= horizon])
        before, after = (
            shown.set_point(id)(Series(times, values[own.index], steps=steps).at(hours), id)
            for values in whole
        )
        on = Series(times, own.get("runs", times * 0 + 1), steps=True).at(hours) > 0
        look: dict[str, Any] = {"color": style.colour(number)}
        look["drawstyle"] = "steps-post" if steps else "default"
        target.plot(hours, before, **look, **_BEFORE, marker="o" * (not horizon), mfc="none")
        line = _draw_while_on(target, hours, after, on, look)
        entries.append((line, style.text(id) + " (right)" * (target is not ax)))
    if right is not ax:
        right.set_ylabel(_label(result, others))
        right.spines["top"].set_visible(False)
    style.over_time(ax, np.array([0, horizon]), shown.clock)
    style.values(ax, _label(result, [id for id in ids if id not in others]))
    entries.append((Line2D([], [], color=style.INK, **_BEFORE), "before"))
    entries.append((Line2D([], [], color=style.INK, marker="o", markersize=3.5), "after"))
    if "runs" in table and not table.loc[table["compressor"].isin(ids), "runs"].all():
        entries.append((Line2D([], [], color=style.INK, **_OFF), "off"))
    if (price := result.case.objective.price) and horizon:
        entries.append((_tariff(ax, price, result.case.horizon, right is not ax, shown), "price"))
    style.legend(ax, entries)
    return ax


def _label(result: Optimum, ids: list[str]) -> str:
    shown, settings = Display(result.case), settings_of(result.case)
    keys = {"share" if settings[id].gas else settings[id].key.replace("_", " ") for id in ids}
    units = " or ".join(sorted({shown.set_point(id).unit for id in ids}))
    name = keys.pop() if len(keys) == 1 else "set point"
    return _RATIO if name == "ratio" else f"{name} [{units}]"


def _draw_while_on(
    ax: Axes, hours: np.ndarray, values: np.ndarray, on: np.ndarray, look: dict[str, Any]
) -> Line2D:
    """`on` holds from each time to the next."""
    bounds = [0, *(np.flatnonzero(np.diff(on[:-1])) + 1), len(hours) - 1]
    running: dict[str, Any] = {"marker": "o", "markersize": 3.5, "clip_on": False}
    for first, last in pairwise(bounds):
        part = slice(first, last + 1)
        ax.plot(hours[part], values[part], **look, **(running if on[first] else _OFF))
    return Line2D([], [], **look, **running)


def _tariff(ax: Axes, price: Series, horizon: float, further_out: bool, shown: Display) -> Any:
    """As an area behind the lines, with an axis of its own."""
    own, times = ax.twinx(), np.union1d([0, horizon], np.clip(price.times, 0, horizon))
    values = price.at(times)
    step: Any = "post" if price.steps else None
    area = own.fill_between(times / 3600, values, step=step, color=style.INK, alpha=0.1, lw=0)
    own.set_ylim(min(1.1 * values.min(), 0), max(1.1 * values.max(), 0) or 1)
    own.set_ylabel(f"price [{money}/MWh]" if (money := shown.objective.unit) else "price per MWh")
    own.spines["top"].set_visible(False)
    if further_out:
        own.spines["right"].set_position(("outward", 55))
    return area

"""The network as a map."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D

from gasjax.errors import InputError
from gasjax.network.case import EDGE_TABLES, Case, links_of
from gasjax.network.display import SHARE, Scale
from gasjax.network.limits import HYDROGEN, PRESSURE, QUALITIES, Observable
from gasjax.report.plots import layout, style
from gasjax.report.plots.labels import annotate
from gasjax.report.views import SimulationView, View, view
from gasjax.report.words import percent
from gasjax.results.result import Result
from gasjax.schema.arguments import one_of
from gasjax.schema.faults import about
from gasjax.schema.values import seconds_on

_ALL_NAMED, _NAMED = 40, 6  # up to so many nodes all get their names; else so many do
_ALL_VALUED = 20  # and their values
_CROWDED = 300  # nodes; beyond, stations would hide the network, and a bitmap is the smaller file
_RISK = ListedColormap(colormaps["YlOrRd"](np.linspace(0.05, 1, 256)))
_LEVELS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.92, 256)))  # no faint yellow
_ROLES = {"junction": "o", "exit": "s", "entry": "^"}


class _Paint(NamedTuple):
    values: pd.Series  # by node, the worst first; nodes without a value are left out
    remarks: dict[str, str]  # for the nodes worth naming
    colours: ScalarMappable
    meaning: str
    is_pressure: bool = False


def network(
    result: Result | Case,
    *,
    color: str | None = None,
    time: float | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The network as a map, at the case's coordinates or, without them, in a layout of its graph.

    Args:
        result: Any result, or a bare case, which is drawn without colour.
        color: `"pressure"`, or `"risk"`: the probability of a node's likeliest violation. The
            default is the risk where there are both uncertainty and limits at nodes. With blends
            or heat: `"hydrogen"`, `"calorific_value"`, `"wobbe"`, `"temperature"`, or for a
            simulation the name of a gas.
        time: Show this time, in seconds or like `"17:00"`. The default is the worst of each node
            over the horizon.
        ax: Where to draw.
    """
    if isinstance(result, Case):
        if color or time is not None:
            raise InputError("a bare case has no pressures or risks to show. Simulate it first.")
        case, paint = result, None
    else:
        seen = view(result)
        case, paint = seen.case, _paint(seen, color, time)
    ax = style.axes(ax, figure_size(case))
    z, ends = layout.positions(case), layout.ends_of(case)
    ids, paths = pd.Index(list(case.nodes)), layout.paths(case, z)
    values = np.full(len(z), np.nan) if paint is None else paint.values.reindex(ids).to_numpy()
    size = float(np.clip(45 / np.sqrt(len(z)), 1.6, 10))  # [pt]

    lines = LineCollection(
        [np.column_stack([path.real, path.imag]) for path in paths],
        colors=style.GREY,
        linewidths=np.clip(size / 4.5, 0.9, 2),
        rasterized=len(z) > _CROWDED,
    )
    ax.add_collection(lines)
    # Only a pressure lies between those at a pipe's ends.
    if paint is not None and paint.is_pressure and np.isfinite(values).all():
        lines.set(color=paint.colours.to_rgba(values[ends].mean(axis=1)))
    entries = _nodes(ax, case, z, values, paint, size) + _stations(ax, case, z[ends], size)
    if paint is not None:
        style.scale(ax, paint.colours, paint.meaning, shrink=0.8)
    style.legend(ax, entries)
    _frame(ax, np.concatenate([z, *(path for path in paths if len(path) > 2)]))

    remarks = paint.remarks if paint else {}
    named = list(remarks)[:_NAMED]
    if len(z) <= _ALL_NAMED:
        named += [id for id in ids if id not in named]
    labels = [(z[ids.get_loc(id)], style.text(id) + remarks.get(id, "")) for id in named]
    along = z[ends] @ np.linspace([0, 1], [1, 0], 25 if len(z) < _CROWDED else 3).T
    annotate(ax, labels, np.append(z, along), gap=max(size * 0.8, 6), far=len(z) > _CROWDED)
    return ax


def figure_size(case: Case) -> tuple[float, float]:
    """In inches. A small, flat network needs less height."""
    if len(case.nodes) > _CROWDED:
        return style.SIZE[0], 6.5
    z = layout.positions(case)
    slope = np.ptp(z.imag) / (np.ptp(z.real) or 1e-9)
    return style.SIZE[0], float(np.clip(1.2 + 6 * slope, 3, 6))


def _seconds(seen: View, given: float | str) -> float:
    with about("time"):
        time = seconds_on(seen.clock, given)
    if not 0 <= time <= seen.case.horizon:
        raise InputError(f"time: must lie {seen.clock.span(0, seen.case.horizon)}, not {given!r}.")
    return time


def _paint(seen: View, color: str | None, given: float | str | None) -> _Paint | None:
    limits, fields = seen.limits_at_nodes, _fields(seen)
    color = color or ("risk" if seen.random and len(limits) else "pressure")
    one_of("color", color, (*fields, "risk"))
    time = None if given is None else _seconds(seen, given)
    when = "" if time is None else f" at {seen.clock.text(time)}"

    def then(histories: pd.DataFrame) -> np.ndarray:
        return np.array([np.interp(time or 0, seen.times, row) for row in histories.to_numpy().T])

    if color == "risk":
        chances = limits["probability"] if time is None else then(seen.risk[limits.index])
        risk = 100 * pd.Series(chances, limits.index).groupby(limits["id"], sort=False).max()
        risk = risk.sort_values(ascending=False, kind="stable")
        remarks = {id: f": {percent(value / 100)}" for id, value in risk[risk > 0].items()}
        top = min(10 * np.ceil(risk.max() / 10), 100) if remarks else 100
        colours = ScalarMappable(Normalize(0, top), _RISK)
        return _Paint(risk, remarks, colours, f"risk of breaking a limit{when} [%]")
    histories, scale, name, worst = fields[color]()
    if histories.empty:
        return None
    shown = pd.Series(then(histories), histories.columns)
    shown = getattr(histories, worst)() if time is None else shown
    remarks = {id: f": {scale.text(value, id)}" for id, value in shown.items()}
    shown = scale(shown, shown.index).sort_values(ascending=worst == "min", kind="stable")
    # A source of pure hydrogen would leave one colour for all blends.
    sources = [id for id in shown.index if seen.case.nodes[id].supply and seen.case.nodes[id].gas]
    blends = shown if color == "pressure" or len(sources) == len(shown) else shown.drop(sources)
    low, high = blends.min(), blends.max()
    named = shown if len(shown) <= _ALL_VALUED else shown.iloc[[0, -1]]
    remarks = {id: remarks[id] for id in named.index}
    margin = max(0.0, 1e-3 * max(abs(high), 1.0) - (high - low)) / 2  # rounding gets no colours
    meaning = ("lowest " if worst == "min" else "highest ") * (time is None and not seen.steady)
    colours = ScalarMappable(Normalize(low - margin, high + margin), _LEVELS)
    return _Paint(
        shown,
        remarks,
        colours,
        f"{meaning}{'mean ' * seen.random}{name}{when} [{scale.unit}]",
        color == "pressure",
    )


def _fields(seen: View) -> dict[str, Callable[[], tuple[pd.DataFrame, Scale, str, str]]]:
    """What can colour the nodes: its histories, scale and name, and which extreme is the worse."""

    def of_gas(gas: str) -> tuple[pd.DataFrame, Scale, str, str]:
        assert isinstance(seen, SimulationView)
        return seen.shares(gas), SHARE, f"share of {style.text(gas)}", "max"

    def of_quantity(of: Observable) -> tuple[pd.DataFrame, Scale, str, str]:
        return seen.histories[of], seen.shown.of(of), of.meaning, "max" if of == HYDROGEN else "min"

    known = [PRESSURE, *(one for one in QUALITIES if not seen.histories[one].empty)]
    gases = seen.case.gases if isinstance(seen, SimulationView) else ()
    named = {gas: partial(of_gas, gas) for gas in gases}
    return named | {one.name: partial(of_quantity, one) for one in known}


def _nodes(
    ax: Axes, case: Case, z: np.ndarray, values: np.ndarray, paint: _Paint | None, size: float
) -> list[tuple[Any, str]]:
    roles = np.array([layout.role_of(node) for node in case.nodes.values()])
    crowded, valued = len(z) > _CROWDED, np.isfinite(values)
    by_risk = paint is not None and paint.colours.cmap is _RISK
    sizes = size * np.where(roles == "junction", 0.75, 1.0)
    sizes = np.where(roles == "entry", np.maximum(1.2 * size, 6), sizes)
    faces = np.where(roles == "entry", style.COLOURS[1], style.COLOURS[0])
    if paint is not None and len(z) > _ALL_NAMED:
        named = np.isin(list(case.nodes), list(paint.remarks)[:_NAMED])
        sizes = np.where(by_risk & (values > 0), np.maximum(sizes, 4), sizes)
        sizes = np.where(named, max(1.3 * size, 7), sizes)
    entries = []
    for role, marker in _ROLES.items():
        if not (roles == role).any():
            continue
        bare = faces[roles == role][0] if paint is None and role != "junction" else "white"
        entries.append((_symbol(marker, bare), role))
        for coloured in (False, True):
            own = np.flatnonzero((roles == role) & (valued == coloured))
            own = own[np.argsort(values[own] if by_risk else -values[own])]  # the worst on top
            outlined = (sizes[own] > 3.5) | (not coloured and bare == "white")
            ax.scatter(
                z[own].real,
                z[own].imag,
                sizes[own] ** 2,
                paint.colours.to_rgba(values[own]) if paint and coloured else bare,
                marker=marker,
                edgecolors=style.INK if coloured or not crowded else style.GREY,
                linewidths=(0.6 * outlined).tolist() or 0,
                zorder=3 + coloured,
                rasterized=crowded,
            )
    return entries[::-1]


def _stations(ax: Axes, case: Case, ends: np.ndarray, size: float) -> list[tuple[Any, str]]:
    middles, entries = dict(zip(case.edges, ends.mean(axis=1), strict=True)), []
    for table in EDGE_TABLES:
        ids = list(getattr(case, table))
        at, marker = np.array([middles[id] for id in ids]), ids and links_of(case)[ids[0]].symbol
        if marker and (table == "compressors" or len(case.nodes) <= _CROWDED):
            area = max(0.75 * size, 4) ** 2
            ax.scatter(at.real, at.imag, area, style.INK, marker=marker, linewidths=0, zorder=4.5)
            entries.append((_symbol(marker, style.INK, 0), table[:-1].replace("_", " ")))
    return entries


def _symbol(marker: str, face: str, outline: float = 0.6) -> Line2D:
    return Line2D([], [], linestyle="", marker=marker, mfc=face, mec=style.INK, mew=outline)


def _frame(ax: Axes, z: np.ndarray) -> None:
    """True angles and no axes: the coordinates of a case have no unit."""
    margin = (0.08 if len(z) <= _CROWDED else 0.02) * max(np.ptp(z.real), np.ptp(z.imag)) or 1
    points = np.column_stack([z.real, z.imag])
    ax.update_datalim([points.min(axis=0) - margin, points.max(axis=0) + margin])
    ax.margins(0)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()

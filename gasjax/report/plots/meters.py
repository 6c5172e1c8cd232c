"""Readings against the model, the meters' health, and the frictions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from gasjax.network.display import Display
from gasjax.report.plots import layout, maps, style
from gasjax.report.views import chosen, require
from gasjax.results.estimate import Estimate

MOST_PIPES = 30
_HEALTH = {
    "sound": style.COLOURS[2],
    "with a gap": style.COLOURS[4],
    "at fault": style.COLOURS[1],
    "not explained": style.COLOURS[3],
}
_DENSE = 600  # readings, beyond which a bitmap is the smaller file


def readings(result: Estimate, meter: str | None = None, *, ax: Axes | None = None) -> Axes:
    """One meter's readings, with the model before and after the fit.

    Args:
        result: Of `estimate` or `leaks`.
        meter: Its tag; by default the first.
        ax: Where to draw.
    """
    result, ax = require(result, Estimate), style.axes(ax)
    (tag,) = chosen("meter", meter, result.case.meters, list(result.case.meters)[:1])
    own = result.readings[lambda table: table["meter"] == tag]
    if own.empty:
        return style.nothing(ax, "This meter has no readings.")
    hours, used = own["time_s"] / 3600, own["used"]
    dots: dict[str, Any] = {"linestyle": "", "rasterized": len(own) > _DENSE}
    entries = [
        (
            *ax.plot(hours[used], own["value"][used], marker=".", ms=3, color=style.INK, **dots),
            "read",
        ),
        (*ax.plot(hours, own["before"], color=style.GREY, linestyle="--", linewidth=1), "before"),
        (*ax.plot(hours, own["after"], color=style.COLOURS[0], linewidth=1.3), "after"),
    ]
    if not used.all():
        ax.autoscale_view()  # a wild reading stays at the edge
        clipped = own["value"][~used].clip(*ax.get_ylim())
        entries.append(
            (
                *ax.plot(hours[~used], clipped, marker="x", ms=4, color=style.COLOURS[1], **dots),
                "left out",
            )
        )
    style.over_time(ax, np.array([0.0, result.case.horizon / 3600]), Display(result.case).clock)
    style.values(ax, f"{style.text(tag)} [{result.meters['unit'][tag] or 'share'}]")
    style.legend(ax, entries)  # type: ignore[arg-type]
    return ax


def meters(result: Estimate, *, ax: Axes | None = None) -> Axes:
    """The meters on the map by their health, and the stretch in which each leak is likely."""
    case = require(result, Estimate).case
    ax, data = maps.network(case, ax=ax), result.dataset
    at = dict(zip(case.nodes, z := layout.positions(case), strict=True))
    paths = dict(zip(case.edges, layout.paths(case, z), strict=True))
    kinds, entries = result.faults.groupby("meter")["kind"].agg(set), []
    health = {tag: "at fault" if own - {"gap"} else "with a gap" for tag, own in kinds.items()}
    health |= dict.fromkeys(result.unexplained, "not explained")
    size, turns = float(np.clip(130 / np.sqrt(len(at)), 7, 17)), dict[complex, int]()
    for name, colour in _HEALTH.items():
        own = [one for tag, one in case.meters.items() if health.get(tag, "sound") == name]
        places = [at[one.node] if one.node else _along(paths[str(one.edge)], 0.2)[0] for one in own]
        for place in places:  # those of one place are rings around each other
            turns[place] = turns.get(place, -1) + 1
            ax.plot(
                place.real,
                place.imag,
                "o",
                ms=size * (1 + 0.4 * turns[place]),
                mfc="none",
                mec=colour,
                mew=size / 9,
                zorder=5,
            )
        entries += [
            (
                Line2D([], [], linestyle="", marker="o", mfc="none", mec=colour, mew=2),
                f"meter {name}",
            )
        ] * bool(own)
    stretch: dict[str, Any] = {
        "color": style.COLOURS[1],
        "linewidth": 9,
        "alpha": 0.6,
        "solid_capstyle": "round",
    }
    for id, interval in zip(
        data["stretch_pipe"].values.tolist(), data["stretch_interval"].values, strict=True
    ):
        line = _along(paths[id], np.linspace(*interval / case.pipes[id].length, 20))
        ax.plot(line.real, line.imag, **stretch)
    entries += [(Line2D([], [], **stretch), "likely leak")] * bool(data.sizes["stretch"])
    style.legend(ax, entries)
    return ax


def _along(path: np.ndarray, shares: np.ndarray | float) -> np.ndarray:
    lengths = np.cumsum(np.abs(np.diff(path, prepend=path[0])))
    return np.interp(np.atleast_1d(shares) * lengths[-1], lengths, path)


def frictions(result: Estimate, *, ax: Axes | None = None) -> Axes:
    """The friction ratios that are known best, with their 95 % intervals."""
    pipes, ax = require(result, Estimate).pipes, style.axes(ax)
    if pipes.empty:
        return style.nothing(ax, "The case has no pipes.")
    pipes = pipes[pipes.index.isin(pipes["friction_ratio_std"].nsmallest(MOST_PIPES).index)]
    ratio = pipes["friction_ratio"].to_numpy()
    factor = np.exp(1.96 * pipes["friction_ratio_std"].to_numpy() / ratio)
    errors = [ratio - ratio / factor, ratio * factor - ratio]
    ax.axvline(1.0, color=style.GREY, linewidth=0.8)
    ax.errorbar(ratio, np.arange(len(pipes)), xerr=errors, fmt="o", ms=4, color=style.COLOURS[0])
    style.rows(ax, list(map(style.text, pipes.index)))
    ax.set_xlabel("friction ratio")
    return ax

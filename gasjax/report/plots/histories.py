"""Pressures, flows, risks, linepack, power and the gas's properties over time."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gasjax.network.display import SHARE
from gasjax.network.limits import (
    BELOW,
    HYDROGEN,
    KINDS,
    LINEPACK,
    OBSERVABLES,
    POWER,
    PRESSURE,
    QUALITIES,
    VELOCITY,
    Observable,
)
from gasjax.report.gases import customers
from gasjax.report.plots import style
from gasjax.report.views import SimulationView, View, chosen, require, view
from gasjax.results.result import Result
from gasjax.results.simulation import Simulation
from gasjax.schema.arguments import one_of
from gasjax.schema.series import Series

Entries = list[tuple[Any, str]]

_STEADY_ROWS = 15
# Equal histories show through each other, and lines differ in more than colour.
_DASHES = ("-", (0, (5, 2)), (0, (1.2, 1.8)), (0, (9, 4)), (0, (3, 3)), (0, (1, 1, 1, 4)))


def pressures(
    result: Result, nodes: Sequence[str] | str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Pressures over time with their limits; under uncertainty, the mean and a band.

    The default `nodes` are those nearest to their limits, or else those of the lowest pressure.
    """
    seen = view(result)
    limited = [id for id in seen.nodes.index if id in seen.limited] or list(seen.nodes.index)
    ids = chosen("node", nodes, seen.pressure.columns, limited[: _most(seen)])
    return _histories(style.axes(ax), seen, PRESSURE, ids)


def power(
    result: Result, compressors: Sequence[str] | str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Shaft power over time, with limits and bands. By default of the busiest compressors."""
    seen = view(result)
    busiest = list(seen.compressors.index[: _STEADY_ROWS if seen.steady else len(style.COLOURS)])
    ids = chosen("compressor", compressors, seen.power.columns, busiest)
    return _histories(style.axes(ax), seen, POWER, ids)


def quality(
    result: Result,
    of: Literal["hydrogen", "calorific_value", "wobbe", "temperature"] = "hydrogen",
    nodes: Sequence[str] | str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """A property of the gas over time, with limits and bands.

    The default `nodes` are those nearest to their limits, and then the customers at which it
    changes most.
    """
    seen = view(result)
    one_of("of", of, [one.name for one in QUALITIES])
    histories = seen.histories[OBSERVABLES[of]]
    default = [*seen.limits_on(OBSERVABLES[of])["id"], *_liveliest(seen, histories)]
    default = [id for id in dict.fromkeys(default) if id in histories][: _most(seen)]
    # In the case's order, so that a node mostly has one colour in all pictures.
    ids = chosen("node", nodes, histories.columns, [id for id in histories if id in default])
    return _histories(style.axes(ax), seen, OBSERVABLES[of], ids)


def shares(
    result: Simulation,
    gas: str | None = None,
    nodes: Sequence[str] | str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The share by mole of one of the case's gases over time; by default of the second."""
    seen, ax = SimulationView(require(result, Simulation)), style.axes(ax)
    if not (names := list(seen.case.gases)):
        return style.nothing(ax, "The case has no [gases].")
    (gas,) = chosen("gas", gas, names, names[:2][-1:])
    histories = seen.shares(gas)
    ids = chosen("node", nodes, histories.columns, _liveliest(seen, histories)[: _most(seen)])
    draw, label = _steady if seen.steady else _transient, f"share of {style.text(gas)} [%]"
    style.legend(ax, draw(ax, seen, SHARE(histories[ids]), [], seen.limits[:0], label))
    return ax


def _liveliest(seen: View, histories: pd.DataFrame) -> list[str]:
    own = histories[[id for id in customers(seen) if id in histories]]
    spread = own.max() - (0 if seen.steady else own.min())
    return list(spread.round(6).sort_values(ascending=False, kind="stable").index)


def _most(seen: View) -> int:
    return _STEADY_ROWS if seen.steady else 3 if seen.random else len(style.COLOURS)


def flows(
    result: Simulation, edges: Sequence[str] | str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The flows into edges over time. By default those of the busiest."""
    seen = SimulationView(require(result, Simulation))
    busiest = list(seen.edges.index[: _STEADY_ROWS if seen.steady else len(style.COLOURS)])
    ax, ids = style.axes(ax), chosen("edge", edges, seen.flow.columns, busiest)
    if not ids:
        return style.nothing(ax, "The case has no edges.")
    scale, draw = seen.shown.flow, _steady if seen.steady else _transient
    style.legend(
        ax, draw(ax, seen, scale(seen.flow[ids]), [], seen.limits[:0], f"flow [{scale.unit}]")
    )
    return ax


def velocities(
    result: Result, pipes: Sequence[str] | str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The speed of the gas over time, with limits and bands.

    The default `pipes` are those nearest to their limits, and then the fastest. A study has only
    those with a limit.
    """
    seen = view(result)
    speeds = seen.histories[VELOCITY]
    ranked = [*seen.limits_on(VELOCITY)["id"], *speeds.max().sort_values(ascending=False).index]
    default = [id for id in dict.fromkeys(ranked) if id in speeds][: _most(seen)]
    return _histories(
        style.axes(ax), seen, VELOCITY, chosen("pipe", pipes, speeds.columns, default)
    )


def zones(
    result: Result, names: Sequence[str] | str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The linepack of zones over time, with limits and bands."""
    seen = view(result)
    known = seen.histories[LINEPACK].columns
    ranked = [id for id in dict.fromkeys([*seen.limits_on(LINEPACK)["id"], *known]) if id in known]
    return _histories(
        style.axes(ax), seen, LINEPACK, chosen("zone", names, known, ranked[: _most(seen)])
    )


def linepack(result: Simulation, *, ax: Axes | None = None) -> Axes:
    """The gas in all pipes over time: its mass, volume or energy, as the case counts it."""
    seen = view(require(result, Simulation))
    ax, mass = style.axes(ax), seen.data["linepack"].to_numpy()
    if not seen.case.pipes:
        return style.nothing(ax, "The case has no pipes.")
    scale = seen.shown.linepack(mass.max())
    ax.plot(seen.hours, scale(mass), color=style.colour(0), marker="o" * seen.steady)
    style.over_time(ax, seen.hours, seen.clock)
    style.values(ax, f"linepack [{scale.unit}]")
    return ax


def risk(result: Result, *, ax: Axes | None = None) -> Axes:
    """The probability that a limit is broken at each time, for the limits most at risk."""
    seen = view(result)
    ax, entries = style.axes(ax), []
    if seen.limits.empty:
        return style.nothing(ax, "The case has no limits.")
    shown = seen.limits.head(np.clip((seen.limits["probability"] > 0).sum(), 1, len(style.COLOURS)))
    for number, limit in enumerate(shown.itertuples()):
        (line,) = ax.plot(
            seen.hours,
            100 * seen.risk[limit.Index],
            color=style.colour(number),
            linestyle=_DASHES[number % len(_DASHES)],
            marker="o" * seen.steady,
        )
        entries.append((line, f"{style.text(limit.id)} {seen.shown.breach(limit)}"))
    top = max(ax.get_ylim()[1], 1)
    ax.set_ylim(-0.02 * top, top)
    style.over_time(ax, seen.hours, seen.clock)
    style.values(ax, "probability of being broken [%]")
    style.legend(ax, entries)
    return ax


def _histories(ax: Axes, seen: View, of: Observable, ids: list[str]) -> Axes:
    if not ids:
        return style.nothing(ax, f"The result has no {of.name.replace('_', ' ')} to show.")
    scale = seen.shown.of(of)
    centre, label = scale(seen.histories[of][ids], ids), f"{of.meaning} [{scale.unit}]"
    bands = [scale(seen.band(of, id), id) for id in ids] if seen.random else []
    if of == HYDROGEN:  # a polynomial may dip below zero
        bands = [np.maximum(band, 0.0) for band in bands]
    limits = seen.limits_on(of).query("id in @ids")
    courses = [
        own and Series(own.times, scale(np.divide(own.values, of.size), id))
        for id, own in zip(limits["id"], limits["course"], strict=True)
    ]
    limits = limits.assign(value=scale(limits["value"], limits["id"]).round(9), course=courses)
    if of == POWER and not seen.steady:
        ax.update_datalim([(0, 0)])
    draw = _steady if seen.steady else _transient
    entries = draw(ax, seen, centre, bands, limits, label)
    if bands:
        entries.append((Patch(color=style.GREY, alpha=0.35, linewidth=0), seen.band_name))
    style.legend(ax, entries)
    return ax


def _transient(
    ax: Axes,
    seen: View,
    centre: pd.DataFrame,
    bands: list[np.ndarray],
    limits: pd.DataFrame,
    label: str,
) -> Entries:
    hours, ids = centre.index.to_numpy() / 3600, list(centre)
    entries: Entries = []
    for number, id in enumerate(ids):
        colour, dashes = style.colour(number), _DASHES[number % len(_DASHES)]
        (line,) = ax.plot(hours, centre[id], color=colour, linestyle=dashes, linewidth=1.8)
        entries.append((line, style.text(id)))
        if bands:
            ax.fill_between(hours, *bands[number], color=colour, alpha=0.16, linewidth=0)
    # A limit far from every history would squeeze them all into one line.
    low, high = ax.get_ylim()
    reach = max(2 * (high - low), 0.1 * high)
    near = limits[limits["value"].between(low - reach, high + reach) | (limits["probability"] > 0)]
    for id, course in near.dropna(subset="course")[["id", "course"]].to_numpy():
        times, colour = np.union1d(course.times, centre.index[-1]), style.colour(ids.index(id))
        ax.plot(times / 3600, course.at(times), color=colour, linestyle="-.", linewidth=0.9)
    for value, owners in near[near["course"].isna()].groupby("value")["id"]:
        colour = style.INK if owners.nunique() > 1 else style.colour(ids.index(owners.iloc[0]))
        ax.plot(hours[[0, -1]], [value, value], color=colour, linestyle="-.", linewidth=0.9)
    if len(near):
        entries.append((Line2D([], [], color=style.INK, linestyle="-.", linewidth=0.9), "limit"))
    style.over_time(ax, hours, seen.clock)
    style.values(ax, label)
    return entries


def _steady(
    ax: Axes,
    seen: View,
    centre: pd.DataFrame,
    bands: list[np.ndarray],
    limits: pd.DataFrame,
    label: str,
) -> Entries:
    """With one time alone, each history is a dot in a row of its own."""
    ids = list(centre)
    (dots,) = ax.plot(centre.iloc[0], range(len(ids)), "o", color=style.colour(0))
    entries: Entries = [(dots, "mean" if bands else "steady state")]
    for row, band in enumerate(bands):
        ax.plot(band[:, 0], [row, row], color=style.GREY, alpha=0.35, linewidth=8, zorder=1)
    for kind, own in limits.groupby("kind"):
        marker, name = (
            (">", "lower limit") if KINDS[str(kind)].sign == BELOW else ("<", "upper limit")
        )
        (marks,) = ax.plot(own["value"], own["id"].map(ids.index), marker, color=style.colour(1))
        entries.append((marks, name))
    style.rows(ax, [style.text(id) for id in ids])
    ax.set_xlabel(label)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.grid(color=style.FAINT, linewidth=0.6)
    return entries

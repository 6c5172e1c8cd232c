"""Which plots a report shows, drawn without pyplot and without a display."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from gasjax.network.limits import CALORIFIC_VALUE, HYDROGEN, LINEPACK, TEMPERATURE, VELOCITY
from gasjax.report import costs, gases
from gasjax.report.plots import grids, histories, machines, maps, statistics
from gasjax.report.views import SimulationView, StudyView, View
from gasjax.report.words import extreme_of
from gasjax.results.result import Result
from gasjax.results.study import Extreme
from gasjax.schema.faults import quoted

WIDE, _LOW, _HALF = (8.0, 3.6), (8.0, 2.6), (4.0, 3.0)  # [in]
_MOST_MAPS, _MOST_GASES = 6, 4
# Text stays text: it is smaller, and the browser has fonts for ids in any script.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "gasjax", "font.size": 9.5}


class Picture(NamedTuple):
    caption: str
    source: str  # a data URL
    wide: bool
    is_map: bool = False  # then the page's own map takes its place on a screen


def picture(caption: str, draw: Callable[..., object], size: tuple[float, float]) -> Picture:
    """The same picture whatever the user's matplotlib settings, which are put back afterwards."""
    file = io.BytesIO()
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing|Matplotlib currently does not")
        figure = Figure(size, layout="constrained")
        draw(ax=figure.add_subplot())
        figure.savefig(file, format="svg", dpi=160, metadata={"Date": None, "Creator": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(file.getvalue()).decode()}"
    return Picture(caption, source, size[0] > _HALF[0])


def _map(caption: str, result: Result, color: str, size: tuple[float, float]) -> Picture:
    return picture(caption, partial(maps.network, result, color=color), size)._replace(is_map=True)


def overview(seen: View) -> Iterator[Picture]:
    """Where and when."""
    result, when = seen.result, "" if seen.steady else " over the horizon"
    size = maps.figure_size(seen.case)
    known = not seen.pressure.dropna().empty
    if seen.random and len(seen.limits_at_nodes):
        caption = "The network, with the probability that each node breaks a limit."
        yield _map(caption, result, "risk", size)
    else:
        caption = (
            f"The network, with each node's lowest pressure{when}." if known else "The network."
        )
        yield _map(caption, result, "pressure", size)
    if known:
        which = "nearest to their limits" if seen.limited else "of the lowest pressure"
        caption = f"{'Mean pressure' if seen.random else 'Pressure'} at the nodes {which}."
        yield picture(caption, partial(histories.pressures, result), WIDE)
    yield from _gas(seen, size)
    if seen.random and not seen.steady and seen.risk.to_numpy().any():
        yield picture("When the limits are at risk.", partial(histories.risk, result), WIDE)
    if not seen.histories[LINEPACK].empty:
        yield picture("Linepack by zone.", partial(histories.zones, result), WIDE)
    if len(seen.limits_on(VELOCITY)) and not seen.histories[VELOCITY].empty:
        yield picture(
            "Velocities nearest to their limits.", partial(histories.velocities, result), WIDE
        )
    if seen.power.to_numpy().any():
        yield picture("Shaft power of the compressors.", partial(histories.power, result), WIDE)
    if isinstance(seen, SimulationView) and seen.case.pipes and not seen.steady:
        yield picture("Flows into the busiest edges.", partial(histories.flows, result), WIDE)
        caption = "Linepack: the gas in all pipes and volumes."
        yield picture(caption, partial(histories.linepack, result), _LOW)
    if "machine_id" in seen.data:
        pairs = zip(
            *(seen.data[f"machine_{key}"].values for key in ("compressor", "id")), strict=True
        )
        for id, name in list(pairs)[:_MOST_MAPS]:
            draw = partial(machines.compressor_map, result, str(id), str(name))
            yield picture(f"{quoted(str(name))} of {quoted(str(id))} on its map.", draw, WIDE)


def _gas(seen: View, size: tuple[float, float]) -> Iterator[Picture]:
    """Where each gas gets to, and what that does to the customers' gas."""
    result, varying, mean = seen.result, gases.varying(seen), "mean " * seen.random
    others = list(seen.case.gases)[1:_MOST_GASES] if isinstance(seen, SimulationView) else []
    if isinstance(seen, SimulationView) and HYDROGEN in varying:  # which stands for a pure one
        hydrogen = seen.histories[HYDROGEN]
        others = [gas for gas in others if not np.allclose(seen.shares(gas), hydrogen)]
    for gas in others:
        caption = f"The network, with each node's highest share of {quoted(gas)}."
        yield _map(caption, result, gas, size)
        yield picture(f"The share of {quoted(gas)}.", partial(histories.shares, result, gas), WIDE)
    for one in varying:
        if one in (HYDROGEN, TEMPERATURE):
            worst = "highest" if one == HYDROGEN else "lowest"
            caption = f"The network, with each node's {worst} {mean}{one.meaning}."
            yield _map(caption, result, one.name, size)
        if one != CALORIFIC_VALUE or len(seen.limits_on(one)):
            draw = partial(histories.quality, result, one.name)  # type: ignore[arg-type]
            yield picture(f"The {mean}{one.meaning} at the customers.", draw, WIDE)


def spread(seen: View) -> Iterator[Picture]:
    """The densities and causes of the limits most at risk, and of the objective."""
    explained = isinstance(seen, StudyView) and len({one.group for one in seen.case.inputs}) > 1
    at_risk = max(1, (seen.limits["probability"] > 0).sum())
    subjects: list[tuple[Extreme, str | None, str]] = [
        (limit.kind, limit.id, f"the {extreme_of(limit.kind)} {quoted(limit.id)}")
        for limit in seen.limits.head(min(at_risk, 3)).itertuples()
    ]
    subjects.append(("objective", None, f"the {costs.name(seen.shown, seen.case)}"))
    for of, id, name in subjects:
        if seen.varies(of, id):
            draw = partial(statistics.density, seen.result, of, id)
            yield picture(f"The spread of {name}.", draw, _HALF if explained else _LOW)
            if explained:
                draw = partial(statistics.sobol, seen.result, of, id)
                yield picture("What causes that spread: Sobol indices.", draw, _HALF)


def grid(seen: View) -> Iterator[Picture]:
    """What a simulation was solved on."""
    if not isinstance(seen, SimulationView):
        return
    result, pipes = seen.result, len(seen.case.pipes)
    size = grids.figure_size(pipes) if pipes <= grids.MOST_ROWS else WIDE
    if pipes:
        yield picture("The models of the pipes, by window.", partial(grids.models, result), size)
        yield picture("The mesh.", partial(grids.mesh, result), size)
    if not seen.steady:
        yield picture("The time steps.", partial(grids.time_steps, result), _LOW)
    if any(seen.data[name].any() for name in grids.KINDS.values()):
        caption = "Where and when the error of the objective arises."
        yield picture(caption, partial(grids.indicators, result), grids.figure_size(pipes))

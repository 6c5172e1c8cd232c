"""How a solved run changes with its data, in several directions at once."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, UInt

from gasjax.physics.arithmetic import together
from gasjax.physics.arrays import Array
from gasjax.solver.carried import Sides
from gasjax.solver.derivatives import Stocks, respond, unchanged
from gasjax.solver.march import History, Recent
from gasjax.solver.periodic import SETTLED, from_last
from gasjax.solver.residual import Equations, Record, State, Step, Stock, pose
from gasjax.solver.runtime.blocks import BySample, Loop, unbatched
from gasjax.solver.runtime.loops import row
from gasjax.solver.samples import Brief, Samples, march_fully

DIRECTIONS = 8  # at once; they share each step's linearisation
_FEEDBACK = 1e-3  # see `respond`


class Contents(NamedTuple):
    """The blends in the edges, and the flows by mole that move them on [kg/s]."""

    shares: Sides  # [*time, gas, edge]
    flow: Float[Array, "*time edge"]
    supplied: Float[Array, "*time node"]


class Course(NamedTuple):
    """What a schedule is judged by, or its change."""

    pressure: Float[Array, "*time node"]
    power: Float[Array, "*time station"]
    cost: Float[Array, "*time"]
    linepack: Float[Array, "*time"]  # by mole: a pipe that holds a lighter gas is no emptier
    quality: dict[str, Float[Array, "*time node"]]
    inflow: Float[Array, "*time chain"] | None  # where the stations are capped, for the cuts
    contents: Contents | None  # where gases blend

    @classmethod
    def of(cls, state: State, record: Record) -> "Course":
        linepack = record.linepack if record.packed is None else record.packed
        inflow, contents = None if record.regime is None else record.inflow, None
        if state.gas and state.gas.fed.size:
            contents = Contents(state.gas.end_shares, state.flow, state.gas.supplied)
        plain = record.pressure, record.power, record.cost
        return cls(*plain, linepack, record.quality, inflow, contents)


def march_for_course(*arguments: Any) -> tuple[Recent, Brief]:
    recent, step = march_fully(*arguments)
    return recent, Brief(Course.of(step.states, step.records), step.solved)


def prepare(run: Samples) -> None:
    """Start compiling what `tangents` needs."""
    capacity = run.problem.capacity
    sizes = run.problem.system.channels * capacity.nodes, capacity.stations
    _loop(run, None, [np.zeros((0, DIRECTIONS, size)) for size in sizes]).prepare()


def tangents(
    run: Samples,
    history: History,
    boundary: Float[np.ndarray, "time direction datum"],
    settings: Float[np.ndarray, "time direction station"],
) -> Course:
    """The changes [time, direction, ...] of one sample, for these changes of its data."""
    loop, count = _loop(run, history, [boundary, settings]), len(boundary)
    if run.problem.start == "periodic":
        found = run.closed(loop, SETTLED).run(count)
        return from_last(found, run.problem.system.filled, np.array(True))
    # Nothing changes before the data do. A step looks back over two.
    first = max(int((boundary.any((1, 2)) | settings.any((1, 2))).argmax()) - 2, 0)
    later = jax.tree.map(lambda leaf: leaf[first:], loop.inputs)
    found = loop._replace(inputs=later).run(count - first)
    return jax.tree.map(lambda leaf: np.vstack([np.zeros((first, *leaf.shape[1:])), leaf]), found)


def _loop(run: Samples, history: History | None, changes: list[np.ndarray]) -> Loop:
    inputs = *unbatched((run.data, run.states(history)), 1), BySample(tuple(changes))
    stocks = unchanged(run.equations, DIRECTIONS)
    return Loop(_push_forward, run.equations, stocks, inputs, run.problem.capacity.points)


def _push_forward(
    equations: Equations, stocks: Stocks, inputs: Any, index: UInt[Array, ""]
) -> tuple[Stocks, Course]:
    data, history, change = row(inputs[0], index), inputs[1], row(inputs[2], index)

    def poser(own: Any, *stocks: Stock) -> tuple[Equations, Step]:
        return equations, pose(data._replace(boundary=own[0], settings=own[1]), *stocks)

    values = data.boundary, data.settings
    stocks, found = respond(
        equations, history, index, poser, values, change, stocks, together, _FEEDBACK
    )
    return stocks, Course.of(*found)

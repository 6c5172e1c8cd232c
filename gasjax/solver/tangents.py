"""How a solved run changes with its data, in several directions at once."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, UInt

from gasjax.physics.arrays import Array
from gasjax.solver.batch import Batch, Brief, march_bound, poser_of
from gasjax.solver.carried import Sides
from gasjax.solver.derivatives import Stocks, respond, unchanged
from gasjax.solver.march import History, Recent
from gasjax.solver.periodic import SETTLED, from_last
from gasjax.solver.problem import sample_of
from gasjax.solver.residual import Record, State
from gasjax.solver.runtime.blocks import BySample, Loop, unbatched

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
    inflow: Float[Array, "*time chain"]
    contents: Contents | None  # where gases blend
    watched: dict[str, Float[Array, "..."]]
    starts: Float[Array, "*time compressor"] | None

    @classmethod
    def of(cls, state: State, record: Record) -> "Course":
        linepack = record.linepack if record.packed is None else record.packed
        contents = None
        if state.gas and state.gas.fed.size:
            contents = Contents(state.gas.end_shares, state.flow, state.gas.supplied)
        plain = record.pressure, record.power, record.cost
        return cls(
            *plain, linepack, record.quality, record.inflow, contents, record.watched, record.starts
        )


def march_for_course(*arguments: Any) -> tuple[Recent, Brief]:
    recent, step = march_bound(*arguments)
    return recent, Brief(Course.of(step.states, step.records), step.solved, step.records.outflow)


def prepare(run: Batch) -> None:
    """Start compiling what `tangents` needs."""
    _loop(run, None, np.zeros((DIRECTIONS, run.controls.shape[1]))).prepare()


def tangents(
    run: Batch,
    history: History,
    directions: Float[np.ndarray, "direction control"],
    of_inputs: Float[np.ndarray, "direction input"] | None = None,
) -> Course:
    """The changes [time, direction, ...] of one sample, along these directions of its controls,
    and of its random inputs."""
    loop, problem = _loop(run, history, directions, of_inputs), run.problem
    count, timetable = len(problem.times), problem.schedule.timetable
    if problem.start == "periodic":
        found = run.closed(loop, SETTLED).run(count)
        return from_last(found, problem.system.filled, np.array(True))
    # Nothing changes before the data do. A step looks back over two.
    moves = loop.shared[-1].value.points.any(0)[timetable.knots] & (timetable.blend != 0)
    first = max(int(moves.any((1, 2)).argmax()) - 2, 0) * (of_inputs is None)
    later = jax.tree.map(lambda leaf: leaf[first:], loop.inputs)
    found = loop._replace(inputs=later).run(count - first)
    return jax.tree.map(lambda leaf: np.vstack([np.zeros((first, *leaf.shape[1:])), leaf]), found)


def _loop(
    run: Batch, history: History | None, directions: np.ndarray, of_inputs: np.ndarray | None = None
) -> Loop:
    """The directions take the place of the samples."""
    alone = run.binding_loop(_push_forward, (), run.states(history))
    of_inputs = np.zeros((DIRECTIONS, run.ys.shape[1])) if of_inputs is None else of_inputs
    change = sample_of(run.problem, directions, of_inputs)
    return alone._replace(
        shared=(*unbatched(alone.shared, 0), BySample(change)),
        carry=unchanged(run.equations, DIRECTIONS),
        inputs=unbatched(alone.inputs, 1),
    )


def _push_forward(
    shared: Any, stocks: Stocks, inputs: Any, index: UInt[Array, ""]
) -> tuple[Stocks, Course]:
    (equations, _, sample, change), solved = shared, inputs[2].around(shared[0], index)
    poser = poser_of(shared, inputs, index)
    stocks, found = respond(equations, solved, poser, sample, change, stocks, _FEEDBACK)
    return stocks, Course.of(*found)

"""The gradient of a run by loops beside its pipes, and by the power of its compressors.

A loop of the pipe's own diameter doubles a cell's volume, and halves the flow in each of the two.
That halves the inertia and the Reynolds number, and quarters the friction. The gradient keeps
the two effects apart, since a loop of another diameter has them in other measures.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, UInt

from gasjax.physics.arrays import Array
from gasjax.solver.batch import Batch
from gasjax.solver.binding import bind
from gasjax.solver.derivatives import Stocks, respond, unchanged
from gasjax.solver.march import History
from gasjax.solver.periodic import SETTLED
from gasjax.solver.residual import Equations, Step, Stock, pose
from gasjax.solver.runtime.blocks import BySample
from gasjax.solver.runtime.loops import row
from gasjax.solver.tangents import Course


class Reinforcement(NamedTuple):
    looped: Float[Array, "2 edge"]  # the share of each cell that has a loop: for gas, and for flow
    power: Float[Array, " station"]  # added to its cap [W]


class Weights(NamedTuple):
    """On the parts of a `Course`."""

    pressure: Float[Array, "*time node"]
    power: Float[Array, "*time station"]
    linepack: Float[Array, "*time"]
    quality: dict[str, Float[Array, "*time node"]]
    inflow: Float[Array, "*time chain"]
    watched: dict[str, Float[Array, "..."]]

    @classmethod
    def of(cls, course: Course) -> "Weights":
        return cls._make(getattr(course, name) for name in cls._fields)

    @classmethod
    def zero(cls, history: History) -> "Weights":
        return jax.tree.map(np.zeros_like, cls.of(Course.of(history.states, history.records)))


def gradient(
    run: Batch, history: History, weights: Weights
) -> tuple[Float[np.ndarray, "2 pipe"], Float[np.ndarray, " compressor"]]:
    """Of one sample's weighted sum: per metre of loop from each pipe's start, and per watt."""
    problem, mesh = run.problem, run.problem.mesh
    carry = unchanged(run.equations), _none(run.equations)
    inputs = run.states(history), BySample(run.from_first(weights))
    loop = run.binding_loop(_pull_back, carry, *inputs, reverse=True)
    looped, power = (
        np.asarray(one[0]) for one in run.closed(loop, SETTLED).final(len(problem.times))[1]
    )
    first = mesh.cells[mesh.firsts]
    lengths = mesh.share[first] * problem.system.pipes.length
    return looped[:, first] / lengths, power[: problem.system.stations.compressors]


def _none(equations: Equations) -> Reinforcement:
    units = equations.stations.laws.compressors.mode.size
    return Reinforcement(np.zeros((2, equations.layout.left.size)), np.zeros(units))


def _reinforced(equations: Equations, by: Reinforcement) -> Equations:
    """To first order. A factor of friction is about a power of the Reynolds number."""
    cells, (stored, share) = equations.cells, by.looped
    cells = dataclasses.replace(
        cells,
        volume=cells.volume * (1 + stored),
        inertia=cells.inertia * (1 - share / 2),
        rough_resistance=cells.rough_resistance * (1 - 3 / 4 * share),
        viscous_resistance=cells.viscous_resistance * (1 - 3 / 4 * share),
        reynolds_per_flow=cells.reynolds_per_flow * (1 - np.log(2) / 4 * share),
    )
    equations = dataclasses.replace(equations, cells=cells)
    if (caps := equations.stations.laws.compressors.caps) is None:
        return equations
    power = caps.power + by.power
    return eqx.tree_at(lambda own: own.stations.laws.compressors.caps.power, equations, power)


def _pull_back(
    shared: Any, later: tuple[Stocks, Reinforcement], inputs: Any, index: UInt[Array, ""]
) -> tuple[tuple[Stocks, Reinforcement], None]:
    """One step of `jax.vjp`, which adds its part to the gradient."""
    (equations, binding, sample), (history, weights) = shared, inputs[2:]
    data, timetable = row(inputs[:2], index)
    bound, data = bind(binding, equations, data, timetable, sample)
    none = jax.tree.map(jax.numpy.asarray, _none(equations))

    def poser(by: Reinforcement, *stocks: Stock) -> tuple[Equations, Step]:
        own = _reinforced(bound, by)
        return own, pose(own, data, *stocks)

    def response(stocks: Stocks, change: Reinforcement) -> tuple[Stocks, Weights]:
        stocks, found = respond(
            equations, history.around(equations, index), poser, none, change, stocks
        )
        return stocks, Weights.of(Course.of(*found))

    stocks, part = jax.vjp(response, later[0], none)[1]((later[0], row(weights, index)))
    return (stocks, jax.tree.map(jax.numpy.add, later[1], part)), None

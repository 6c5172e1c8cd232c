"""The solution of a problem, as a pure function of controls and random inputs."""

import enum

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from gasjax.solver.derivatives import differentiable_march
from gasjax.solver.loops import take
from gasjax.solver.march import History, prepare
from gasjax.solver.problem import Problem
from gasjax.solver.residual import Record


class Code(enum.IntEnum):
    OK = 0
    COLLAPSED = 1  # the pressure falls to nothing, or the flow chokes
    DIVERGED = 2  # Newton's method found no solution, for no such plain reason


class Status(eqx.Module):
    """Compiled code cannot raise, so it says what went wrong, where and when."""

    code: Int[Array, ""]
    node: Int[Array, ""]
    time: Float[Array, ""]  # [s]


class Solution(eqx.Module):
    """One run, as JAX arrays in SI units. Columns follow the ids of the `Simulator`.

    If `ok` is false, the objective is infinite and all else is zero from the failure on.
    """

    objective: Float[Array, ""]
    times: Float[Array, " time"]  # [s]
    weights: Float[Array, " time"]  # [s]: `weights @ values` integrates over the horizon
    pressure: Float[Array, "time node"]  # absolute [Pa]
    flow: Float[Array, "time edge"]  # into each edge at its start [kg/s]
    outflow: Float[Array, "time edge"]  # out of it at its end [kg/s]
    power: Float[Array, "time compressor"]  # at the shaft [W]; negative if gas flows backwards
    linepack: Float[Array, " time"]  # the mass in all pipes [kg]
    _status: Status
    _iterations: Int[Array, ""]

    @property
    def ok(self) -> Bool[Array, ""]:
        """Whether every step has a physical solution."""
        return self._status.code == Code.OK


def solve(
    problem: Problem, controls: Float[Array, " control"], y: Float[Array, " input"]
) -> Solution:
    """Simulate. Composes with `jax.jit`, `grad`, `jvp` and `vmap`; needs float64."""
    return summarise(problem, differentiable_march(prepare(problem, controls, y)))


def weights_of(problem: Problem) -> Float[Array, " time"]:
    area = jnp.asarray(problem.steps.area)
    return area[:, 1] + jnp.append(area[1:, 0], 0.0)


def repeat_last(problem: Problem, records: Record) -> Record:
    """Fill the steps that only pad the grid with the last real one."""
    if problem.in_use is None:
        return records
    index = jnp.cumsum(problem.in_use) - 1
    return jax.tree.map(lambda leaf: take(leaf, index), records)


def power_of(problem: Problem, records: Record) -> Float[Array, "time compressor"]:
    system, layout = problem.system, problem.layout
    first = system.pipes.length.size
    units = slice(first, first + system.stations.compressors.mode.size)
    inlet, outlet = (records.pressure[:, nodes[units]] for nodes in (layout.start, layout.end))
    return system.stations.compressors.power(system.fluid, inlet, outlet, records.inflow[:, units])


def cost_rate(problem: Problem, power: Float[Array, "time compressor"]) -> Float[Array, " time"]:
    """The integrand of the objective."""
    return problem.system.scale * problem.system.stations.compressors.consumption(power).sum(-1)


def summarise(problem: Problem, history: History) -> Solution:
    records = repeat_last(problem, history.records)
    solved = history.solved if problem.in_use is None else history.solved | ~problem.in_use
    ok, failure = jnp.all(solved), jnp.argmin(solved)

    # The failed iterate shows where the pressure gave way.
    before = jnp.where(failure > 0, records.pressure[0], problem.system.guess)
    remains = records.pressure[failure] / before
    code = jnp.where(jnp.min(remains) < 0.5, Code.COLLAPSED, Code.DIVERGED)
    node = jnp.where(code == Code.COLLAPSED, jnp.argmin(remains), jnp.argmax(remains))
    if problem.layout.end.size:  # or else where pressures at odds drive a flow without bound
        busiest = take(jnp.asarray(problem.layout.end), jnp.argmax(abs(records.inflow[failure])))
        node = jnp.where((code == Code.DIVERGED) & (jnp.max(remains) < 2), busiest, node)
    status = Status(jnp.where(ok, Code.OK, code), node, jnp.asarray(problem.times)[failure])

    power, weights = power_of(problem, records), weights_of(problem)
    valid = ok | (jnp.arange(solved.size) < failure)
    kept = jax.tree.map(lambda leaf: jnp.where(valid, leaf.T, 0.0).T, records)
    return Solution(
        objective=jnp.where(ok, weights @ cost_rate(problem, power), jnp.inf),
        times=jnp.asarray(problem.times),
        weights=weights,
        pressure=kept.pressure,
        flow=kept.inflow,
        outflow=kept.outflow,
        power=jnp.where(valid[:, None], power, 0.0),
        linepack=kept.linepack,
        _status=status,
        _iterations=jnp.sum(history.iterations),
    )

"""The time loop, from the steady start to the horizon."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from gasjax.physics.pipe import Stretch
from gasjax.physics.stations import Throttle
from gasjax.solver.loops import row, scan_steps, take
from gasjax.solver.newton import newton
from gasjax.solver.problem import Problem
from gasjax.solver.residual import Data, Equations, Record, State, Stock, observe, pose, stock_of


class Run(NamedTuple):
    """A problem at given controls and random inputs."""

    equations: Equations
    data: Data  # stacked over time
    guess: Float[Array, "time 3"]
    initial: State
    in_use: Bool[Array, " time"] | None

    @property
    def indices(self) -> Int[Array, " time"]:
        return jnp.arange(self.data.rate.size, dtype=jnp.int32)


class History(NamedTuple):
    """Everything that a run went through, stacked over time."""

    states: State
    densities: Float[Array, "time cell"]
    records: Record
    solved: Bool[Array, " time"]  # false from the first failure on
    iterations: Int[Array, " time"]

    def stock_at(self, index: Int[Array, ""]) -> Stock:
        density = row(self.densities, index)
        return Stock(density, row(self.states.flow, index)[: density.size])


def prepare(problem: Problem, controls: Float[Array, " control"], y: Float[Array, " input"]) -> Run:
    system, layout, schedule, steps = (
        problem.system,
        problem.layout,
        problem.schedule,
        problem.steps,
    )
    pipes = system.pipes
    if system.roughening is not None:
        pipes = eqx.tree_at(lambda p: p.roughness, pipes, pipes.roughness + y @ system.roughening)
    by_cell = jax.tree.map(lambda leaf: take(jnp.asarray(leaf), layout.pipe), pipes)

    # Bypassed compressors have weights of zero, but need an entry to point at.
    set_points = jnp.sum(take(jnp.append(controls, 0.0), schedule.knots) * schedule.blend, axis=1)
    boundary = schedule.boundary + schedule.spread @ (y[:, None] * system.reach)
    settings = (set_points, schedule.is_open, Throttle(schedule.throttle, steps.rate == 0), None)
    counts = [table.shape[1] for table in (set_points, schedule.is_open, schedule.throttle)]
    equations = Equations(
        fluid=system.fluid,
        cells=Stretch.of(by_cell, layout.share, system.fluid.viscosity),
        stations=system.stations,
        layout=layout,
        models=problem.models,
        held=system.held,
        typical_flow=system.typical_flow,
        typical_pressure=jnp.mean(system.guess),
        counts=(layout.pipe.size, *counts, system.stations.resistors.drag.size),
    )
    inside = (take(system.guess, layout.chain_start) + take(system.guess, layout.chain_end)) / 2
    initial = State(jnp.concatenate([system.guess, inside]), jnp.zeros_like(inside))
    data = Data(steps.window, steps.rate, steps.past, boundary, settings)
    return Run(equations, data, steps.guess, initial, problem.in_use)


class _Carry(NamedTuple):
    states: tuple[State, State, State]  # the latest first
    stocks: tuple[Stock, Stock]
    alive: Bool[Array, ""]


def march(run: Run) -> History:
    """Solve all steps. After a failure the state stands still and costs no more iterations."""
    equations = run.equations

    def advance(carry: _Carry, inputs: tuple[Data, Array]) -> tuple[_Carry, History]:
        data, weights = inputs
        last = carry.states[0]
        step = pose(equations, data, *carry.stocks)
        guess = jax.tree.map(
            lambda a, b, c: a + weights[1] * (b - a) + weights[2] * (c - a), *carry.states
        )
        guess = guess._replace(pressure=jnp.maximum(guess.pressure, last.pressure / 2))
        smooth = weights[1] != 0
        state, solved, iterations = newton(equations, step, guess, last, smooth, carry.alive)
        state = jax.tree.map(
            lambda new, old: jnp.where(carry.alive & jnp.isfinite(new), new, old), state, last
        )
        stock, record = observe(equations, step, state)
        carry = _Carry((state, *carry.states[:2]), (stock, carry.stocks[0]), carry.alive & solved)
        return carry, History(state, stock.density, record, carry.alive, iterations)

    stock = stock_of(equations, run.initial)
    first = _Carry((run.initial,) * 3, (stock,) * 2, jnp.ones((), bool))
    return scan_steps(advance, first, (run.data, run.guess), run.in_use)

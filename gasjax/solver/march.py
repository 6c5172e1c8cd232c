"""The time loop, from the steady start to the horizon."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int, UInt

from gasjax.physics.arrays import Array, namespace
from gasjax.solver.newton import is_subsonic
from gasjax.solver.residual import Data, Equations, Record, State, Stock, at_ports, pose
from gasjax.solver.runtime.kernels import kernel
from gasjax.solver.runtime.loops import collect, put_row, row
from gasjax.solver.tracking import coupling
from gasjax.solver.tracking.local import localised
from gasjax.solver.tracking.transport import observed

REMEMBERED = 4  # steps, from which the next is extrapolated


class Run(NamedTuple):
    """A problem at given controls and random inputs."""

    equations: Equations
    data: Data  # stacked over time
    guess: Float[Array, "time 4"]
    initial: State


class Around(NamedTuple):
    """A solved step, with the stocks that it was solved from."""

    state: State
    stock: Stock
    last: Stock
    before: Stock


class History(NamedTuple):
    """Everything that a run went through, stacked over time."""

    states: State
    densities: Float[Array, "time edge"]
    records: Record
    solved: Bool[Array, " time"]  # false from the first failure on
    iterations: Int[Array, " time"]

    def around(self, equations: Equations, index: UInt[Array, ""]) -> "Around":
        # The first steps give no weight to what lies before them, so any row will do.
        stock, last, before = (self.stock_at(equations, index - back) for back in range(3))
        # But no rule is active before a steady start.
        memory = jax.tree.map(lambda own: jnp.where(index > 0, own, 0.0), last.memory)
        return Around(row(self.states, index), stock, last._replace(memory=memory), before)

    def stock_at(self, equations: Equations, index: UInt[Array, ""]) -> Stock:
        return Stock.of(equations, *row((self.densities, self.states), index))


class Recent(NamedTuple):
    """The last steps. Each takes the row of the oldest, so that nothing has to move."""

    states: State
    densities: Float[Array, "4 edge"]
    alive: Bool[Array, ""]

    @classmethod
    def before(cls, initial: State) -> "Recent":
        xp = namespace(initial)
        batch = initial.flow.shape[:-1]
        states = jax.tree.map(lambda leaf: xp.stack([leaf] * REMEMBERED, axis=len(batch)), initial)
        return cls(states, xp.zeros_like(states.flow), xp.ones(batch, bool))


def advance(
    equations: Equations, recent: Recent, data: Data, weights: Float[Array, " 4"]
) -> tuple[Recent, History]:
    """Solve one step. After a failure the state stands still and costs no more iterations."""
    places = [(data.number + back) % REMEMBERED for back in reversed(range(REMEMBERED))]
    last, *earlier = (row(recent.states._replace(memory=None), place) for place in places)
    stocks = (row((recent.densities, recent.states), place) for place in places[:2])
    step = pose(equations, data, *(Stock.of(equations, *own) for own in stocks))

    def extrapolate(last: Array, *earlier: Array) -> Array:
        return last + sum(weights[k] * (one - last) for k, one in enumerate(earlier, start=1))

    guess = jax.tree.map(extrapolate, last, *earlier)
    guess = guess._replace(pressure=jnp.maximum(guess.pressure, last.pressure / 2))
    wanted = recent.alive if data.given is None else recent.alive & ~data.given
    state, medium, converged, iterations = coupling.solve(
        equations, step, guess, last, weights[1] != 0, wanted
    )
    state = jax.tree.map(
        lambda new, old: jnp.where(wanted & jnp.isfinite(new), new, old), state, last
    )
    pressure = at_ports(equations, state.pressure)
    stock, record = observed(equations, step, medium, pressure, state.flow, state.gas)
    state = state._replace(memory=stock.memory)
    local = localised(equations, step, medium)[0]
    alive = recent.alive & converged & is_subsonic(local, pressure, state.flow)
    if data.given is not None:
        alive |= recent.alive & data.given
    kept = put_row((recent.states, recent.densities), places[-1], (state, stock.density))
    return Recent(*kept, alive), History(state, stock.density, record, alive, iterations)


@kernel
def march(run: Run) -> History:
    """Solve all steps, inside a program of the caller's."""

    def step(recent: Recent, index: UInt[Array, ""]) -> tuple[Recent, History]:
        return advance(run.equations, recent, *row((run.data, run.guess), index))

    return collect(step, Recent.before(run.initial), len(run.guess), len(run.guess))[1]

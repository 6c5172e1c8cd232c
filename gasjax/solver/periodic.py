"""A start that is the fixed point of a whole run, as are its changes in every linear pass."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from gasjax.physics.arrays import Array, namespace
from gasjax.solver.derivatives import differentiable_march
from gasjax.solver.march import REMEMBERED, History, Recent, Run, march
from gasjax.solver.residual import Equations, State, Stock
from gasjax.solver.runtime.blocks import Loop
from gasjax.solver.runtime.cycles import fixed_point

SETTLED = 1e-8  # how well the changes of a gradient close over a period
_CLOSED = 1e-9  # of the typical pressure: how well a period closes
_REACH = 0.1  # of the same: how far a search for it leaps
_FLOW_WEIGHT = 1e-3  # the typical flow counts as this share of the typical pressure


class _Scales(NamedTuple):
    """Turns a `State` or a `Stock` into one vector of comparable numbers, and back."""

    level: Any
    flow: Any
    split: int

    @classmethod
    def of_states(cls, equations: Equations, like: State) -> "_Scales":
        flow = equations.typical_flow / _FLOW_WEIGHT
        return cls(equations.typical_pressure, flow, like.pressure.shape[-1])

    @classmethod
    def of_stocks(cls, equations: Equations, like: Stock, transposed: bool) -> "_Scales":
        density = equations.typical_pressure / equations.fluid.specific_energy
        power, flow = -1 if transposed else 1, equations.typical_flow / _FLOW_WEIGHT
        return cls(density**power, flow**power, like.density.shape[-1])

    def packed(self, pair: tuple[Any, Any]) -> Any:
        parts = pair[0] / self.level, pair[1] / self.flow
        return namespace(parts).concatenate(parts, axis=-1)

    def unpacked(self, vector: Any) -> tuple[Any, Any]:
        return vector[..., : self.split] * self.level, vector[..., self.split :] * self.flow


def repeating(loop: Loop, count: int, equations: Equations, rest: State) -> tuple[Loop, Array]:
    """A marching loop from the state with which it ends, and for which samples that was found."""
    scales, (data, *others) = _Scales.of_states(equations, rest), loop.inputs

    def from_state(state: np.ndarray) -> Loop:
        return loop._replace(carry=Recent.before(State(*scales.unpacked(state))))

    def end(loop: Loop, count: int) -> np.ndarray:
        recent = loop.final(count)
        state = State(*(values[:, (count - 1) % REMEMBERED] for values in recent.states))
        return np.where(recent.alive[:, None], scales.packed(state), np.nan)

    steady = end(loop._replace(inputs=(data._replace(given=np.zeros(count, bool)), *others)), 1)
    guess = np.where(np.isnan(steady), scales.packed(rest), steady)
    state, closed = fixed_point(lambda state: end(from_state(state), count), guess, _CLOSED, _REACH)
    return from_state(state), closed


def closing(loop: Loop, count: int, equations: Equations, tolerance: float) -> Loop:
    """A linear loop from the change with which it ends. Its carry begins with a `Stock`."""
    leaves, structure = jax.tree.flatten(loop.carry)
    scales = _Scales.of_stocks(equations, Stock(*leaves[:2]), loop.reverse)

    def from_stock(stock: np.ndarray) -> Loop:
        own = [*scales.unpacked(stock), *leaves[2:]]
        return loop._replace(carry=jax.tree.unflatten(structure, own))

    def end(stock: np.ndarray) -> np.ndarray:
        density, flow, *_ = jax.tree.leaves(from_stock(stock).final(count))
        return scales.packed((density, flow))

    return from_stock(fixed_point(end, scales.packed((leaves[0], leaves[1])), tolerance)[0])


def periodic_march(run: Run) -> History:
    """Traced: `differentiable_march` from the state with which it ends."""
    scales, fixed = _Scales.of_states(run.equations, run.initial), lax.stop_gradient(run)

    def from_state(run: Run, state: Array) -> History:
        return differentiable_march(run._replace(initial=State(*scales.unpacked(state))))

    def period(run: Run, state: Array) -> Array:
        history = from_state(run, state)
        return jnp.where(
            history.solved[-1],
            scales.packed(State(*(values[-1] for values in history.states))),
            jnp.nan,
        )

    def solve(change: Callable, b: Array) -> Array:
        return fixed_point(lambda x: change(x) + x - b, jnp.zeros_like(b), SETTLED)[0]

    first = jax.tree.map(lambda leaf: leaf[:1], fixed.data)
    steady = march(fixed._replace(data=first._replace(given=None), guess=fixed.guess[:1]))
    at_start = State(*(values[0] for values in steady.states))
    guess = jnp.where(steady.solved[0], *map(scales.packed, (at_start, fixed.initial)))
    found, closed = fixed_point(functools.partial(period, fixed), guess, _CLOSED, _REACH)
    state = lax.custom_root(
        lambda state: period(run, state) - state,
        lax.stop_gradient(found),
        lambda _, found: found,
        lambda change, b: lax.custom_linear_solve(change, b, solve, solve),
    )
    return wrapped(from_state(run, state), closed)


def wrapped(history: History, closed: Array) -> History:
    """A periodic run, whose first record is its last. If it has not `closed`, it fails at once."""
    xp, whole = namespace(history), history.solved[-1]

    def wrap(leaf: Array) -> Array:
        first = xp.where((whole & closed).T, leaf[-1].T, leaf[0].T).T
        return xp.concatenate([first[None], leaf[1:]])

    solved = history.solved & (closed | ~whole)
    return history._replace(records=jax.tree.map(wrap, history.records), solved=solved)

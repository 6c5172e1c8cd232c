"""A start that is the fixed point of a whole run, as are its changes in every linear pass.

The nodes that are `filled` are left out of that: they begin at their `initial_pressure`.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, PyTree

from gasjax.physics.arrays import Array, namespace, widened
from gasjax.solver.derivatives import differentiable_march, unchanged
from gasjax.solver.march import REMEMBERED, History, Recent, Run, march
from gasjax.solver.residual import Equations, State, Stock
from gasjax.solver.runtime.blocks import Loop
from gasjax.solver.runtime.cycles import fixed_point
from gasjax.solver.tracking.coupling import units_of

SETTLED = 1e-8  # how well the changes of a gradient close over a period
_CLOSED = 1e-9  # of the typical pressure: how well a period closes
_TRACKED_CLOSED = 2e-6  # or of a share, which each step finds to about this
_LONG_STEP = 3600.0  # [s]
_REACH = 0.1  # of the same: how far a search for it leaps
_FLOW_WEIGHT = 1e-3  # the typical flow counts as this share of the typical pressure

Filled = Bool[Array, " node"]


class _Scales(NamedTuple):
    """Turns a `State` or a `Stock` into one vector of comparable numbers, and back."""

    like: Any  # without a batch
    sizes: list[Any]  # of each leaf

    @classmethod
    def of(cls, equations: Equations, like: Any, transposed: bool = False) -> "_Scales":
        level, flow = equations.typical_pressure, equations.typical_flow / _FLOW_WEIGHT
        sizes = [
            level / equations.fluid.specific_energy if isinstance(like, Stock) else level,
            flow,
        ]
        if gas := like.gas:
            units = units_of(gas.medium, level)
            passed = [flow * _LONG_STEP] * len(gas.passed)
            sizes += jax.tree.leaves((units, (1, 1), 1, 1, flow, passed, units.temperature))
        if isinstance(like, Stock) and like.outlet is not None:
            sizes.append(level)
        return cls(like, [size ** (-1.0 if transposed else 1.0) for size in sizes])

    def packed(self, tree: Any) -> Any:
        leaves, batch = jax.tree.leaves(tree), tree.flow.shape[:-1]
        own = zip(leaves, self.sizes, jax.tree.leaves(self.like), strict=True)
        parts = [leaf.reshape(*batch, like.size) / size for leaf, size, like in own]
        return namespace(parts).concatenate(parts, axis=-1)

    def pinned(self, equations: Equations, filled: Filled) -> Bool[Array, " entry"]:
        """Where the vector has the pressure of such a node, or the density in its volume."""
        layout, own = equations.layout, filled
        if isinstance(self.like, Stock):
            at_points = widened(filled, equations.held.size + layout.left.size)
            own = namespace(layout).asarray(at_points)[layout.left] & (layout.left == layout.right)
        return widened(own, sum(leaf.size for leaf in jax.tree.leaves(self.like)))

    def unpacked(self, vector: Any) -> Any:
        likes, structure = jax.tree.flatten(self.like)
        ends = np.cumsum([0, *(like.size for like in likes)])
        leaves = (
            size * vector[..., start:end].reshape(*vector.shape[:-1], *like.shape)
            for like, size, start, end in zip(likes, self.sizes, ends, ends[1:], strict=False)
        )
        return jax.tree.unflatten(structure, leaves)


def _closed(equations: Equations) -> float:
    return _TRACKED_CLOSED if equations.tracking else _CLOSED


def repeating(
    loop: Loop, count: int, equations: Equations, filled: Filled, rest: State
) -> tuple[Loop, Array]:
    """A marching loop from the state with which it ends, and for which samples that was found."""
    scales, (data, *others) = _Scales.of(equations, rest), loop.inputs

    def from_state(state: np.ndarray) -> Loop:
        return loop._replace(carry=Recent.before(scales.unpacked(state)))

    def end(loop: Loop, count: int) -> np.ndarray:
        recent = loop.final(count)
        state = jax.tree.map(lambda values: values[:, (count - 1) % REMEMBERED], recent.states)
        return np.where(recent.alive[:, None], scales.packed(state), np.nan)

    steady = end(loop._replace(inputs=(data._replace(given=np.zeros(count, bool)), *others)), 1)
    guess = np.where(np.isnan(steady), scales.packed(rest), steady)
    pinned = scales.pinned(equations, filled)

    def period(state: np.ndarray) -> np.ndarray:
        return np.where(pinned, guess, end(from_state(state), count))

    state, closed = fixed_point(period, guess, _closed(equations), _REACH)
    return from_state(state), closed


def closing(loop: Loop, count: int, equations: Equations, filled: Filled, tolerance: float) -> Loop:
    """A linear loop from the change with which it ends. Its carry begins with a `Stock`."""
    leaves, structure = jax.tree.flatten(loop.carry)
    scales = _Scales.of(equations, unchanged(equations)[0], loop.reverse)

    def from_stock(stock: np.ndarray) -> Loop:
        own = jax.tree.leaves(scales.unpacked(stock))
        return loop._replace(carry=jax.tree.unflatten(structure, [*own, *leaves[len(own) :]]))

    def first(carry: Any) -> np.ndarray:
        return scales.packed(jax.tree.leaves(carry, lambda node: isinstance(node, Stock))[0])

    def end(stock: np.ndarray) -> np.ndarray:
        return np.where(pinned, 0.0, first(from_stock(stock).final(count)))

    pinned, tolerance = scales.pinned(equations, filled), max(tolerance, _closed(equations))
    return from_stock(fixed_point(end, first(loop.carry), tolerance)[0])


def periodic_march(run: Run, filled: Filled) -> History:
    """Traced: `differentiable_march` from the state with which it ends."""
    scales, fixed = _Scales.of(run.equations, run.initial), lax.stop_gradient(run)

    def from_state(run: Run, state: Array) -> History:
        return differentiable_march(run._replace(initial=scales.unpacked(state)))

    def period(run: Run, state: Array) -> Array:
        history = from_state(run, state)
        last = scales.packed(jax.tree.map(lambda values: values[-1], history.states))
        last = jnp.where(scales.pinned(run.equations, filled), guess, last)
        return jnp.where(history.solved[-1], last, jnp.nan)

    def solve(change: Callable, b: Array) -> Array:
        return fixed_point(
            lambda x: change(x) + x - b, jnp.zeros_like(b), max(SETTLED, _closed(run.equations))
        )[0]

    first = jax.tree.map(lambda leaf: leaf[:1], fixed.data)
    steady = march(fixed._replace(data=first._replace(given=None), guess=fixed.guess[:1]))
    at_start = jax.tree.map(lambda values: values[0], steady.states)
    guess = jnp.where(steady.solved[0], scales.packed(at_start), scales.packed(fixed.initial))
    found, closed = fixed_point(
        functools.partial(period, fixed), guess, _closed(run.equations), _REACH
    )
    state = lax.custom_root(
        lambda state: period(run, state) - state,
        lax.stop_gradient(found),
        lambda _, found: found,
        lambda change, b: lax.custom_linear_solve(change, b, solve, solve),
    )
    return wrapped(from_state(run, state), filled, closed)


def wrapped(history: History, filled: Filled, closed: Array) -> History:
    """A periodic run. If it has not `closed`, it fails at once."""
    whole = history.solved[-1]
    records = from_last(history.records, filled, whole & closed)
    return history._replace(records=records, solved=history.solved & (closed | ~whole))


def from_last(records: PyTree, filled: Filled, closed: Array) -> PyTree:
    """A period's first record is its last, but for what depends on a store's level."""
    xp = namespace(records, closed)

    def wrap(path: tuple, leaf: Array) -> Array:
        name = getattr(path[-1], "name", None)
        if name in ("linepack", "packed"):
            return leaf
        first = xp.where(closed.T, leaf[-1].T, leaf[0].T).T
        if name == "pressure":
            first = xp.where(widened(filled, leaf.shape[-1]), leaf[0], first)
        return xp.concatenate([first[None], leaf[1:]])

    return jax.tree.map_with_path(wrap, records)

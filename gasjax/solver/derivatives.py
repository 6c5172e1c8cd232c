"""Derivatives by the implicit function theorem.

Newton's method is never differentiated. A solved step satisfies R(state, history, θ) = 0, so its
change is one more Newton correction, applied to the change of R. That is linear in the change of
θ, and JAX transposes it for reverse mode: there is no adjoint code.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from gasjax.solver.loops import row, scan_steps
from gasjax.solver.march import History, Run, march
from gasjax.solver.newton import correction, linearise
from gasjax.solver.residual import (
    Equations,
    Record,
    State,
    Step,
    Stock,
    at_ends,
    node_draw,
    observe,
    pose,
    residual,
)

# (parameters of all steps, parameters of this step, its index, the last two stocks)
Poser = Callable[[PyTree, PyTree, Int[Array, ""], Stock, Stock], tuple[Equations, Step]]


def respond(
    run: Run,
    history: History,
    poser: Poser,
    index: Int[Array, ""],
    parameters: tuple[PyTree, PyTree],
    changes: tuple[PyTree, PyTree],
    stocks: tuple[Stock, Stock],
) -> tuple[tuple[Stock, Stock], tuple[State, Float[Array, " cell"], Record]]:
    """How one solved step changes with the `parameters` of `poser` and the last two `stocks`."""
    state = row(history.states, index)
    earlier = (history.stock_at(jnp.maximum(index - back, 0)) for back in (1, 2))
    values, tangents = (*parameters, *earlier), (*changes, *stocks)

    def posed(shared: PyTree, own: PyTree, last: Stock, before: Stock) -> tuple[Equations, Step]:
        return poser(shared, own, index, last, before)

    def defect(*values: PyTree) -> Any:
        equations, step = posed(*values)
        edges = residual(equations, step, *at_ends(equations.layout, state.pressure), state.flow)
        return edges, node_draw(equations, step, state.pressure)

    _, jacobian = linearise(*posed(*values), state)
    change = correction(run.equations, jacobian, *jax.jvp(defect, values, tangents)[1])
    _, (stock, record) = jax.jvp(
        lambda state, *values: observe(*posed(*values), state),
        (state, *values),
        (change, *tangents),
    )
    return (stock, stocks[0]), (change, stock.density, record)


def unchanged(run: Run) -> tuple[Stock, Stock]:
    """The change of the stocks before the first step."""
    return (Stock(*jnp.zeros((2, run.equations.counts[0]))),) * 2


@eqx.filter_custom_jvp
def differentiable_march(run: Run) -> History:
    """`march`, for `jax.jvp`, `jax.vjp` and their compositions."""
    return march(run)


@differentiable_march.def_jvp
def _march_jvp(primals: tuple[Run], tangents: tuple[Run]) -> tuple[History, History]:
    (run,), (change,) = primals, tangents
    history = differentiable_march(run)
    # What does not vary stays out of the linearisation, and so costs nothing.
    varies = jax.tree.map(lambda leaf: leaf is not None, change, is_leaf=lambda leaf: leaf is None)
    varied, fixed = eqx.partition(run, varies, is_leaf=lambda leaf: leaf is None)

    def poser(shared: Any, own: Any, index: Array, *stocks: Stock) -> tuple[Equations, Step]:
        equations = eqx.combine(shared, fixed.equations)
        return equations, pose(equations, eqx.combine(own, row(fixed.data, index)), *stocks)

    def advance(stocks: tuple[Stock, Stock], inputs: Any) -> Any:
        index, own, own_change = inputs
        values, changes = (varied.equations, own), (change.equations, own_change)
        return respond(run, history, poser, index, values, changes, stocks)

    inputs = (run.indices, varied.data, change.data)
    states, densities, records = scan_steps(advance, unchanged(run), inputs, run.in_use)
    return history, History(states, densities, records, None, None)  # type: ignore[arg-type]

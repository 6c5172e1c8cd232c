"""Derivatives by the implicit function theorem.

Newton's method is never differentiated. A solved step satisfies R(state, history, θ) = 0, so its
change is one more Newton correction, applied to the change of R. That is linear in the change of
θ, and JAX transposes it for reverse mode: there is no adjoint code.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import PyTree, UInt

from gasjax.physics.arithmetic import together
from gasjax.physics.arrays import Array
from gasjax.solver.jacobian import Linearised, at_points, linearise
from gasjax.solver.march import History, Run, march
from gasjax.solver.remotes import full_correction
from gasjax.solver.residual import (
    Data,
    Equations,
    Law,
    Record,
    State,
    Step,
    Stock,
    at_ports,
    node_draw,
    observe,
    on_edges,
    pose,
    sensing,
    stock_of,
)
from gasjax.solver.runtime.loops import row

Stocks = tuple[Stock, Stock]  # of the last step and the one before, or their changes
Poser = Callable[[PyTree, Stock, Stock], tuple[Equations, Step]]  # from parameters and `Stocks`


def respond(
    equations: Equations,
    history: History,
    index: UInt[Array, ""],
    poser: Poser,
    parameters: PyTree,
    change: PyTree,
    stocks: Stocks,
    fuse: Callable[[PyTree], PyTree] = lambda values: values,
) -> tuple[Stocks, tuple[State, Record]]:
    """How one solved step changes with a `change` of the `parameters` of `poser` and `stocks`.

    `fuse` may be `together`, unless the result is to be transposed.
    """
    state = row(history.states, index)
    pressure = at_ports(equations, state.pressure)
    # The first steps give no weight to what lies before them, so any row will do.
    values = parameters, history.stock_at(index - 1), history.stock_at(index - 2)
    tangents = change, *stocks

    def posed(*values: PyTree) -> tuple[Equations, Step]:
        equations, step = poser(*values)
        return equations, sensing(equations, step, pressure)

    def equate(law: Law, *own: Array) -> Linearised:
        jacobian = together(linearise(law, *posed(*values), own)[1])
        return jacobian.cancel(fuse(jax.jvp(lambda *v: law(*posed(*v), *own), values, tangents)[1]))

    edges = on_edges(equations, equate, pressure.start, pressure.end, state.flow)
    _, draw = jax.jvp(lambda *v: node_draw(*poser(*v), pressure.node), values, tangents)
    at_ends, flow = full_correction(*posed(*values), pressure, state.flow, edges, draw)
    _, (stock, record) = jax.jvp(
        lambda pressure, flow, *values: observe(*poser(*values), pressure, flow),
        (pressure, state.flow, *values),
        (at_ends, flow, *tangents),
    )
    found = State(at_points(equations, at_ends), flow), record
    if (given := poser(*values)[1].data.given) is not None:  # only its stock is passed on
        stock = jax.tree.map(functools.partial(jnp.where, given), stocks[0], stock)
        found = jax.tree.map(functools.partial(jnp.where, given, 0.0), found)
    return (stock, stocks[0]), found


def unchanged(equations: Equations, *batch: int) -> Stocks:
    """The change of the stocks before the first step."""
    return (Stock(*np.zeros((2, *batch, equations.layout.left.size))),) * 2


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

    # Reverse mode keeps nothing per step but its inputs, and computes the step again.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def advance(stocks: Stocks, inputs: Any) -> tuple[Stocks, Any]:
        index, data, data_change = inputs

        def poser(own: tuple[Equations, Data], *stocks: Stock) -> tuple[Equations, Step]:
            equations, data = eqx.combine(own, (fixed.equations, row(fixed.data, index)))
            return equations, pose(data, *stocks)

        values, changes = (varied.equations, data), (change.equations, data_change)
        stocks, found = respond(run.equations, history, index, poser, values, changes, stocks)
        return stocks, (*found, stocks[0].density)

    inputs = jnp.arange(len(run.guess), dtype=jnp.uint32), varied.data, change.data
    stocks = unchanged(run.equations)
    if run.data.given is not None and change.initial.pressure is not None:

        def stock(state: State) -> Stock:
            return stock_of(run.equations, at_ports(run.equations, state.pressure), state.flow)

        stocks = jax.jvp(stock, (run.initial,), (change.initial,))[1], stocks[1]
    states, records, densities = lax.scan(advance, stocks, inputs)[1]
    return history, History._make((states, densities, records, None, None))

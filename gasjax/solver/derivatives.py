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
from gasjax.solver.carried import Carried, Medium
from gasjax.solver.jacobian import Linearised, at_points, linearise
from gasjax.solver.march import History, Run, march
from gasjax.solver.pivoting import Ends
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
    on_edges,
    pose,
    sensing,
    stock_of,
)
from gasjax.solver.runtime.loops import row
from gasjax.solver.tracking.coupling import fed_back, lagged
from gasjax.solver.tracking.local import localised
from gasjax.solver.tracking.shares import content_of
from gasjax.solver.tracking.transport import linepacks, observed, transported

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
    tolerance: float | None = 1e-8,
) -> tuple[Stocks, tuple[State, Record]]:
    """How one solved step changes with a `change` of the `parameters` of `poser` and `stocks`.

    `fuse` may be `together`, unless the result is to be transposed. What a tracked gas does to
    the flow is found to a relative `tolerance`. Without one it lags a step, and costs a third.
    """
    state = row(history.states, index)
    now, medium = (at_ports(equations, state.pressure), state.flow), state.gas and state.gas.medium
    # The first steps give no weight to what lies before them, so any row will do.
    values = parameters, history.stock_at(index - 1), history.stock_at(index - 2)
    tangents = change, *stocks

    moved = None  # the change of the medium
    if medium and tolerance is None and stocks[0].gas:
        moved = lagged(equations, medium, stocks[0].gas.medium)
        varied = (medium, *values), (moved, *tangents)
        ends, gas = _turn(equations, now, lambda m, *v: (*poser(*v), m), *varied, fuse)
    else:
        ends, gas = _turn(equations, now, lambda *v: (*poser(*v), medium), values, tangents, fuse)
    if medium and tolerance and gas:

        def in_medium(change: Medium) -> tuple[Ends, Any]:
            return _turn(equations, now, lambda m: (*poser(*values), m), (medium,), (change,))

        feedback = jax.linearize(in_medium, medium)[1]  # so that all else is worked out once
        level = lax.stop_gradient(equations.typical_pressure)
        moved = fed_back(lambda change: feedback(change)[1].medium, gas.medium, level, tolerance)
        ends, gas = jax.tree.map(jnp.add, (ends, gas), feedback(moved))

    _, (stock, record) = jax.jvp(
        lambda ends, medium, gas, *v: observed(*poser(*v), medium, ends[0], ends[1], gas),
        (now, medium, state.gas, *values),
        (ends, moved, gas, *tangents),
    )
    found = State(at_points(equations, ends[0]), ends[1], gas), record
    if (given := poser(*values)[1].data.given) is not None:  # only its stock is passed on
        stock = jax.tree.map(functools.partial(jnp.where, given), stocks[0], stock)
        moved_state, record = jax.tree.map(functools.partial(jnp.where, given, 0.0), found)
        in_all = functools.partial(linepacks, equations)
        real, packed = jax.jvp(in_all, (history.stock_at(index),), (stock,))[1]
        found = moved_state, record._replace(linepack=real, packed=packed)
    return (stock, stocks[0]), found


def _turn(
    equations: Equations,
    now: Ends,
    posed: Callable[..., tuple[Equations, Step, Medium | None]],
    values: tuple,
    tangents: tuple,
    fuse: Callable[[PyTree], PyTree] = lambda values: values,
) -> tuple[Ends, Carried | None]:
    """How the flow changes with these `values` of `posed`, and then any gas that it carries."""
    (pressure, flow), medium = now, posed(*values)[2]

    def sensed(*values: PyTree) -> tuple[Equations, Step]:
        equations, step = localised(*posed(*values))
        return equations, sensing(equations, step, pressure)

    def carried(ends: Ends, *values: PyTree) -> Carried:
        equations, step, medium = posed(*values)
        assert medium
        content = content_of(equations, step)
        return transported(*localised(equations, step, medium), content, medium, *ends)

    def equate(law: Law, *own: Array) -> Linearised:
        jacobian = together(linearise(law, solved[0], solved[1], own)[1])
        return jacobian.cancel(
            fuse(jax.jvp(lambda *v: law(*sensed(*v), *own), values, tangents)[1])
        )

    solved = sensed(*values)
    edges = on_edges(equations, equate, pressure.start, pressure.end, flow)
    _, draw = jax.jvp(lambda *v: node_draw(*sensed(*v), pressure.node), values, tangents)
    ends = full_correction(*solved, pressure, flow, edges, draw)
    return ends, jax.jvp(carried, (now, *values), (ends, *tangents))[1] if medium else None


def unchanged(equations: Equations, *batch: int) -> Stocks:
    """The change of the stocks before the first step."""
    nodes, edges, tracking = equations.held.size, equations.layout.left.size, equations.tracking
    density, flow = np.zeros((2, *batch, edges))
    gas = tracking.blank(nodes, edges, equations.layout.tails.size, *batch) if tracking else None
    return (Stock(density, flow, gas),) * 2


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
            step = pose(row(run.data, jnp.uint32(0)), *unchanged(run.equations))
            local = localised(run.equations, step, state.gas and state.gas.medium)[0]
            return stock_of(local, at_ports(local, state.pressure), state.flow)._replace(
                gas=state.gas
            )

        stocks = jax.jvp(stock, (run.initial,), (change.initial,))[1], stocks[1]
    states, records, densities = lax.scan(advance, stocks, inputs)[1]
    return history, History._make((states, densities, records, None, None))

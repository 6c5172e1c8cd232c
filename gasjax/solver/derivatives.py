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
from jaxtyping import PyTree

from gasjax.physics.arrays import Array
from gasjax.solver.carried import Carried, Medium
from gasjax.solver.damping import Ends
from gasjax.solver.jacobian import Linearised, at_points, linearise
from gasjax.solver.march import Around, History, Run, march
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
)
from gasjax.solver.runtime.kernels import kernel
from gasjax.solver.runtime.loops import row
from gasjax.solver.tracking.coupling import fed_back, lagged
from gasjax.solver.tracking.local import localised
from gasjax.solver.tracking.shares import content_of
from gasjax.solver.tracking.transport import linepacks, observed, transported

Stocks = tuple[Stock, Stock]  # of the last step and the one before, or their changes
Poser = Callable[[PyTree, Stock, Stock], tuple[Equations, Step]]  # from parameters and `Stocks`


def respond(
    equations: Equations,
    solved: Around,
    poser: Poser,
    parameters: PyTree,
    change: PyTree,
    stocks: Stocks,
    tolerance: float | None = 1e-8,
) -> tuple[Stocks, tuple[State, Record]]:
    """How one solved step changes with a `change` of the `parameters` of `poser` and `stocks`.

    What a tracked gas does to the flow is found to a relative `tolerance`. Without one it lags a
    step, and costs a third.
    """
    state = solved.state
    now, medium = (at_ports(equations, state.pressure), state.flow), state.gas and state.gas.medium
    values, tangents = (parameters, solved.last, solved.before), (change, *stocks)

    moved = None  # the change of the medium
    if medium and tolerance is None and stocks[0].gas:
        moved = lagged(equations, medium, stocks[0].gas.medium)
        varied = (medium, *values), (moved, *tangents)
        ends, gas = _turn(equations, now, lambda m, *v: (*poser(*v), m), *varied)
    else:
        ends, gas = _turn(equations, now, lambda *v: (*poser(*v), medium), values, tangents)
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
    found = State(at_points(equations, ends[0]), ends[1], gas, stock.memory), record
    if (given := poser(*values)[1].data.given) is not None:  # only its stock is passed on
        stock = jax.tree.map(functools.partial(jnp.where, given), stocks[0], stock)
        moved_state, nothing = jax.tree.map(jnp.zeros_like, found)
        real, packed = jax.jvp(functools.partial(linepacks, equations), (solved.stock,), (stock,))[
            1
        ]
        first = moved_state, nothing._replace(linepack=real, packed=packed)
        found = jax.tree.map(functools.partial(jnp.where, given), first, found)
    return (stock, stocks[0]), found


def _turn(
    equations: Equations,
    now: Ends,
    posed: Callable[..., tuple[Equations, Step, Medium | None]],
    values: tuple,
    tangents: tuple,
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
        jacobian = linearise(law, solved[0], solved[1], own)[1]
        return jacobian.cancel(jax.jvp(lambda *v: law(*sensed(*v), *own), values, tangents)[1])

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
    memory = equations.rules.blank(*batch) if equations.rules else None
    outlet = np.zeros((*batch, equations.remotes.unit.size)) if equations.remotes else None
    return (Stock(density, flow, gas, memory, outlet),) * 2


@eqx.filter_custom_jvp
def differentiable_march(run: Run) -> History:
    """`march`, for `jax.jvp`, `jax.vjp` and their compositions."""
    return march(run)


@differentiable_march.def_jvp
def _march_jvp(primals: tuple[Run], tangents: tuple[Run]) -> tuple[History, History]:
    history = differentiable_march(*primals)
    return history, _march_change(*primals, history[:2], *tangents)


@kernel
def _march_change(run: Run, solved: tuple[State, Array], change: Run) -> History:
    """The `change` has None for what does not vary."""
    history, count = History._make((*solved, None, None, None)), len(run.guess)

    # Reverse mode keeps nothing per step but its inputs, and computes the step again.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def advance(stocks: Stocks, inputs: Any) -> tuple[Stocks, Any]:
        index, of_data = inputs
        posed, changes = (run.equations, row(run.data, index)), (change.equations, of_data)
        stocks, found = _step_change(posed, history.around(run.equations, index), changes, stocks)
        return stocks, (*found, stocks[0].density)

    stocks, opening = unchanged(run.equations), None
    if run.data.given is not None:
        first, its_change = (
            (one.equations, row(one.data, jnp.uint32(0)), one.initial) for one in (run, change)
        )
        varied, whole = _varied(first, its_change)
        stock, opening = jax.jvp(lambda own: opened(*whole(own)), (varied,), (its_change,))[1]
        stocks = stock, stocks[1]
    *found, densities = lax.scan(advance, stocks, (jnp.arange(count, dtype="uint32"), change.data))[
        1
    ]
    if opening:
        found = jax.tree.map(lambda rows, own: rows.at[0].set(own), found, list(opening))
    return History._make((found[0], densities, found[1], None, None))


def opened(equations: Equations, data: Data, state: State) -> tuple[Stock, tuple[State, Record]]:
    """The first step of a run whose start is given."""
    before = unchanged(equations)[0]._replace(memory=state.memory)
    step, medium = pose(equations, data, before, before), state.gas and state.gas.medium
    pressure = at_ports(equations, state.pressure)
    stock, record = observed(equations, step, medium, pressure, state.flow, state.gas)
    return stock, (state._replace(memory=stock.memory), record)


@eqx.filter_custom_jvp
def implicit_step(
    inputs: tuple[tuple[Equations, Data], Stocks], found: History
) -> tuple[Stock, tuple[State, Record]]:
    """A step that was `found` without derivatives, with those by its `inputs`."""
    return Stock.of(inputs[0][0], found.densities, found.states), (found.states, found.records)


@implicit_step.def_jvp
def _implicit_step_jvp(primals: tuple, tangents: tuple) -> tuple[Any, Any]:
    (posed, stocks), (changes, of_stocks) = primals[0], tangents[0]
    stock, found = implicit_step(*primals)
    of_stocks = eqx.combine(of_stocks, unchanged(posed[0]))
    later, changed = kernel(_step_change)(
        posed, Around(found[0], stock, *stocks), changes, of_stocks
    )
    return (stock, found), (later[0], changed)


def _step_change(
    posed: tuple[Equations, Data], solved: Around, change: PyTree, stocks: Stocks
) -> tuple[Stocks, tuple[State, Record]]:
    varied, whole = _varied(posed, change)

    def poser(own: PyTree, *stocks: Stock) -> tuple[Equations, Step]:
        equations, data = whole(own)
        return equations, pose(equations, data, *stocks)

    return respond(posed[0], solved, poser, varied, change, stocks)


def _varied(values: PyTree, change: PyTree) -> tuple[PyTree, Callable[[PyTree], PyTree]]:
    """Those that have a `change`, and what puts them back among the others.

    What does not vary stays out of the linearisation, and so costs nothing.
    """
    varies = jax.tree.map(lambda leaf: leaf is not None, change, is_leaf=lambda leaf: leaf is None)
    varied, fixed = eqx.partition(values, varies, is_leaf=lambda leaf: leaf is None)
    return varied, lambda own: eqx.combine(own, fixed)

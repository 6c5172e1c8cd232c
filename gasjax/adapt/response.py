"""How the solution responds to its defects: the compiled steps of the error estimate.

Each defect enters the residual times a multiplier per cell and step. The solution's response to
multipliers of one is its error, to first order. The gradient of a goal with respect to them says
which pipe, step and kind of error it comes from. That is `jax.vjp` of the response, taken step by
step from the horizon back.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, UInt

from gasjax.adapt.defects import (
    Profiles,
    Stencil,
    bend_of_rules,
    bend_of_shares,
    space_defect,
    time_defect,
)
from gasjax.physics.arrays import Array
from gasjax.physics.pipe import EULER, SEMILINEAR
from gasjax.solver.derivatives import Stocks, respond
from gasjax.solver.march import History
from gasjax.solver.residual import Data, Equations, Record, Residual, Sharpening, Step, Stock, pose
from gasjax.solver.runtime.loops import row


class Kinds(NamedTuple):
    """One value per kind of error. For the models' terms, it is what they add when switched on."""

    space: Any
    time: Any
    storage: Any
    convection: Any


class Weights(NamedTuple):
    """A goal, as a weighted sum of what is recorded."""

    pressure: Float[Array, "*time node"]
    cost: Float[Array, "*time"]
    inflow: Float[Array, "*time chain"] | None = None  # where the stations are capped
    carried: Float[Array, "*time series node"] | None = None  # see `_carried`
    excess: Float[Array, "*time 2 rule"] | None = None  # of the conditions of any rules


def propagate(
    shared: tuple[Equations, Kinds],
    carry: tuple[Stocks, Profiles],
    inputs: tuple[Data, History, Stencil],
    index: UInt[Array, ""],
) -> tuple[tuple[Stocks, Profiles], tuple[Any, Residual]]:
    """One step forwards: the errors of all that limits can bound, and the defect in space.

    Errors in time and the others may cancel by chance, so the two get a response each.
    """
    (equations, counted), (stocks, profiles), history = shared, carry, inputs[1]
    data = row(inputs[0], index)
    profiles, defect = space_defect(equations, data, history, index, profiles)
    missing = Kinds(*(data.models < model for model in (EULER + 1, EULER + 1, SEMILINEAR, EULER)))
    share = Kinds(*(jnp.arange(2)[:, None] == (kind == "time") for kind in Kinds._fields))
    ones = jax.tree.map(lambda a, b, c: a * b * c, counted, missing, share)
    stocks, record = jax.vmap(_response(equations, *inputs, defect, index))(stocks, ones)
    others = _carried(equations, record), record.watched, _excess(record)
    return (stocks, profiles), ((record.pressure, record.power, *others), defect)


def trace_back(
    shared: tuple[Equations, None],
    later: Stocks,
    inputs: tuple[Data, History, Stencil, Residual, Weights],
    index: UInt[Array, ""],
) -> tuple[Stocks, Kinds]:
    """One step backwards: what each defect of each cell adds to a goal."""
    defect, weights = row(inputs[3:], index)
    response = _response(shared[0], *inputs[:3], defect, index)

    def weighed(stocks: Stocks, multipliers: Kinds) -> tuple[Stocks, Weights]:
        stocks, record = response(stocks, multipliers)
        inflow = None if weights.inflow is None else record.inflow
        others = inflow, _carried(shared[0], record), _excess(record)
        return stocks, Weights(record.pressure, record.cost, *others)

    zeros = Kinds(*jnp.zeros((len(Kinds._fields), defect.packing.size)))
    stocks, found = jax.vjp(weighed, later, zeros)[1]((later, weights))
    # Indicators need few digits, and moving them costs as much as finding them.
    return stocks, Kinds(*(kind.astype(jnp.float32) for kind in found))


def _excess(record: Record) -> Float[Array, "*n 2 rule"] | None:
    return record.memory.excess if record.memory else None


def _carried(equations: Equations, record: Record) -> Float[Array, "*n series node"] | None:
    """The qualities, and then the shares."""
    if not equations.tracking or record.share is None:
        return None
    qualities = (record.quality[name][..., None, :] for name in equations.tracking.qualities)
    return jnp.concatenate([*qualities, record.share], axis=-2)


def _response(
    equations: Equations,
    data: Data,
    history: History,
    stencil: Stencil,
    in_space: Residual,
    index: UInt[Array, ""],
) -> Callable[[Stocks, Kinds], tuple[Stocks, Record]]:
    """How a step changes if each defect, times its multiplier, is put right."""
    of_rules = bend_of_rules(history, data, index) if equations.rules else None
    data, stencil = row((data, stencil), index)
    nearby = stencil.stocks(equations, history, index)
    in_time = time_defect(stencil, nearby)
    bend = bend_of_shares(stencil, nearby) if equations.tracking else None

    def poser(factor: Kinds, last: Stock, before: Stock) -> tuple[Equations, Step]:
        if of_rules and last.memory:  # they count with the time error of the first station
            own = of_rules._replace(curvature=factor.time[0] * of_rules.curvature)
            last = last._replace(memory=last.memory._replace(bend=own))
        step, remotes = pose(equations, data, last, before), equations.remotes
        defects = jax.tree.map(factor.time.__mul__, in_time._replace(outlet=None))
        if remotes:
            defects = defects._replace(outlet=factor.time[remotes.unit] * in_time.outlet)
        return equations, step._replace(
            source=jax.tree.map(lambda defect: factor.space * defect, in_space),
            past=jax.tree.map(jnp.subtract, step.past, defects),
            storage=step.storage + factor.storage,
            convection=step.convection + factor.convection,
            sharpening=None if bend is None else Sharpening(factor.space, factor.time, bend),
        )

    def response(stocks: Stocks, multipliers: Kinds) -> tuple[Stocks, Record]:
        zeros = jax.tree.map(jnp.zeros_like, multipliers)
        stocks, (_, record) = respond(
            equations, history.around(equations, index), poser, zeros, multipliers, stocks, None
        )
        return stocks, record

    return response

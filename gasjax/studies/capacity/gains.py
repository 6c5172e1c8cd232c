"""What would help: the slopes of the capacity, from the prices of the margins that bind."""

import dataclasses
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.network.case import Case
from gasjax.network.checks.leaks import beyond
from gasjax.network.checks.loops import loop_of, tie_in_of
from gasjax.network.limits import POWER, columns_of, histories_of
from gasjax.physics.pipe import SEMILINEAR
from gasjax.solver import reinforcement
from gasjax.solver.batch import Batch
from gasjax.solver.reinforcement import Weights
from gasjax.studies.capacity.situation import Bound
from gasjax.studies.capacity.stations import Price
from gasjax.studies.schedules.cuts import are_floors, cut_excess

# The power of its diameter with which a pipe's flow grows, if its friction factor falls as D^−0.2
_BY_ROUGHNESS = 2.6


class Gains(NamedTuple):
    """In kg/s, per unit of SI."""

    loops: Float[np.ndarray, " pipe"]  # per metre more of its `loop`
    power: Float[np.ndarray, " compressor"]  # of its cap and its limit
    limits: dict[Bound, float]  # by which each is eased


def gains_of(prices: Sequence[Price], case: Case) -> Gains:
    loops, power = np.zeros((2, len(case.pipes))), np.zeros(len(case.compressors))
    limits = Counter[Bound]()
    for price in prices:
        situation, count = price.situation, len(price.situation.limits)
        by_loop, by_cap = _gradient(price)
        loops, power = loops - by_loop, power - by_cap
        eased = abs(_on_values(price)).sum(axis=0)
        span = columns_of(situation.on.case)[POWER]
        for k in np.flatnonzero(eased):
            if (limit := situation.limits[k]).quantity == POWER:
                power[limit.column - span.start] += eased[k]
            else:
                limits[situation.bounds[k]] += eased[k]
        for k in range(count, count + len(situation.balances)):
            limits[situation.bounds[k]] += price.weights[:, k].sum() / situation.typical_flow
    eased_limits = {bound: float(gain) for bound, gain in limits.items() if gain}
    return Gains(_as_stated(case, loops), power, eased_limits)


def _as_stated(case: Case, gains: Float[np.ndarray, "2 pipe"]) -> Float[np.ndarray, " pipe"]:
    """A variant can lay a loop from a pipe's start, or lengthen the one that is there.

    So the parts that `written_out` has made have no gain. The `gains` are those by the volume and
    by the flow of a loop of each part's own diameter.
    """
    pipes, found = case.pipes, np.zeros(len(case.pipes))
    own = dict(zip(pipes, gains.T, strict=True))
    loops = {loop_of(id) for id in pipes}
    for number, (id, pipe) in enumerate(pipes.items()):
        if id in loops or id.endswith(beyond("", pipe.start)):
            continue
        if not (loop := pipes.get(loop_of(id))):
            found[number] = own[id].sum()
        elif (rest := beyond(id, tie_in_of(id))) in pipes:
            wider = loop.diameter / pipe.diameter
            carried = wider ** (2.5 if pipe.friction_factor else _BY_ROUGHNESS)
            found[number] = own[rest] @ [wider**2, (1 - 1 / (1 + carried) ** 2) * 4 / 3]
    return found


def _on_values(price: Price) -> Float[np.ndarray, "row limit"]:
    """The weights on what the limits bound, in SI."""
    limits = price.situation.limits
    per_value = np.array([one.sign / max(abs(one.threshold), 1.0) for one in limits])
    return price.weights[:, : len(limits)] * price.run.steepness * per_value


def _gradient(price: Price) -> tuple[np.ndarray, np.ndarray]:
    """On a grid whose pipes all store gas, since a loop helps by that too."""
    situation, solved = price.situation, price.run.solved
    grid, run, history = situation.on.grid, solved.batch, solved.history
    if len(grid.times) > 1 and (grid.models < SEMILINEAR).any():
        grid = dataclasses.replace(grid, models=np.maximum(grid.models, SEMILINEAR))
        stored = Batch(situation.on.discretiser(grid), solved.controls[None], solved.y[None])
        if (own := stored.march()).solved.all():
            run, history = stored, own
    return reinforcement.gradient(run, history, _weights(price, Weights.zero(history), run))


def _weights(price: Price, weights: Weights, run: Batch) -> Weights:
    """Gas that is under way at the horizon counts as what has arrived then."""
    situation, times = price.situation, len(run.problem.times)
    case, limits, on_values = situation.on.case, situation.limits, _on_values(price)
    on_values[times - 1] += on_values[times:].sum(axis=0)
    histories, spans = histories_of(weights), columns_of(case)
    for k in np.flatnonzero(on_values.any(axis=0)):
        place = limits[k].column - spans[limits[k].quantity].start
        histories[limits[k].quantity][:, 0, place] += on_values[:times, k]
    if (floors := np.flatnonzero(are_floors(limits))).size:
        cuts = np.ones((times, 1, len(floors)))
        per_cut = cut_excess(case, run.problem, 0 * weights.pressure, cuts, linear=True)
        own = price.weights[:times, floors] * price.run.steepness[:times, floors]
        weights.inflow[:, 0, run.problem.system.floors] += own * per_cut[:, 0]
    ending, first = situation.ending, len(limits) + len(situation.balances)
    for number, weight in zip(ending.kept, price.weights[:, first:].sum(axis=0), strict=True):
        stock = weights.linepack[:, 0]
        if number:
            store = situation.bounds[first + list(ending.kept).index(number)].id
            stock = weights.pressure[:, 0, list(case.nodes).index(store)]
        stock[0] += weight * ending.of_start / situation.stocks[0, number]
        stock[-1] -= weight / situation.stocks[0, number]
    return weights

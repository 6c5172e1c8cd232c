"""A grid on which the margins that decide the capacity are exact enough."""

import dataclasses

import numpy as np

from gasjax.adapt.goal import Tolerance
from gasjax.ensemble.fitting import fit_grid
from gasjax.network.checks.levels import COARSEST
from gasjax.network.limits import PRESSURE, nodes_behind
from gasjax.studies.capacity.first_order import FARTHEST, Aim, Reach
from gasjax.studies.capacity.situation import CLOSE
from gasjax.studies.options import Options, usual_errors
from gasjax.studies.schedules.runs import Controls

_OF_GRID = 0.25  # its share of the tolerance, on either side
_OF_SPREAD = 0.005  # an error of a margin that is small against its standard deviation will do too
_NEAR = 0.1  # of the flow: a bound that allows so much more does not decide
_STRICTEST = 0.08  # over the relative tolerance: times the usual strictness


def on_fitted_grid(found: Reach, controls: Controls, aim: Aim) -> Reach:
    """With the errors of its margins on the design days. Its planes are still those of before."""
    situation, flow, days, planes, _ = found
    if planes is None:
        return found
    planes = planes.by_bound(aim)
    case, limits, usual = situation.on.case, situation.limits, situation.goal.strictness
    index = aim.beta + FARTHEST
    is_near = (planes.rooms(index) < _NEAR * flow) | (
        planes.values + index * planes.spreads > -CLOSE
    )
    allowed = np.maximum(_OF_GRID * aim.rtol * flow * planes.slopes, _OF_SPREAD * planes.spreads)
    units = np.array([max(one.value, 1.0) for one in limits]) / situation.sizes  # SI per margin

    errors, strictness = usual_errors(case, Options()), np.zeros(len(case.nodes))
    sides = np.zeros((2, len(case.nodes)), bool)
    for k in np.flatnonzero(is_near[: len(limits)]):
        limit, nodes = limits[k], nodes_behind(case, limits[k].column)
        error = errors[k] if k < len(errors) else COARSEST / usual[limit.column]
        factor = error / (allowed[k] * units[k]) if allowed[k] > 0 else 1.0
        factor = min(factor, _STRICTEST / aim.rtol if planes.slopes[k] > 0 else 1.0)
        strictness[nodes] = np.maximum(strictness[nodes], factor * usual[nodes])
        sides[int(limit.sign > 0) if limit.quantity == PRESSURE else slice(None), nodes] = True
    goal = dataclasses.replace(situation.goal, strictness=strictness, sides=sides)

    # The middle day decides only what is the same on all days, and so on the others too.
    ys = situation.completed(situation.inputs_at(days[len(days) > 1 :]), flow)
    outcomes, on, runs = fit_grid(
        situation.on, goal.within(Tolerance(pressure=COARSEST)), controls, ys
    )
    situation.work.runs += runs
    places = [int(one.sign > 0) for one in limits], [one.column for one in limits]
    each = [one.errors.indicators.extreme_error[*places] for one in outcomes if not one.failed]
    of_bounds = np.zeros(len(situation.bounds))
    of_bounds[: len(limits)] = np.max(each, axis=0) / units if each else 0.0
    return found._replace(situation=dataclasses.replace(situation, on=on, errors=of_bounds))

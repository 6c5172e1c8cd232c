"""A demand that is cut, as a limit that is broken.

At its floor a node's pressure no longer moves, and the cut takes over. Together they make one
excess, which has a slope on both sides of the floor.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.ensemble.limit_states import floor_limits
from gasjax.network.case import Case
from gasjax.network.limits import CUT, Limit, limits_of, overstep, shifts
from gasjax.solver.problem import Problem

_RELIEF = 0.1  # about the share by which a node's pressure rises if all of its demand is cut


class Floor(Limit):
    """The pressure at which a node's demand is cut."""

    @property
    def kind(self) -> str:
        return CUT


def floors_of(case: Case) -> list[Floor]:
    """In the order of the solver's."""
    return [Floor(*one) for one in floor_limits(case)]


def held_limits(case: Case) -> list[Limit]:
    """What a schedule has to keep: the case's limits, then its floors unless cuts are priced."""
    return [*limits_of(case), *(floors_of(case) if case.objective.unserved_price is None else ())]


def are_floors(limits: Sequence[Limit]) -> Bool[np.ndarray, " limit"]:
    return np.array([isinstance(limit, Floor) for limit in limits], bool)


def cut_excess(
    case: Case,
    problem: Problem,
    pressure: Float[np.ndarray, "time sample node"],
    cut: Float[np.ndarray, "time sample floor"],
    linear: bool = False,
) -> Float[np.ndarray, "time sample floor"]:
    """Above zero while a demand is cut. If `linear`, of changes of the pressures and the cuts."""
    floors = floors_of(case)
    columns = np.array([floor.column for floor in floors], int)
    demand, zero = _greatest_demand(problem, columns), overstep(floors, np.zeros(len(floors)))
    moved = (not linear) * shifts(floors, np.asarray(problem.times))[:, None]
    excess = overstep(floors, pressure[..., columns] - moved) - linear * zero
    excess += _RELIEF * cut / np.maximum(demand.max(axis=0), 1e-9)
    # While a node takes nothing, its pressure may lie below the floor.
    return np.where(demand[:, None] > 0, excess, 0.0 if linear else -_RELIEF)


def _greatest_demand(
    problem: Problem, nodes: Int[np.ndarray, " floor"]
) -> Float[np.ndarray, "time floor"]:
    """With each random input at a size of 1 [kg/s]."""
    given, system = problem.schedule.timetable, problem.system
    spread, demand = abs(given.spread[:, : len(system.reach)]), given.boundary[:, nodes]
    if system.scaling is not None:
        demand = demand * (1 + spread @ system.scaling[:, nodes])
    return np.asarray(demand + spread @ abs(system.reach[:, nodes]))

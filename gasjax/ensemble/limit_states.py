"""The limit-state functions of a case, and what a run without a solution counts as."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from gasjax.grids.points import floors_over_time
from gasjax.network.case import Case
from gasjax.network.dead_ends import raised_by
from gasjax.network.limits import BELOW, PRESSURE, Limit, columns_of, shifts
from gasjax.solver.solution import Code, Status


def floor_limits(case: Case) -> list[Limit]:
    """The pressures at which demands are cut, in the solver's order and with its ramps."""
    lines = floors_over_time(case)
    return [
        Limit.of(PRESSURE, id, BELOW, lines.get(id, node.curtail_below), column, case.horizon)
        for column, (id, node) in enumerate(case.nodes.items())
        if node.curtail_below is not None
    ]


class LimitStates:
    """Each is above zero where its limit is broken.

    They take what is `observed`, `extended` by a column for each limit that varies.
    """

    def __init__(self, case: Case, limits: Sequence[Limit]) -> None:
        self._case, self.limits = case, list(limits)
        self.columns = np.array([one.column for one in limits], int)  # in what `observed` gives
        self.varying = [one for one in limits if one.course]
        self.places = self.columns.copy()  # among the extended columns
        first = list(columns_of(case).values())[-1].stop
        self.places[[bool(one.course) for one in limits]] = first + np.arange(len(self.varying))
        self.signs = np.array([one.sign for one in limits], int)
        self.bounds = np.array([one.threshold for one in limits], float)

    @property
    def sides(self) -> np.ndarray:
        """0 where the minimum counts, and 1 where the maximum does."""
        return (self.signs > 0).astype(int)

    def extended(
        self, times: Float[np.ndarray, " time"], values: Float[np.ndarray, "time observed"]
    ) -> Float[np.ndarray, "time column"]:
        """The new columns are the histories less the `shifts` of their limits."""
        if not self.varying:
            return values
        own = values[:, [one.column for one in self.varying]]
        return np.hstack([values, own - shifts(self.varying, times)])

    def __call__(self, values: Float[np.ndarray, "*n column"]) -> Float[np.ndarray, "*n limit"]:
        """In SI."""
        return self.signs * (values[..., self.places] - self.bounds)

    def of_extremes(
        self, extremes: Float[np.ndarray, "*n 2 column"]
    ) -> Float[np.ndarray, "*n limit"]:
        """The worst, from the minima and the maxima."""
        return self.signs * (extremes[..., self.sides, self.places] - self.bounds)

    def lost(self, status: Status) -> Bool[np.ndarray, " limit"]:
        """The limits that count as broken from the end of a solution on.

        Gas that cannot leave breaks the upper limits on the pressures and linepacks that it raises.
        Any other failure is a lack of gas, and breaks all lower limits.
        """
        if status.code != Code.OVERFED:
            return (self.signs == BELOW) & bool(status.code != Code.OK)
        raised = raised_by(self._case, list(self._case.nodes)[int(status.node)])
        pipes = {id for id, pipe in self._case.pipes.items() if pipe.start in raised}
        zones = {id for id, zone in self._case.zones.items() if not pipes.isdisjoint(zone.pipes)}
        places = {"pressure_max": raised, "linepack_max": zones}
        return np.array([one.id in places.get(one.kind, ()) for one in self.limits], bool)

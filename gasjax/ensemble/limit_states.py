"""The limit-state functions of a case, and what a run without a solution counts as."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from gasjax.network.case import Case
from gasjax.network.dead_ends import raised_by
from gasjax.network.limits import BELOW, Limit
from gasjax.solver.solution import Code, Status


class LimitStates:
    """Each is above zero where its limit is broken."""

    def __init__(self, case: Case, limits: Sequence[Limit]) -> None:
        self._case, self.limits = case, list(limits)
        self.columns = np.array([one.column for one in limits], int)  # in what `observed` gives
        self.signs = np.array([one.sign for one in limits], int)
        self.bounds = np.array([one.threshold for one in limits], float)

    @property
    def sides(self) -> np.ndarray:
        """0 where the minimum counts, and 1 where the maximum does."""
        return (self.signs > 0).astype(int)

    def __call__(self, values: Float[np.ndarray, "*n column"]) -> Float[np.ndarray, "*n limit"]:
        """In SI."""
        return self.signs * (values[..., self.columns] - self.bounds)

    def of_extremes(
        self, extremes: Float[np.ndarray, "*n 2 column"]
    ) -> Float[np.ndarray, "*n limit"]:
        """The worst, from the minima and the maxima."""
        return self.signs * (extremes[..., self.sides, self.columns] - self.bounds)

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

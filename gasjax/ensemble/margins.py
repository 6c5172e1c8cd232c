"""A run's limit-state functions: how far it is from each limit, from a cut, and from collapse.

These *margins* are above zero on failure, which is the opposite of the usual sign in reliability.
"""

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.ensemble.limit_states import LimitStates, floor_limits
from gasjax.network.limits import (
    BELOW,
    POWER,
    PRESSURE,
    columns_of,
    limits_of,
    observed,
    shifts,
)
from gasjax.solver.problem import Discretiser
from gasjax.solver.solution import Code, Solution, Status, status_of

# A pressure that is held at its limit is as good as clear of it, and counts so.
HELD, CLEAR = 3e-7, 0.005
_AROUND = 30 * HELD  # runs that only pass a limit are far likelier to end here than nearer


def cleared(margins: Float[np.ndarray, "run ..."]) -> Float[np.ndarray, "run ..."]:
    """With those that are held at their limits moved clear of them.

    One run cannot tell whether it is held, or lies at the limit by chance. But held runs pile up.
    """
    at_limit = (margins <= 0) & (margins > -HELD)
    around = (np.abs(margins) < _AROUND) & ~at_limit
    piles_up = at_limit.sum(axis=0) > np.maximum(around.sum(axis=0), 1)
    return np.where(at_limit & piles_up, -CLEAR, margins)


class ScaledLimitStates:
    """The margins of the limits, of the floors that cut a demand, of a collapse, and of having no
    solution. The last two are one, unless a part of the network can be overfed.

    Each is above zero if that happens, and is roughly a share of its bound. Those of pressures go
    by their squares, which are nearly linear in the flows.
    """

    def __init__(self, discretiser: Discretiser) -> None:
        case, self._lossless = discretiser.case, np.asarray(discretiser.system.guess)
        self.limits = limits_of(case)
        every = [*self.limits, *floor_limits(case)]
        self._states = states = LimitStates(case, every)
        self.columns, self.signs, self.bounds = states.columns, states.signs, states.bounds
        self.sides = states.sides
        self._powers = np.array([1 + (one.quantity == PRESSURE) for one in every], int)
        self._units = self._powers * np.maximum(self.bounds, 1.0) ** self._powers
        self.case = case
        self._of_power = columns_of(case)[POWER]
        self.floors, self.collapse = slice(len(self.limits), len(every)), len(every)
        self.void = self.collapse + (discretiser.system.dead_ends is not None)

    @property
    def events(self) -> list[list[int]]:
        """The margins that break each limit, and any limit; that cut each demand, and any demand;
        and that of having no solution. A collapse breaks the lower limits, as in a sweep."""
        collapse, void, every = self.collapse, self.void, list(range(self.collapse))
        own = [[k, collapse] if self.signs[k] == BELOW else [k] for k in every]
        cuts = [*own[self.floors], [*every[self.floors], collapse]] if every[self.floors] else []
        limits = slice(len(self.limits))
        return [*own[limits], [*every[limits], void], *cuts, [void]]

    def extremes(self, solution: Solution) -> Float[np.ndarray, "2 column"]:
        """The minima and the maxima, up to any failure. NaN if that comes at once."""
        values = self._values(solution)
        if not solution.ok:
            values = values[solution.times < status_of(solution).time]
        if not len(values):
            return np.full((2, values.shape[1]), np.nan)
        return np.array([values.min(axis=0), values.max(axis=0)])

    def worst_step(self, solution: Solution, margin: int) -> int:
        """That of the extreme which makes a margin."""
        values, extremes = self._values(solution), self.extremes(solution)
        side, place = (part[margin] for part in self.sources(extremes)[:2])
        place = self._states.places[margin] if margin < self.collapse else place
        return int((values[:, place] == extremes[side, place]).argmax())

    def lost(self, status: Status) -> Bool[np.ndarray, " limit"]:
        """The limits that count as broken from the end of a solution on."""
        return self._states.lost(status)[: len(self.limits)]

    def margins(
        self,
        extremes: Float[np.ndarray, "2 column"],
        cut: Float[np.ndarray, " floor"],
        status: Status,
    ) -> Float[np.ndarray, " margin"]:
        """See `stochastic.estimator.Observed`."""
        margins, ends = np.split(self.smooth(extremes), [self.collapse])
        floors = margins[self.floors]
        margins[self.floors] = np.select([cut > 0, floors > 0], [np.inf, -HELD], floors)
        if status.code == Code.OK:
            return np.append(margins, ends)
        margins, ends[:] = np.where(margins > 0, np.inf, np.nan), np.inf
        if status.code == Code.OVERFED:
            margins[np.flatnonzero(self.lost(status))], ends[0] = np.inf, np.nan
        return np.append(margins, ends)

    def smooth(self, extremes: Float[np.ndarray, "2 column"]) -> Float[np.ndarray, " margin"]:
        """The margins as plain functions of the extremes."""
        own = self._scaled(extremes[self.sides, self._states.places], slice(None))
        return self._ended(own, -(self._remains(extremes).min() ** 2) / 2)

    def by_time(
        self, times: Float[np.ndarray, " time"], values: Float[np.ndarray, "limit time"]
    ) -> Float[np.ndarray, "limit time"]:
        """The limits' margins, from the histories that they bound."""
        return self._scaled(values.T - shifts(self.limits, times), slice(len(self.limits))).T

    def sources(
        self, extremes: Float[np.ndarray, "2 column"]
    ) -> tuple[
        Int[np.ndarray, " margin"], Int[np.ndarray, " margin"], Float[np.ndarray, " margin"]
    ]:
        """The side and the column of the extreme that makes each margin, and the slope by it."""
        weakest, values = (
            self._remains(extremes).argmin(),
            extremes[self.sides, self._states.places],
        )
        slopes = self.signs * self._powers * np.abs(values) ** (self._powers - 1) / self._units
        last = -extremes[0, weakest] / self._lossless[weakest] ** 2
        ended = self._ended
        return ended(self.sides, 0), ended(self.columns, weakest), ended(slopes, last)

    def strain(self, extremes: Float[np.ndarray, "*n 2 column"]) -> Float[np.ndarray, "*n strain"]:
        """Whatever brings a network nearer to a change of regime, each of a size near 1."""
        nodes = len(self._lossless)
        pressures, power = extremes[..., :nodes] / self._lossless, extremes[..., 1, self._of_power]
        power = power / (np.abs(power).max(initial=0.0) + 1e3)
        return np.concatenate([-pressures[..., 0, :], pressures[..., 1, :], power], axis=-1)

    def _values(self, solution: Solution) -> Float[np.ndarray, "time column"]:
        return self._states.extended(np.asarray(solution.times), np.asarray(observed(solution)))

    def _scaled(self, values: Float[np.ndarray, "*n limit"], own: slice) -> np.ndarray:
        powers, bounds = self._powers[own], self.bounds[own]
        excess = np.sign(values) * np.abs(values) ** powers - bounds**powers
        return self.signs[own] * excess / self._units[own]

    def _ended(self, values: np.ndarray, last: float | np.number) -> np.ndarray:
        """With what stands for a collapse, and for having no solution."""
        return np.append(values, [last] * (1 + self.void - self.collapse))

    def _remains(self, extremes: Float[np.ndarray, "2 column"]) -> Float[np.ndarray, " node"]:
        return extremes[0, : len(self._lossless)] / self._lossless

"""The times at which stores stop, found so that a grid can treat them like a valve that closes.

A store's flow ends at once when its pressure meets a floor or a cap. That sends a front along the
pipes, at a time that no series tells and that moves a little with the grid.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np
from jaxtyping import Float

from gasjax.adapt.fronts import longest_crossing
from gasjax.adapt.timeline import respace
from gasjax.grids.breaks import joined
from gasjax.grids.grid import Grid
from gasjax.network.case import Case, announcing, stations_of, taps_of
from gasjax.network.links import Switch
from gasjax.physics.regimes import Regime
from gasjax.solver.solution import Solution, extras_of

_TRIES = 4
_CLOSE = 0.01  # of the step after it: a stop that moves less has been found
_AT_REST = 0.25  # of a pressure's slope: BDF2 keeps less than that two steps after a stop


@dataclasses.dataclass(frozen=True, eq=False)
class Stops:
    """Those of one sample of a case."""

    unaware: Case
    known: tuple[Switch, ...] = ()

    @functools.cached_property
    def case(self) -> Case:
        """With the stops announced."""
        return announcing(self.unaware, self.known)

    def located(self, grid: Grid, run: Callable[[Case, Grid], Solution]) -> tuple["Stops", Grid]:
        """The stops as runs show them, and a grid like this one on which they lie."""
        stops, given = self, grid
        first = self._step_after(grid, longest_crossing(self.case, grid.cells))
        for _ in range(_TRIES):
            found = tuple(sorted(_stops(stops.case, run(stops.case, grid))))
            if len(found) == len(stops.known) and all(
                abs(new.time - old.time) < _CLOSE * first
                for new, old in zip(found, stops.known, strict=True)
            ):
                break
            stops = Stops(self.unaware, found)
            grid = _with_short_steps(stops.case, given, np.array([s.time for s in found]), first)
        return stops, grid

    def _step_after(self, grid: Grid, longest: float) -> float:
        """The shortest that follows a known stop [s]."""
        after = np.searchsorted(grid.times[:-1], [stop.time for stop in self.known])
        return float(np.diff(grid.times).take(after, mode="clip").min(initial=longest))


def has_stores(case: Case) -> bool:
    return any(node.volume for node in case.nodes.values())


def _with_short_steps(
    case: Case, grid: Grid, starts: Float[np.ndarray, " stop"], length: float
) -> Grid:
    """With steps of this `length` [s] from these times, and elsewhere much as it is."""
    ends = np.minimum(starts + length, case.horizon)
    times = joined(grid.times, np.union1d(starts, ends))
    wanted = np.diff(grid.times)[np.searchsorted(grid.times, times[1:]) - 1]
    wanted[np.searchsorted(times, (starts + ends) / 2) - 1] = length
    return dataclasses.replace(grid, times=respace(case, times, wanted))


def _stops(case: Case, solution: Solution) -> Iterator[Switch]:
    """Where a cap begins or ends beside a store, and the pressure of that comes to rest."""
    regimes, times = extras_of(solution).regimes, solution.times
    if regimes is None or not solution.ok:
        return
    is_capped = regimes >= Regime.POWER
    changes = (regimes[1:] != regimes[:-1]) & (is_capped[1:] | is_capped[:-1])
    ends = [(link.start, link.end) for link in (*stations_of(case).values(), *taps_of(case))]
    for column, (id, node) in enumerate(case.nodes.items()):
        if not node.volume:
            continue
        # Where the horizon comes too soon to tell, it is taken to rest.
        slopes = np.pad(np.diff(solution.pressure[:, column]) / np.diff(times), (0, 2))
        for earlier, link in np.argwhere(changes[1:] & [id in own for own in ends]):
            before, during, _, after = slopes[earlier : earlier + 4]
            if abs(after) < _AT_REST * abs(before):
                time = np.interp(during / before, [0, 1], times[earlier + 1 : earlier + 3])
                yield Switch(float(time), ends[link])

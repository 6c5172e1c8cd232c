"""From the estimated errors of the shares and the temperature to one figure per node.

Their tolerances go with that on the pressures, so an error is counted as the pressure that it is
worth. On a front, an error only moves it in time, and so counts by that delay.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from gasjax.adapt.cusps import Cusps
from gasjax.adapt.pressures import Moving, gaps_of, reconstruct
from gasjax.network.case import Case
from gasjax.network.checks.levels import COARSEST
from gasjax.network.limits import BELOW, QUALITIES, limits_of, qualities_of
from gasjax.solver.problem import Problem
from gasjax.solver.solution import Solution

# What is worth the usual tolerance on the pressures, in SI.
SHARE, DELAY = 0.002, 120.0
TOLERANCES = {"hydrogen": SHARE, "calorific_value": 5e4, "wobbe": 5e4, "temperature": 0.1}
# The error of a cusp falls only as the cells do, so it may be 0.005 in a share. For the same reason
# an estimate, which is linear in what the limiter takes away, may find only half of it.
_AT_PEAKS, _OF_CUSPS = SHARE / 0.005, 2.0
_FLANK = 20.0  # so that only the top itself vouches for it, or else a plateau
# A top that is briefer than this [s], down to so many tolerances, counts less. Otherwise any sliver
# of gas would be resolved.
_BRIEF, _TOP = 15.0, 10.0

Table = Float[np.ndarray, "time series node"]  # the series: the qualities, and then the shares


class CountedQualities(NamedTuple):
    """Which of their errors count."""

    zones: Float[np.ndarray, " node"]  # the part of the strictness that is for pressures alone
    limited: Bool[np.ndarray, "2 quality node"]  # the minima and maxima that have a limit
    histories: bool = False  # count whole, and not by their extremes alone

    @classmethod
    def of(cls, case: Case, zones: Float[np.ndarray, " node"]) -> "CountedQualities":
        own, nodes = qualities_of(case), {id: k for k, id in enumerate(case.nodes)}
        limited = np.zeros((2, len(own), len(nodes)), bool)
        for limit in (one for one in limits_of(case) if one.quantity in QUALITIES):
            limited[int(limit.sign != BELOW), own.index(limit.quantity), nodes[limit.id]] = True
        return cls(zones, limited)


class QualityErrors:
    """Given a `bound` on the error of each series at each time, and if `only_limits` count."""

    def __init__(
        self,
        problem: Problem,
        solution: Solution,
        bound: Table,
        counted: CountedQualities,
        between_steps: float,
        only_limits: bool,
        moving: Mapping[str, list[Moving]],
    ) -> None:
        """`between_steps` is the factor on what a line between two times misses."""
        assert problem.system.tracking and solution.share is not None
        names, steps = problem.system.tracking.qualities, problem.steps
        histories = [solution.quality[name] for name in names]
        histories += list(np.asarray(solution.share).transpose(2, 0, 1)[1:])
        values = np.stack(histories, axis=1) if histories else bound
        tolerances = np.array(
            [*map(TOLERANCES.get, names), *[SHARE] * (len(histories) - len(names))]
        )
        tolerances, flat = tolerances[:, None], values.reshape(len(values), -1)
        missed = reconstruct(steps.interpolation_defect, steps.stencil, flat).reshape(values.shape)
        self._missed = between_steps * np.abs(missed)
        clock = np.asarray(steps.clock)
        pressure = np.asarray(solution.pressure)
        self.cusps = Cusps(np.asarray(solution.times), pressure, values, bound, tolerances / DELAY)
        discount = tolerances / (tolerances + DELAY * _steepness(clock, values))
        whole = bound + self._missed
        bound = discount * whole
        everywhere = np.ones(len(values), bool)
        limits = [
            one._replace(place=k * values.shape[2] + one.place)
            for k, name in enumerate(names)
            for one in moving.get(name, ())
        ]
        gaps = gaps_of(flat, everywhere, limits).reshape(2, *values.shape)
        peaks = np.array([_of_peaks(clock, side * values, whole, tolerances) for side in (-1, 1)])
        reaches = np.maximum(bound - gaps, _AT_PEAKS * peaks)

        self.of_extremes = reaches[:, :, : len(names)].max(axis=1).reshape(2, -1)
        self.of_histories: Float[np.ndarray, "series node"] = np.maximum(bound, peaks.max(0)).max(0)
        if only_limits:
            limited = np.pad(counted.limited, ((0, 0), (0, len(histories) - len(names)), (0, 0)))
            reaches = reaches * limited[:, None]
        reach = np.maximum(reaches.max(axis=0), bound * (counted.histories and not only_limits))
        worth = COARSEST / (tolerances * counted.zones)
        self._worth = worth * np.maximum(discount, np.minimum(reach / (whole + 1e-30), 1.0))
        self._reach = worth * reach
        self.watched: Float[np.ndarray, " node"] = self._reach.max(axis=(0, 1), initial=0.0)

    def weights(
        self, strictness: Float[np.ndarray, " node"]
    ) -> tuple[Table, Float[np.ndarray, " time"]]:
        """Like those of the pressures; and the part of the weighted errors that steps make."""
        reach = strictness * self._reach
        largest = reach.max(axis=0) + 1e-30
        when = np.square(reach / largest)
        weights = (largest / largest.max()) ** 2 * when / (when.sum(axis=0) + 1e-30)
        weights *= strictness * self._worth
        return weights, (weights * self._missed).sum(axis=(1, 2))


def _of_peaks(
    times: Float[np.ndarray, " time"],
    values: Table,
    bound: Table,
    tolerances: Float[np.ndarray, "series 1"],
) -> Table:
    """The error of each maximum, at the time that vouches for it. No delay explains a peak that
    is flattened, unless it comes with the horizon."""
    tops, found = values.max(axis=0), np.zeros(values.shape)
    if len(times) < 2:
        return found
    below = bound + _FLANK * (tops - values)
    linear = below.min(axis=0)
    # Mixing makes no new extreme, so a cusp has lost no more than it lacks of the highest anywhere.
    highest = np.take_along_axis(tops + linear, tops.argmax(axis=1)[:, None], 1)
    error = np.minimum(_OF_CUSPS * linear, highest - tops)
    lasts = np.tensordot(np.gradient(times), tops - values <= _TOP * tolerances, 1)
    counts = np.minimum(lasts / _BRIEF, 1.0) * (values.argmax(axis=0) < len(times) - 1)
    np.put_along_axis(found, below.argmin(axis=0)[None], (counts * error)[None], 0)
    return found


def _steepness(times: Float[np.ndarray, " time"], values: Table) -> Table:
    """The steepest of the two steps before each time and the two after it."""
    slopes = np.abs(np.diff(values, axis=0)) / np.diff(times)[:, None, None]
    slopes = np.pad(slopes, ((2, 2), (0, 0), (0, 0)))
    return np.maximum.reduce([slopes[k : k + len(times)] for k in range(4)])

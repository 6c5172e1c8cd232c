"""The errors of pressures whose extreme comes with a front of shares or of temperature.

A demand in kg/s or MW draws another volume once the front is there. So the pressure keeps its slope
until then and turns in a cusp, which a front that is too wide rounds off. No estimate of first
order sees that, since the gas at the computed extreme is still the old one.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from gasjax.adapt.pressures import Table

# The least error that is estimated on a true jump, per its height. That is the same on any grid,
# since it is always a few cells wide. A front with less is so much the closer to its true width.
_OF_JUMPS = 0.07

Carried = Float[np.ndarray, "time series node"]


class _Fronts(NamedTuple):
    middle: Float[np.ndarray, " front"]  # [s]
    width: Float[np.ndarray, " front"]  # [s] its height over its steepest slope
    height: Float[np.ndarray, " front"]
    worst: Int[np.ndarray, "3 front"]  # the time, series and node of its largest error


class Cusps:
    """Given the `values` that the gas carries, a `bound` on their errors, and the `least` slope of
    a front."""

    def __init__(
        self,
        times: Float[np.ndarray, " time"],
        pressure: Table,
        values: Carried,
        bound: Carried,
        least: Float[np.ndarray, "series 1"],
    ) -> None:
        fronts = _fronts(times, values, bound, least)
        error, node = bound[*fronts.worst], fronts.worst[2]
        # Were the front a jump, the pressure would go on from before its foot to its middle.
        last = np.maximum(np.searchsorted(times, fronts.middle - fronts.width) - 1, 0)
        first = np.maximum(np.searchsorted(times, times[last] - fronts.width / 2) - 1, 0)
        at_first, at_last = pressure[first, node], pressure[last, node]
        slope = (at_last - at_first) / np.maximum(times[last] - times[first], 1e-30)
        tip = at_last + slope * (fronts.middle - times[last])
        extreme = np.where(slope > 0, pressure.argmax(0)[node], pressure.argmin(0)[node])
        lost = np.maximum(np.sign(slope) * (tip - pressure[extreme, node]), 0.0)
        lost *= np.minimum(error / (_OF_JUMPS * fronts.height), 1.0)

        self.errors: Table = np.zeros(pressure.shape)  # [Pa] at the times of the extremes
        np.maximum.at(self.errors, (extreme, node), lost)
        self._places, self._shape = ((extreme, node), tuple(fronts.worst)), bound.shape
        self._worth = lost / (error + 1e-30)

    def weights(self, of_pressures: Table) -> Carried:
        """Those on the `bound` that stand for these on the `errors`."""
        weights = np.zeros(self._shape)
        np.add.at(weights, self._places[1], self._worth * of_pressures[self._places[0]])
        return weights


def _fronts(
    times: Float[np.ndarray, " time"], values: Carried, bound: Carried, least: np.ndarray
) -> _Fronts:
    """Each run of steps in which a series rises or falls faster than the `least`."""
    changes = np.diff(values, axis=0)
    slopes = changes / np.diff(times)[:, None, None]
    series, node, step = np.nonzero(np.moveaxis(np.abs(slopes) > least, 0, -1))
    change, slope, error = (own[step, series, node] for own in (changes, slopes, bound[1:]))
    keys = step - np.arange(step.size), series, node, np.sign(change)
    is_first = np.diff(keys, prepend=-np.inf).any(axis=0)
    firsts, front = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    height = np.bincount(front, np.abs(change))
    middle = np.bincount(front, np.abs(change) * (times[step] + times[step + 1]) / 2) / height
    steepest, worst = (np.lexsort((-np.abs(own), front))[firsts] for own in (slope, error))
    width = height / np.abs(slope[steepest])
    return _Fronts(middle, width, height, np.array([step + 1, series, node])[:, worst])

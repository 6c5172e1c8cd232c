"""Probabilities, quantiles, densities and sensitivities, by sampling a surrogate."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .counting import breaches
from .extremes import Terms, histories, maxima, minima
from .sampling import Samples, draw
from .surrogate import Surrogate, blocks

if TYPE_CHECKING:
    from jaxtyping import Bool, Float
    from numpy.typing import ArrayLike, NDArray


class Probability(NamedTuple):
    value: NDArray
    error: NDArray  # 95 % sampling error, plus the effect of the values' own error


@dataclass(frozen=True, eq=False)
class Risk:
    """The probabilities that series leave their limits at some time."""

    below: Probability  # per series
    above: Probability  # per series
    joint: Probability  # that any limit is broken
    _surrogate: Surrogate = field(repr=False)
    _points: Float[NDArray, "sample input"] = field(repr=False)

    # The probabilities need few of the extremes, so these wait until they are asked for.

    @cached_property
    def minima(self) -> Float[NDArray, "sample series"]:
        return minima(self._surrogate, Terms(self._surrogate, self._points))

    @cached_property
    def maxima(self) -> Float[NDArray, "sample series"]:
        return maxima(self._surrogate, Terms(self._surrogate, self._points))


def risk(
    surrogate: Surrogate,
    *,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
    value_error: ArrayLike = 0.0,
    samples: Samples | None = None,
) -> Risk:
    """How likely outputs arranged [series, time] are to fall below `lower` or rise above `upper`.

    The limits and `value_error`, how far the surrogate may be off, are one number or one per
    series. An infinite limit is none.
    """
    return risk_over_time(
        surrogate, lower=lower, upper=upper, value_error=value_error, samples=samples
    )[0]


def risk_over_time(
    surrogate: Surrogate,
    *,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
    value_error: ArrayLike = 0.0,
    samples: Samples | None = None,
) -> tuple[Risk, Float[NDArray, "series time"], Float[NDArray, "series time"]]:
    """The `risk`, and the probabilities of being below `lower`, and above `upper`, at each time."""
    drawn = samples or draw(surrogate.distributions)
    floor, ceiling = _per_series(surrogate, lower), _per_series(surrogate, upper)
    doubt = np.abs(_per_series(surrogate, value_error))
    terms = Terms(surrogate, drawn.points)
    never = np.zeros((3, terms.count), bool)

    def probability(events: Bool[NDArray, "3 ... point"]) -> Probability:
        value, error = drawn.frequency(events[0].T)
        return Probability(value, error + np.abs(events[1:].mean(axis=-1) - value).max(axis=0))

    def side(sign: int, limit: NDArray) -> tuple[Probability, NDArray, NDArray]:
        value, by_time = np.zeros(len(limit)), np.zeros(surrogate.mean.shape)
        error = np.full(len(limit), probability(never).error)
        if (sign * limit == np.inf).all():
            return Probability(value, 0 * error), never, by_time
        turned = surrogate if sign > 0 else surrogate.map(np.negative)
        near, ever, by_time = breaches(turned, terms, sign * limit, doubt)
        value[near], error[near] = probability(ever)
        return Probability(value, error * np.isfinite(limit)), ever.any(axis=1), by_time

    below, any_below, below_by_time = side(-1, floor)
    above, any_above, above_by_time = side(1, ceiling)
    joint = probability(any_below | any_above)
    return Risk(below, above, joint, surrogate, drawn.points), below_by_time, above_by_time


def quantiles(
    surrogate: Surrogate, probabilities: ArrayLike, *, samples: Samples | None = None
) -> Float[NDArray, "*probability output"]:
    """Quantiles of every output, for instance bands over time. By default from 4096 points."""
    levels = np.asarray(probabilities, float)
    if not np.all((levels >= 0) & (levels <= 1)):
        raise ValueError("Quantiles need probabilities between 0 and 1, such as [0.05, 0.95].")
    points = (samples or draw(surrogate.distributions, 2**12)).points
    flat = surrogate.coefficients.reshape(len(surrogate.degrees), -1)
    place = np.clip(levels.ravel() * len(points) - 0.5, 0, len(points) - 1)
    left, right = np.floor(place).astype(int), np.ceil(place).astype(int)
    terms = Terms(surrogate, points)
    result = np.empty((flat.shape[1], levels.size))
    for outputs in blocks(flat.shape[1], len(points)):
        departure = flat[1:, outputs].T.astype(np.float32)
        values = np.empty((len(departure), len(points)), np.float32)
        for rows, table in terms:
            np.matmul(departure, table[1:], out=values[:, rows])
        values.sort(axis=1)
        result[outputs] = values[:, left] + (place - left) * (values[:, right] - values[:, left])
    return (result.T + flat[0]).reshape(levels.shape + surrogate.mean.shape)


def density(
    values: Float[NDArray, " sample"], at: ArrayLike | None = None
) -> tuple[Float[NDArray, " x"], Float[NDArray, " x"]]:
    """Places x and the Gaussian kernel estimate there, with the paper's bandwidth 1.06 σ / n^0.2.

    By default x is 256 places that cover the samples.
    """
    ordered = np.sort(np.asarray(values, float))
    if ordered.ndim != 1 or not ordered.size or not 0 < ordered[-1] - ordered[0] < math.inf:
        raise ValueError("A density needs one list of finite samples that are not all the same.")
    width = 1.06 * ordered.std(ddof=1) / len(ordered) ** 0.2
    if at is None:
        at = np.linspace(ordered[0] - 4 * width, ordered[-1] + 4 * width, 256)
    x = np.atleast_1d(np.asarray(at, float))
    # Beyond 8 bandwidths a kernel is below rounding error.
    starts, stops = np.searchsorted(ordered, [x - 8 * width, x + 8 * width])
    sums = [
        np.exp(-0.5 * ((ordered[start:stop] - place) / width) ** 2).sum()
        for place, start, stop in zip(x, starts, stops, strict=True)
    ]
    return x, np.array(sums) / (len(ordered) * width * math.sqrt(2 * math.pi))


def _per_series(surrogate: Surrogate, value: ArrayLike) -> Float[NDArray, " series"]:
    series = histories(surrogate).shape[1]
    numbers = np.asarray(value, float)
    if numbers.shape not in ((), (series,)) or np.isnan(numbers).any():
        raise ValueError(
            f"Got {value!r} for {series} series. Give one number or one per series, "
            "and infinity where there is no limit."
        )
    return np.full(series, numbers)

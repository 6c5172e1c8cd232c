"""Probabilities, quantiles, densities and sensitivities, by sampling a surrogate."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .distributions import Distribution, as_distributions
from .extremes import histories, maxima, minima, tables
from .sampling import Samples, draw, transform, unit_points
from .surrogate import SobolIndices, Surrogate, blocks, membership

if TYPE_CHECKING:
    from jaxtyping import Float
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
    minima: Float[NDArray, "sample series"]
    maxima: Float[NDArray, "sample series"]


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
    drawn = samples or draw(surrogate.distributions)
    floor, ceiling = _per_series(surrogate, lower), _per_series(surrogate, upper)
    doubt = _per_series(surrogate, value_error)
    least, greatest = minima(surrogate, drawn.points), maxima(surrogate, drawn.points)
    # The limits as they are, drawn in by the values' error, and let out by it.
    shifts = (0.0, doubt, -doubt)
    below = np.array([least < floor + shift for shift in shifts])
    above = np.array([greatest > ceiling - shift for shift in shifts])

    def probability(events: NDArray) -> Probability:
        value, error = drawn.frequency(events[0])
        return Probability(value, error + np.abs(events[1:].mean(axis=1) - value).max(axis=0))

    def per_limit(events: NDArray, limit: NDArray) -> Probability:
        value, error = probability(events)
        return Probability(value, error * np.isfinite(limit))

    joint = probability((below | above).any(axis=2))
    return Risk(per_limit(below, floor), per_limit(above, ceiling), joint, least, greatest)


def risk_over_time(
    surrogate: Surrogate,
    *,
    lower: ArrayLike = -math.inf,
    upper: ArrayLike = math.inf,
    samples: Samples | None = None,
) -> tuple[Float[NDArray, "series time"], Float[NDArray, "series time"]]:
    """The probabilities of being below `lower`, and above `upper`, at each time."""
    points = (samples or draw(surrogate.distributions)).points
    coefficients = histories(surrogate)
    flat = coefficients.reshape(len(coefficients), -1)[1:]
    sizes = np.abs(flat)
    floor, ceiling = _per_series(surrogate, lower), _per_series(surrogate, upper)
    margins = np.array([surrogate.mean - floor[:, None], ceiling[:, None] - surrogate.mean])
    counts = np.zeros((2, flat.shape[1]))
    for _, table in tables(surrogate, points):
        swing = np.abs(table[1:]).max(axis=1) @ sizes
        for sign, margin, count in zip((-1, 1), margins.reshape(2, -1), counts, strict=True):
            count[margin < -swing] += table.shape[1]
            undecided = np.flatnonzero((-swing <= margin) & (margin < swing))
            for block in blocks(len(undecided), table.shape[1]):
                outputs = undecided[block]
                towards = (sign * flat[:, outputs].T).astype(np.float32) @ table[1:]
                broken = towards > margin[outputs, None].astype(np.float32)
                count[outputs] += np.bitwise_count(np.packbits(broken, axis=1)).sum(axis=1)
    below, above = counts.reshape(margins.shape) / len(points)
    return below, above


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
    fits = len(points) * len(flat) <= 2**25
    kept = list(tables(surrogate, points)) if fits else None
    result = np.empty((flat.shape[1], levels.size))
    for outputs in blocks(flat.shape[1], len(points)):
        departure = flat[1:, outputs].T.astype(np.float32)
        values = np.empty((len(departure), len(points)), np.float32)
        for rows, table in kept or tables(surrogate, points):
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


def pick_freeze(
    function: Callable[[NDArray], NDArray],
    distributions: Iterable[Distribution],
    *,
    groups: Sequence[Sequence[int]] | None = None,
    count: int = 2**12,
    seed: int = 0,
) -> SobolIndices:
    """Sobol indices of a cheap batched function, such as `lambda y: minima(surrogate, y)`.

    One call with (groups + 2) · `count` points. The estimators are Saltelli's for the first
    order and Jansen's for the total.
    """
    laws = as_distributions(distributions)
    members = membership(groups, len(laws))
    both = transform(laws * 2, unit_points(2 * len(laws), 0, count, (seed,), "sobol"))
    a, b = both[:, : len(laws)], both[:, len(laws) :]
    values = np.asarray(function(np.concatenate([a, b, *(np.where(m, b, a) for m in members)])))
    values = (values - values[0]).reshape(len(members) + 2, count, *values.shape[1:])
    variance = values[:2].var(axis=(0, 1))
    variance = np.where(variance > 0, variance, 1.0)
    change = values[2:] - values[0]
    first = ((values[1] - values[:2].mean(axis=(0, 1))) * change).mean(axis=1) / variance
    total = np.minimum((change**2).mean(axis=1) / (2 * variance), 1.0)
    return SobolIndices(np.clip(first, 0.0, total), total)


def _per_series(surrogate: Surrogate, value: ArrayLike) -> Float[NDArray, " series"]:
    series = histories(surrogate).shape[1]
    numbers = np.asarray(value, float)
    if numbers.shape not in ((), (series,)) or np.isnan(numbers).any():
        raise ValueError(
            f"Got {value!r} for {series} series. Give one number or one per series, "
            "and infinity where there is no limit."
        )
    return np.full(series, numbers)

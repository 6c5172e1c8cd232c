"""A fluctuation in time as a short sum of independent inputs (Karhunen–Loève)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from jaxtyping import Float
    from numpy.typing import ArrayLike, NDArray

MAX_TERMS = 10_000


@dataclass(frozen=True, eq=False)
class KarhunenLoeve:
    """The process Σ y[k] modes[k], for independent y[k] of mean 0 and variance 1."""

    modes: Float[NDArray, "term time"]  # eigenfunction times the root of its eigenvalue
    eigenvalues: Float[NDArray, " term"]  # in the unit of time; all together sum to the duration
    variance_kept: float  # share of the variance, averaged over time


def karhunen_loeve(
    times: ArrayLike, correlation_time: float, terms: int | None = None, variance: float = 0.95
) -> KarhunenLoeve:
    """Expand the process with covariance exp(−|s − t| / correlation_time) over `times`.

    Takes `terms` terms, or else the fewest that keep the share `variance`. The modes are
    exact at any times; mode k has about k half waves between the first time and the last.
    """
    times = np.asarray(times, float)
    if times.ndim != 1 or times.size < 2 or not np.all(np.diff(times) > 0):
        raise ValueError("A fluctuation needs two or more times, in increasing order.")
    duration = float(times[-1] - times[0])
    if terms is None:
        terms = karhunen_loeve_terms(duration, correlation_time, variance)
    elif not 1 <= terms <= MAX_TERMS or terms != int(terms):
        raise ValueError(f"terms is {terms!r}. Give a whole number from 1 to {MAX_TERMS}.")
    decay = _decay(duration, correlation_time)
    frequency, share = _spectrum(decay, int(terms))
    phase = np.arctan2(decay, frequency)
    mean_square = (1 + np.sin(2 * phase) / frequency) / 2
    waves = np.cos(np.outer(frequency, (times - times[0]) / duration) - phase[:, None])
    modes = np.sqrt(share / mean_square)[:, None] * waves
    return KarhunenLoeve(modes, share * duration, float(share.sum()))


def karhunen_loeve_terms(duration: float, correlation_time: float, variance: float = 0.95) -> int:
    """The fewest terms that keep the share `variance` over `duration`."""
    if not 0 < variance < 1:
        raise ValueError(f"variance is {variance!r}. Give a share between 0 and 1, such as 0.95.")
    decay = _decay(duration, correlation_time)
    # Term k holds less than 2 decay / (kπ)², which bounds the tail.
    enough = math.ceil(2 * decay / (math.pi**2 * (1 - variance))) + 2
    kept = np.cumsum(_spectrum(decay, min(enough, MAX_TERMS))[1])
    if kept[-1] < variance:
        raise ValueError(
            f"Keeping {variance:g} of the variance takes more than {MAX_TERMS} terms. "
            "Keep less, or lengthen the correlation time."
        )
    return int(np.searchsorted(kept, variance)) + 1


def _decay(duration: float, correlation_time: float) -> float:
    for name, value in (("duration", duration), ("correlation time", correlation_time)):
        if not 0 < value < math.inf:
            raise ValueError(f"A fluctuation's {name} is {value:g}. Give a finite time above 0.")
    return duration / correlation_time


def _spectrum(decay: float, terms: int) -> tuple[NDArray, NDArray]:
    """Frequencies and eigenvalues on [0, 1]: ω = kπ + 2 atan(decay / ω), by bisection."""
    start = np.pi * np.arange(terms)
    frequency = start
    for step in np.pi / 2.0 ** np.arange(1, 80):
        trial = frequency + step
        frequency = np.where(trial < start + 2 * np.arctan2(decay, trial), trial, frequency)
    return frequency, 2 * decay / (frequency**2 + decay**2)

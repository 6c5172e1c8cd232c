"""Statistics with their confidence intervals, gathered a block of samples at a time."""

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from .sampling import CONFIDENCE, REPLICATES, binomial_interval

Estimate = tuple[Float[np.ndarray, "*shape"], Float[np.ndarray, "*shape 2"]]  # with its interval

_PER_SET = 10  # outcomes that each set needs before the scatter between the sets means much


class Tally:
    """Sample number i is in set i mod 8. If `replicated`, only the sets are independent.

    The samples of a Sobol set spread evenly, so formulas for independent samples would overstate
    their error, often a hundredfold. Those formulas still serve where there are too few to compare.
    """

    def __init__(self, events: int, replicated: bool) -> None:
        self._replicated = replicated
        self._samples = np.zeros(REPLICATES)
        self._hits = np.zeros((REPLICATES, events))
        self._powers = np.zeros((REPLICATES, 5))  # sums of (value − shift)^k
        self._shift = 0.0  # one of the values, which keeps the sums from cancelling

    def add(
        self, start: int, values: Float[np.ndarray, " n"], happened: Bool[np.ndarray, "n event"]
    ) -> None:
        """Count the samples from number `start` on. A value that is not finite is left out."""
        known = np.isfinite(values)
        if known.any() and not self.known:
            self._shift = values[known][0]
        powers = known[:, None] * np.vander(np.where(known, values - self._shift, 0), 5, True)
        for own in range(REPLICATES):
            members = slice((own - start) % REPLICATES, None, REPLICATES)
            self._samples[own] += len(values[members])
            self._hits[own] += happened[members].sum(axis=0)
            self._powers[own] += powers[members].sum(axis=0)

    @property
    def known(self) -> int:
        """How many values were finite."""
        return int(self._powers[:, 0].sum())

    def mean(self) -> Estimate:
        mean, variance, _ = self._moments()
        deviations = self._powers[:, 1] - mean * self._powers[:, 0]
        half = self._half_width(deviations, variance)
        return self._shift + mean, self._shift + mean + np.array([-half, half])

    def std(self) -> Estimate:
        mean, variance, fourth = self._moments()
        deviations = self._powers[:, :3] @ [mean**2 - variance, -2 * mean, 1]
        half = self._half_width(deviations, max(fourth - variance**2, 0.0))
        unbiased = variance * self.known / (self.known - 1) if self.known > 1 else np.nan
        return np.sqrt(unbiased), np.sqrt(np.maximum(unbiased + np.array([-half, half]), 0))

    def frequencies(self) -> Estimate:
        """The share of all samples that show each event."""
        count, hits = int(self._samples.sum()), self._hits.sum(axis=0)
        share, exact = hits / count, np.stack(binomial_interval(hits, count, CONFIDENCE), axis=-1)
        half = _between_sets(self._hits - share * self._samples[:, None], count)
        # All sets may agree by chance, though each is off by up to a third of a sample.
        half = np.maximum(half, 3 / count)[:, None]
        narrow = np.clip(share[:, None] + half * [-1, 1], 0, 1)
        enough = np.minimum(hits, count - hits) >= _PER_SET * REPLICATES
        return share, np.where(self._replicated & enough[:, None], narrow, exact)

    def _moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean less the shift, and the second and fourth central moments."""
        _, mean, second, third, fourth = self._powers.sum(axis=0) / (self.known or np.nan)
        variance = np.maximum(second - mean**2, 0.0)
        return mean, variance, fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4

    def _half_width(self, deviations: Float[np.ndarray, " set"], variance: ArrayLike) -> float:
        """Of an average, given its terms' deviations summed by set, and their variance."""
        count = self.known
        if self._replicated and count >= _PER_SET * REPLICATES:
            return float(_between_sets(deviations, count))
        if count < 2:
            return np.nan
        return _student(count) * float(np.sqrt(np.divide(variance, count - 1)))


def _between_sets(deviations: Float[np.ndarray, "set ..."], count: int) -> np.ndarray:
    """Student's half width. Sets may differ in size, since some samples have no value."""
    scatter = np.sqrt((deviations**2).sum(axis=0) * REPLICATES / (REPLICATES - 1))
    return _student(REPLICATES) * scatter / count


def _student(count: int) -> float:
    from scipy.special import stdtrit  # slow to import, and most studies do without

    return float(stdtrit(count - 1, (1 + CONFIDENCE) / 2))

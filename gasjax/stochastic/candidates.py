"""Candidate samples: weighted quasi-random points that stand for all outcomes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .copula import Copula
from .distributions import Normal, Occurrence
from .sampling import REPLICATES, in_turns, transform

if TYPE_CHECKING:
    from jaxtyping import Bool, Float
    from numpy.typing import NDArray

_SOME = 1024  # points that give the inputs' sizes and a trend
_PER_STRATUM = 64  # points of one set
_SEED = 2**32  # none that a sweep is likely to have, so that it is an independent check


@dataclass(frozen=True, eq=False)
class Candidates:
    """Any first part of it is a fair sample, and a larger one begins with a smaller.

    Point i is in the independent set i mod 8. The mean of `weights` times a quantity is its
    expectation. Occurrences are drawn more often than they happen, and weigh less.
    """

    copula: Copula
    centres: Float[NDArray, "centre input"]  # of the normal scores, each with an equal share
    germs: Float[NDArray, "point input"]
    inputs: Float[NDArray, "point input"]
    weights: Float[NDArray, " point"]

    @classmethod
    def of(cls, copula: Copula, count: int, centres: NDArray | None = None) -> Candidates:
        """At least `count` points, round the `centres` or else as they come."""
        inputs, sudden = len(copula.marginals), occurrences(copula)
        centres = np.zeros((1, inputs)) if centres is None else centres
        each = -(-count // (REPLICATES * len(centres))) * REPLICATES
        parts = [in_turns(inputs, 0, each, _SEED + k) for k in range(len(centres))]
        cube = _interleaved(parts)
        germs, weights = transform(copula.germs, cube), np.ones(len(cube))
        if centres.any():
            pairs = zip(parts, centres, strict=True)
            scores = _interleaved([_scores_about(centre, part, ~sudden) for part, centre in pairs])
            ratios = scores @ centres.T - np.square(centres).sum(axis=1) / 2
            germs, weights = copula.germs_from(scores), 1 / np.exp(ratios).mean(axis=1)
        for k in np.flatnonzero(sudden):
            chance, u = chances(copula)[k], cube[:, k]
            drawn = max(chance, 0.5 / (sudden.sum() + 1))
            germs[:, k] = np.interp(u, [0, drawn, 1], [0, 1, 1 / chance])
            weights *= np.where(u <= drawn, chance / drawn, (1 - chance) / (1 - drawn or 1))
        if not centres.any():
            weights /= weights.mean()
        return cls(copula, centres, germs, copula.inputs(germs), weights)

    def __len__(self) -> int:
        return len(self.weights)

    def enlarged(self, factor: int) -> Candidates:
        return self.of(self.copula, factor * len(self), self.centres)

    def stratified(self, margin: Float[NDArray, " point"]) -> Candidates:
        """With weights that give each stratum along this margin's trend its exact share.

        In many dimensions, quasi-random points lie no more evenly along a slanted direction than
        random ones do. But the normal scores along it are known to be normal (post-stratification).
        Each set takes the direction from the others, so that it causes no bias.
        """
        steady, strata = ~occurrences(self.copula), len(self) // (REPLICATES * _PER_STRATUM)
        if self.centres.any() or not steady.any():
            return self
        scores = Normal().quantile(in_turns(len(steady), 0, len(self), _SEED)[:, steady])
        sets = [slice(number, None, REPLICATES) for number in range(REPLICATES)]
        grams = np.array([scores[own].T @ scores[own] for own in sets])
        moments = np.array([(margin[own] - margin.mean()) @ scores[own] for own in sets])
        edges, weights = Normal().quantile(np.arange(1, strata) / strata), self.weights.copy()
        for own, gram, moment in zip(sets, grams, moments, strict=True):
            trend = np.linalg.solve(grams.sum(axis=0) - gram, moments.sum(axis=0) - moment)
            stratum = np.searchsorted(edges * np.linalg.norm(trend), scores[own] @ trend)
            weights[own] /= np.bincount(stratum, weights[own])[stratum]
        return replace(self, weights=weights / weights.mean())

    def evened(self, values: Float[NDArray, " point"]) -> Float[NDArray, " point"]:
        """Less their linear trend in the inputs, which adds nothing to their mean but error."""
        offsets, inverse = self._trend
        return values - offsets @ (inverse @ values[:_SOME])

    @cached_property
    def _trend(self) -> tuple[Float[NDArray, "point steady"], Float[NDArray, "steady some"]]:
        moments = np.array([(law.mean, law.std) for law in self.copula.marginals]).T
        offsets = ((self.inputs - moments[0]) / moments[1])[:, ~occurrences(self.copula)]
        return offsets, np.linalg.pinv(offsets[:_SOME] - offsets[:_SOME].mean(axis=0), 1e-6)

    @cached_property
    def features(self) -> Float[NDArray, "point feature"]:
        """Numbers of size 1 in which a response is smooth: an occurrence is whether, and when."""
        ys, sudden, some = self.inputs, occurrences(self.copula), self.inputs[:_SOME]
        scores = (ys - some.mean(axis=0)) / some.std(axis=0)
        if not sudden.any():
            return scores
        happens = ys[:, sudden] < 1
        return np.hstack([scores[:, ~sudden], 3.0 * happens, 6 * happens * (ys[:, sudden] - 0.5)])


def occurrences(copula: Copula) -> Bool[NDArray, " input"]:
    return np.array([isinstance(law, Occurrence) for law in copula.marginals], bool)


def chances(copula: Copula) -> Float[NDArray, " input"]:
    """That each occurrence happens; 1 for the other inputs."""
    laws = copula.marginals
    return np.array([law.probability if isinstance(law, Occurrence) else 1.0 for law in laws])


def _interleaved(parts: list[NDArray]) -> NDArray:
    """Eight points of each in turn."""
    inputs = parts[0].shape[1]
    return (
        np.reshape(parts, (len(parts), -1, REPLICATES, inputs)).swapaxes(0, 1).reshape(-1, inputs)
    )


def _scores_about(centre: NDArray, cube: NDArray, free: NDArray) -> NDArray:
    """Normal scores, mirrored so that the first, which spreads most evenly, runs to the centre."""
    scores = Normal().quantile(cube)
    if not centre.any():
        return scores
    normal = centre / np.linalg.norm(centre)
    normal[free.argmax()] += np.copysign(1.0, normal[free.argmax()])
    return centre + scores - np.outer(scores @ normal, normal) * 2 / (normal @ normal)

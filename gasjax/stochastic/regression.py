"""Polynomial chaos by weighted least squares, also known as point collocation.

The terms are nested, so one QR factorisation serves every degree. The degree is chosen by
leave-one-out cross-validation, whose misses are the residuals over one less the leverages. No run
sees a polynomial swing out beyond them all, so those errors are corrected by how far the terms are
from orthonormal on the runs (Chapelle, Vapnik and Bengio, 2002).
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .distributions import Distribution
from .polynomials import products
from .surrogate import Surrogate, blocks

if TYPE_CHECKING:
    from jaxtyping import Float, Int
    from numpy.typing import NDArray

_MOST_TERMS = 256
_JUDGES = 256  # outputs on which the degree is chosen
_RIDGE = 1e-7


class Fit(NamedTuple):
    surrogate: Surrogate
    errors: Float[NDArray, " output"]  # the root mean square of the misses of runs left out


class Regression:
    """On some points, with at most half as many terms."""

    def __init__(
        self,
        laws: Sequence[Distribution],
        points: Float[NDArray, "run input"],
        weights: Float[NDArray, " run"],
        highest: int = 12,
    ) -> None:
        """No term has more than the `highest` degree."""
        groups = list(_groups_of_terms(len(laws), len(points), highest))
        self._laws, self._degrees = tuple(laws), np.vstack(groups)
        self._counts = np.cumsum([len(group) for group in groups])
        self._roots = np.sqrt(weights / weights.sum())[:, None]
        table = self._roots * products(laws, self._degrees, points).T
        basis, self._triangle = np.linalg.qr(np.vstack([table, _RIDGE * np.eye(table.shape[1])]))
        self._basis = basis[: len(points)]
        self._unexplained = np.maximum(1 - np.cumsum(self._basis**2, axis=1), 1e-6)
        variances = np.square(np.linalg.inv(self._triangle)).sum(axis=0)
        self._corrections = np.sqrt(1 + np.cumsum(variances) / len(points))

    def fit(self, values: Float[NDArray, "run output"]) -> Fit:
        """All outputs get the same terms."""
        count, centre = self._best_count(values), values[0]
        coefficients, errors = np.empty((count, len(centre))), np.empty(len(centre))
        for outputs in blocks(len(centre), 8 * len(values)):
            coefficients[:, outputs], misses = self._solved(values[:, outputs], count)
            errors[outputs] = np.linalg.norm(misses, axis=0) * self._corrections[count - 1]
        coefficients = np.linalg.solve(self._triangle[:count, :count], coefficients)
        coefficients[0] += centre
        return Fit(Surrogate(self._laws, self._degrees[:count], coefficients), errors)

    def misses(
        self, values: Float[NDArray, "run output"], fit: Fit
    ) -> Float[NDArray, "run output"]:
        """Each value, less what the other runs predict of it."""
        return self._solved(values, len(fit.surrogate.degrees))[1] / self._roots

    def _solved(self, values: NDArray, count: int) -> tuple[NDArray, NDArray]:
        """The departures from the first run in the orthogonal basis, and the weighted misses."""
        basis, weighted = self._basis[:, :count], self._roots * (values - values[0])
        parts = basis.T @ weighted
        return parts, (weighted - basis @ parts) / self._unexplained[:, count - 1, None]

    def _best_count(self, values: Float[NDArray, "run output"]) -> int:
        judges = values[:, :: 1 + values.shape[1] // _JUDGES]
        errors = np.array(
            [np.linalg.norm(self._solved(judges, count)[1], axis=0) for count in self._counts]
        )
        errors *= self._corrections[self._counts - 1, None]
        sizes = errors[0] + 1e-6 * errors[0].max() + 1e-300
        return int(self._counts[(errors / sizes).sum(axis=1).argmin()])


def _groups_of_terms(inputs: int, runs: int, highest: int) -> Iterator[Int[NDArray, "term input"]]:
    """Degree by degree: first of each input alone, and then the mixed terms, where they fit in."""
    room, axes = min(runs / 2, max(_MOST_TERMS, 2 * inputs + 1)) - 1, np.eye(inputs, dtype=int)
    yield np.zeros((1, inputs), int)
    for degree in range(1, highest + 1):
        if not 0 < inputs <= room:
            return
        yield degree * axes
        room -= inputs
        if 0 < (mixed := math.comb(inputs + degree - 1, degree) - inputs) <= room:
            terms = np.array(list(map(sum, combinations_with_replacement(axes, degree))))
            yield terms[terms.max(axis=1) < degree]
            room -= mixed

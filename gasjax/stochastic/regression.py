"""A polynomial that fits scattered runs best, where no sparse grid has one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING

import numpy as np

from .distributions import Distribution
from .polynomials import products
from .surrogate import Surrogate, blocks

if TYPE_CHECKING:
    from jaxtyping import Float, Int
    from numpy.typing import NDArray

_HIGHEST, _MOST_TERMS = 12, 256
_JUDGES = 256  # outputs on which the degree is chosen
_RIDGE = 1e-9


def fit(
    laws: Sequence[Distribution],
    points: Float[NDArray, "run input"],
    weights: Float[NDArray, " run"],
    values: Float[NDArray, "run output"],
) -> tuple[Surrogate, Float[NDArray, " output"]]:
    """By weighted least squares, with the degree that best predicts runs that are left out.

    Also gives the root mean square of those misses.
    """
    roots, centre = np.sqrt(weights / weights.sum())[:, None], values[0]
    judges = roots * (
        values[:, :: 1 + len(centre) // _JUDGES] - centre[:: 1 + len(centre) // _JUDGES]
    )
    sizes = np.linalg.norm(judges - roots * (roots.T @ judges), axis=0)
    judges /= sizes + 1e-6 * sizes.max() + 1e-300

    def operators(degrees: NDArray) -> tuple[NDArray, NDArray]:
        """From the weighted values to the coefficients, and to the misses."""
        table = roots * products(laws, degrees, points).T
        inverse = np.linalg.solve(table.T @ table + _RIDGE * np.eye(len(degrees)), table.T)
        left = np.eye(len(table)) - table @ inverse
        return inverse, left / np.maximum(np.diag(left), 1e-6)[:, None]

    degrees = min(
        _candidates(len(laws), len(points)),
        key=lambda own: np.linalg.norm(operators(own)[1] @ judges, axis=0).sum(),
    )
    to_terms, to_misses = (one * roots.T for one in operators(degrees))
    coefficients, misses = np.empty((len(degrees), len(centre))), np.empty(len(centre))
    for outputs in blocks(len(centre), 8 * len(points)):
        departures = values[:, outputs] - centre[outputs]
        coefficients[:, outputs] = to_terms @ departures
        missed = to_misses.astype(np.float32) @ departures.astype(np.float32)
        misses[outputs] = np.sqrt(np.einsum("ro,ro->o", missed, missed))
    coefficients[0] += centre
    return Surrogate(tuple(laws), degrees, coefficients), misses


def _candidates(inputs: int, runs: int) -> Iterator[Int[NDArray, "term input"]]:
    """Degree by degree: first of each input alone, and then with the mixed terms."""
    most, axes = min(runs / 2, max(_MOST_TERMS, inputs + 1)), np.eye(inputs, dtype=int)
    yield (mixed := np.zeros((1, inputs), int))
    whole = 0
    for degree in range(1, _HIGHEST + 1):
        pure = np.vstack([mixed, *(k * axes for k in range(whole + 1, degree + 1))])
        if len(pure) > most:
            return
        yield pure
        if math.comb(inputs + degree, degree) <= most:
            choices = combinations_with_replacement(axes, degree)
            mixed, whole = np.vstack([mixed, *map(sum, choices)]), degree
            yield mixed

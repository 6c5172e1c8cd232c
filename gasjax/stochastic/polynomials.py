"""Orthonormal polynomials of the inputs, each with a positive leading coefficient."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from .distributions import Beta, Distribution, Empirical, Normal, Occurrence, Triangular, Uniform

if TYPE_CHECKING:
    from jaxtyping import Float, Int
    from numpy.typing import NDArray


def polynomials(law: Distribution, y: Float[NDArray, " n"], count: int) -> Float[NDArray, "k n"]:
    """The polynomials of degree 0 to `count` − 1 at `y`."""
    if isinstance(law, Occurrence):
        return _of_occurrence(law.probability, y, count)
    diagonal, beside = _recurrence(law, count)
    x = (y - law.mean) / law.std
    table = np.ones((count, len(x)))
    for k in range(count - 1):
        before = beside[k - 1] * table[k - 1] if k else 0.0
        table[k + 1] = ((x - diagonal[k]) * table[k] - before) / beside[k]
    return table


def _of_occurrence(chance: float, y: Float[NDArray, " n"], count: int) -> Float[NDArray, "k n"]:
    """A constant, whether it happens, and then polynomials in its time."""
    when = polynomials(Uniform(0, 1), np.minimum(y, 1), count)
    if chance == 1:
        return when
    whether = ((y < 1) - chance) / np.sqrt(chance * (1 - chance))
    return np.vstack([when[:1], whether, when[1:] * (y < 1) / np.sqrt(chance)])[:count]


def products(
    laws: Sequence[Distribution], degrees: Int[NDArray, "term input"], y: Float[NDArray, "n input"]
) -> Float[NDArray, "term n"]:
    """For each row of `degrees`, the product of the inputs' polynomials at `y`."""
    table = np.ones((len(degrees), len(y)))
    for law, degree, column in zip(laws, degrees.T, y.T, strict=True):
        rows = np.flatnonzero(degree)
        if rows.size:
            table[rows] *= polynomials(law, column, int(degree.max()) + 1)[degree[rows]]
    return table


def reach(law: Distribution) -> tuple[float, float]:
    """The support, without the tails that no polynomial of ours can feel."""
    low, high = law.support
    return max(low, law.mean - 80 * law.std), min(high, law.mean + 80 * law.std)


@lru_cache(maxsize=1024)
def _recurrence(law: Distribution, count: int) -> tuple[NDArray, NDArray]:
    """a and b in x p[k] = b[k] p[k+1] + a[k] p[k] + b[k−1] p[k−1], for x = (y − mean) / std."""
    k = np.arange(1.0, count)
    if isinstance(law, Uniform):
        return np.zeros_like(k), k * np.sqrt(3 / (4 * k**2 - 1))
    if isinstance(law, Normal):
        return np.zeros_like(k), np.sqrt(k)
    y, weights = _discretise(law)
    x = (y - law.mean) / law.std
    diagonal, beside = np.zeros_like(k), np.zeros_like(k)
    previous, current = np.zeros_like(x), np.sqrt(weights / weights.sum())
    for j in range(count - 1):  # Stieltjes' procedure
        diagonal[j] = x @ current**2
        following = (x - diagonal[j]) * current - beside[j - 1] * previous
        beside[j] = np.linalg.norm(following)
        previous, current = current, following / beside[j]
    return diagonal, beside


@lru_cache(maxsize=256)
def _discretise(law: Distribution) -> tuple[NDArray, NDArray]:
    """Points and weights that integrate the polynomials' products to rounding error."""
    low, high = reach(law)
    if isinstance(law, Empirical):
        x, weights = np.polynomial.legendre.leggauss(16)
        widths = np.diff(law.levels)[:, None]
        u = np.array(law.levels)[:-1, None] + widths * (x + 1) / 2
        return law.quantile(u.ravel()), (widths * weights).ravel()
    if isinstance(law, Beta) and min(law.a, law.b) < 20:  # not smooth enough at its ends
        from scipy.special import roots_jacobi

        x, weights = roots_jacobi(128, law.b - 1, law.a - 1)
        return law.low + (law.high - law.low) * (x + 1) / 2, weights
    corners = [low, law.mode, high] if isinstance(law, Triangular) else np.linspace(low, high, 13)
    x, weights = _gauss_legendre()
    pieces = [(start, end - start) for start, end in pairwise(corners) if end > start]
    y = np.concatenate([start + width * (x + 1) / 2 for start, width in pieces])
    log_density = law._log_density(y)
    density = np.exp(log_density - log_density.max())
    return y, density * np.concatenate([width * weights for _, width in pieces])


@cache
def _gauss_legendre() -> tuple[NDArray, NDArray]:
    return np.polynomial.legendre.leggauss(96)

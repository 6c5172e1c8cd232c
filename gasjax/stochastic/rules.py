"""Nested points for one input: Clenshaw–Curtis if it is uniform, weighted Leja otherwise."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from .distributions import Distribution, Uniform
from .polynomials import polynomials, reach

if TYPE_CHECKING:
    from jaxtyping import Float
    from numpy.typing import NDArray


def sizes(law: Distribution) -> tuple[int, ...]:
    """The count of points on each level."""
    if isinstance(law, Uniform):
        return 1, 3, 5, 9, 17, 33, 65, 129
    # Leja points reach further into the tails with every level, so they grow more slowly.
    return 1, 3, 5, 7, 11, 17, 27, 41


@lru_cache(maxsize=256)
def nodes(law: Distribution) -> Float[NDArray, " point"]:
    """The points of all levels, in the order in which they join. The first is the mean."""
    return _clenshaw_curtis(law) if isinstance(law, Uniform) else _leja(law)


@lru_cache(maxsize=1024)
def surplus_operator(law: Distribution, level: int) -> Float[NDArray, "degree point"]:
    """From the values on `level` to the coefficients that it adds to the level below."""
    operator = _interpolation(law, sizes(law)[level])
    if level:
        below = sizes(law)[level - 1]
        operator[:below, :below] -= _interpolation(law, below)
    return operator


def _interpolation(law: Distribution, count: int) -> NDArray:
    table = polynomials(law, nodes(law)[:count], count).T
    scale = np.linalg.norm(table, axis=1)  # rows in a tail are larger by many powers of ten
    return np.linalg.inv(table / scale[:, None]) / scale


def _clenshaw_curtis(law: Uniform) -> NDArray:
    inner = [-np.cos(np.pi * np.arange(1, n, 2) / (n - 1)) for n in sizes(law)[2:]]
    half = (law.high - law.low) / 2
    return np.concatenate([[law.mean, law.low, law.high], law.mean + half * np.concatenate(inner)])


def _leja(law: Distribution) -> NDArray:
    """Each point maximises √density times the product of its distances from the earlier ones."""
    low, high = reach(law)
    count = 8000
    candidates = (low + high) / 2 - (high - low) / 2 * np.cos(
        np.pi * (np.arange(count) + 0.5) / count
    )
    score = law._log_density(candidates) / 2
    # Mirrored pairs integrate every odd term exactly.
    symmetric = np.allclose(score, score[::-1], atol=1e-6)
    chosen = [law.mean]
    while len(chosen) < sizes(law)[-1]:
        with np.errstate(divide="ignore"):
            score = score + np.log(np.abs(candidates - chosen[-1]))
        if not symmetric:
            chosen.append(candidates[score.argmax()])
        elif len(chosen) % 2:
            chosen.append(candidates[score[: count // 2].argmax()])
        else:
            chosen.append(2 * law.mean - chosen[-1])
    return np.array(chosen)

"""Samples of each series' minimum and maximum over time.

Extremes have kinks in the inputs, so the histories are interpolated and the extremes are
taken afterwards. Single precision is used for the departure from a series' extreme mean only.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .polynomials import products
from .surrogate import Surrogate, as_points, blocks

if TYPE_CHECKING:
    from jaxtyping import Float
    from numpy.typing import ArrayLike, NDArray

RANK_RTOL = 1e-4  # a history may be compressed by this share of its largest deviation
RIVALS = 6  # times against which the others are tested
CACHE = 2**18  # numbers in a product that is reduced at once
KEPT = 2**25  # values of terms; more are computed anew whenever they are needed


class Terms:
    """A surrogate's terms at some points, to be shared by all surrogates with the same terms."""

    def __init__(self, surrogate: Surrogate, y: ArrayLike) -> None:
        self._laws, self._degrees = surrogate.distributions, surrogate.degrees
        self._points = as_points(y, len(self._laws))
        self.count = len(self._points)
        self._kept = list(self._tables()) if self.count * len(self._degrees) <= KEPT else None

    def __iter__(self) -> Iterator[tuple[slice, Float[NDArray, "term point"]]]:
        """One block of points after another."""
        return iter(self._kept or self._tables())

    @cached_property
    def bound(self) -> Float[NDArray, " term"]:
        """The greatest size of each term."""
        bound = np.zeros(len(self._degrees))
        for _, table in self:
            bound = np.maximum(bound, np.abs(table).max(axis=1))
        return bound

    def _tables(self) -> Iterator[tuple[slice, NDArray]]:
        for rows in blocks(self.count, len(self._degrees)):
            yield rows, products(self._laws, self._degrees, self._points[rows]).astype(np.float32)


def minima(surrogate: Surrogate, terms: Terms) -> Float[NDArray, "n series"]:
    """For outputs arranged [series, time], each series' least value at each point."""
    return _least(surrogate, terms, 1.0)


def maxima(surrogate: Surrogate, terms: Terms) -> Float[NDArray, "n series"]:
    """For outputs arranged [series, time], each series' greatest value at each point."""
    return -_least(surrogate, terms, -1.0)


def histories(surrogate: Surrogate) -> Float[NDArray, "term series time"]:
    if surrogate.mean.ndim != 2:
        raise ValueError(
            f"The outputs have shape {surrogate.mean.shape}. "
            "Arrange them with surrogate.reshape(series, times)."
        )
    return surrogate.coefficients


def _least(surrogate: Surrogate, terms: Terms, sign: float) -> NDArray:
    coefficients = histories(surrogate)
    offsets = (sign * coefficients[0]).min(axis=1)
    factors = []
    for series, offset in enumerate(offsets):
        history = sign * coefficients[:, series].T
        history[:, 0] -= offset
        factors.append(_compress(_contenders(history, terms.bound)))

    least = np.empty((len(offsets), terms.count))
    for rows, table in terms:
        for result, (history, projection) in zip(least[:, rows], factors, strict=True):
            basis = table if projection is None else projection @ table
            step = max(64, CACHE // len(history))
            for start in range(0, len(result), step):
                result[start : start + step] = (history @ basis[:, start : start + step]).min(
                    axis=0
                )
    return least.T + offsets


def _contenders(history: Float[NDArray, "time term"], bound: Float[NDArray, " term"]) -> NDArray:
    """Drop the times that lie above some other time wherever |terms| ≤ `bound`."""
    tested = np.zeros(len(history), bool)
    for attempt in range(RIVALS):
        if tested.all():
            break
        # Rivals that are low on average take turns with those that are low at worst.
        height = history[:, 0] + attempt % 2 * (np.abs(history[:, 1:]) @ bound[1:])
        rival = np.where(tested, np.inf, height).argmin()
        gap = history - history[rival]
        keep = gap[:, 0] < np.abs(gap[:, 1:]) @ bound[1:]
        keep[rival] = tested[rival] = True
        history, tested = history[keep], tested[keep]
    return history


def _compress(history: Float[NDArray, "time term"]) -> tuple[NDArray, NDArray | None]:
    """Write `history` as a product of two thin matrices, if that saves work."""
    times, terms = history.shape
    worthwhile = times * terms // (2 * (times + terms))
    if worthwhile >= 16:
        rest = history[:, 1:].copy()
        allowed = RANK_RTOL * np.linalg.norm(rest, axis=1).max()
        basis = np.zeros((0, terms - 1))
        while len(basis) < worthwhile:
            norms = np.linalg.norm(rest, axis=1)
            if norms.max() <= allowed:
                projection = np.zeros((len(basis) + 1, terms))
                projection[0, 0], projection[1:, 1:] = 1.0, basis
                return (history @ projection.T).astype(np.float32), projection.astype(np.float32)
            # Take in the worst of every stretch of time: neighbours are much alike.
            worst = [part[norms[part].argmax()] for part in np.array_split(np.arange(times), 8)]
            _, lengths, fresh = np.linalg.svd(rest[worst], full_matrices=False)
            fresh = fresh[lengths > allowed / 2]
            rest -= rest @ fresh.T @ fresh
            basis = np.concatenate([basis, fresh])
    return history.astype(np.float32), None

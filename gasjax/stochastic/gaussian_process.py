"""Gaussian-process regression (kriging) with a Matérn kernel, which follows kinks.

Its distances are learnt: they count only along the directions in which the runs bend.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from jaxtyping import Float
    from numpy.typing import NDArray

_TREND = 1e3  # the variance of the linear part, over the kernel's
# The scales of distance that are tried in turn, each with the noise that it allows.
_SCALES = ((0.5, 1e-8), (0.5, 1e-8), (2.0, 1e-6))
_PATTERNS = 8  # of the outputs, from which the directions are learnt
_GLOBAL = 0.1  # of the mean miss, which is expected even where the neighbours have none
_BLOCK = 2**16  # distances at a time, which stay in the processor's cache
_THREADS = 2  # more would only wait for the interpreter


class _Fit(NamedTuple):
    metric: Float[NDArray, "feature axis"]
    weights: Float[NDArray, "run output"]
    misses: Float[NDArray, "run output"]  # of each run, if it is left out


class GaussianProcess:
    """Predicts outputs from features that are of size 1, and how far it is likely to miss."""

    def __init__(
        self,
        features: Float[NDArray, "run feature"],
        values: Float[NDArray, "run output"],
        learn: bool = True,
    ) -> None:
        self._features, self._trend = features, _with_ones(features)
        self._centre, spread = values.mean(axis=0), values.std(axis=0)
        self._unit = np.maximum(spread, 1e-9 * np.abs(self._centre) + 1e-300)
        scaled, count = (values - self._centre) / self._unit, features.shape[1]
        scaled[:, spread < self._unit] = 0  # rounding
        fits = [self._solve(scaled, _SCALES[0][0] * np.eye(count) / np.sqrt(count), _SCALES[0][1])]
        for scale, noise in _SCALES if learn else ():
            fits.append(self._solve(scaled, scale * self._directions(fits[-1], scaled), noise))
        self._fit = min(fits, key=lambda fit: np.abs(fit.misses).mean())
        self._squares = _squares_to(places := features @ self._fit.metric)
        apart = self._squares(places)
        np.fill_diagonal(apart, np.inf)
        nearest = apart.min(axis=1)
        self._near, self._far = np.quantile(nearest, [0.5, 0.95]) + 1e-12
        self._sizes = (np.abs(self._fit.misses) * self._unit).astype(np.float32)
        # What the others predict for each run.
        self.held_out = values - self._fit.misses * self._unit, self._doubt(apart)

    def __call__(
        self, features: Float[NDArray, "n feature"]
    ) -> tuple[Float[NDArray, "n output"], Float[NDArray, "n output"]]:
        """The predictions, and the mean sizes of their misses."""
        weights = self._fit.weights
        trend = _TREND * self._trend.T @ weights
        values = trend[0] + features @ trend[1:]
        doubts, step = np.empty(values.shape, np.float32), max(_BLOCK // len(weights), 16)

        def predict(start: int) -> None:
            rows = slice(start, start + step)
            squares = self._squares(features[rows] @ self._fit.metric)
            doubts[rows] = self._doubt(squares)
            values[rows] += _matern(squares) @ weights

        with ThreadPoolExecutor(_THREADS) as pool:
            list(pool.map(predict, range(0, len(features), step)))
        return self._centre + self._unit * values, doubts

    def _doubt(self, squares: Float[NDArray, "n run"]) -> Float[NDArray, "n output"]:
        """The misses of the nearest runs, and more where all are far."""
        closeness = squares.astype(np.float32)
        nearest = closeness.min(axis=1, keepdims=True)
        closeness += np.float32(self._near)
        np.divide(nearest + np.float32(self._near), closeness, out=closeness)
        closeness *= closeness * closeness
        local = closeness @ self._sizes / closeness.sum(axis=1, keepdims=True)
        remote = np.sqrt(np.maximum(nearest / np.float32(self._far), 1))
        return (local + _GLOBAL * self._sizes.mean(axis=0)) * remote

    def _solve(self, values: NDArray, metric: NDArray, noise: float) -> _Fit:
        places = self._features @ metric
        gram = _matern(_squares_to(places)(places)) + _TREND * self._trend @ self._trend.T
        # The matrix is nearly singular, so the inverse times the values would lose most digits.
        ones = np.eye(len(gram))
        solved = np.linalg.solve(gram + noise * ones, np.hstack([ones, values]))
        inverse, weights = np.split(solved, [len(gram)], axis=1)
        return _Fit(metric, weights, weights / np.diag(inverse)[:, None])

    def _directions(self, fit: _Fit, values: NDArray) -> Float[NDArray, "feature axis"]:
        """A metric from the scatter of the fit's gradients, and a little from their mean."""
        weights = fit.weights @ np.linalg.svd(values, full_matrices=False)[2][:_PATTERNS].T
        places = self._features @ fit.metric
        distances = np.sqrt(_squares_to(places)(places))
        slopes = -(1 + distances) * np.exp(-distances) / 3
        gradients = [
            ((slopes @ own)[:, None] * places - slopes @ (own[:, None] * places)) @ fit.metric.T
            + _TREND * own @ self._features
            for own in weights.T
        ]
        means = np.mean(gradients, axis=1)
        bends = (gradients - means[:, None]).reshape(-1, len(fit.metric))
        shares = [one / (np.trace(one) + 1e-300) for one in (bends.T @ bends, means.T @ means)]
        sizes, axes = np.linalg.eigh(0.8 * shares[0] + 0.2 * shares[1])
        return axes * np.sqrt(np.maximum(sizes, 0) + 1e-4)


def _with_ones(features: NDArray) -> NDArray:
    return np.column_stack([np.ones(len(features)), features])


def _squares_to(places: NDArray) -> Callable[[NDArray], NDArray]:
    """The squared distances from any other places to each of these."""
    right = np.column_stack([-2 * places, np.ones(len(places)), np.square(places).sum(axis=1)])

    def squares_from(others: NDArray) -> NDArray:
        left = np.column_stack([others, np.square(others).sum(axis=1), np.ones(len(others))])
        squares = left @ right.T
        return np.abs(squares, out=squares)

    return squares_from


def _matern(squares: NDArray) -> NDArray:
    """With ν = 5/2. It overwrites the squared distances."""
    distances = np.sqrt(squares)
    squares *= 1 / 3
    squares += distances
    squares += 1
    squares *= np.exp(np.negative(distances, out=distances), out=distances)
    return squares

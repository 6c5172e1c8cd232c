"""The probability that a limit is broken at each time, by the estimator of the whole day's.

Where a solution ends, the margins jump. So they are learnt from the other runs alone, and the
candidates that are predicted to fail are a stratum of their own.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .estimator import SURE, Estimates, Estimator, chance_of_a_miss, within_reach
from .predictors import predict
from .sampling import CONFIDENT, REPLICATES, SURE_STUDENT
from .surrogate import blocks

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int
    from numpy.typing import NDArray

_MOST_PREDICTED, _LEFT_OVER = 48, 1e-3  # times that stand for all; the share that they may leave
_SOME = 4096  # candidates from which the errors are estimated
_CACHED = 16  # so much smaller than usual are blocks that stay in the processor's cache


class ByTime(NamedTuple):
    """Of one limit."""

    found: Estimates
    of_grid: Float[NDArray, " time"]  # the error that those of the margins add
    predictor: _Predictor
    of_failures: Float[NDArray, " point"]  # the doubt that comes of those

    def doubt(self, times: Bool[NDArray, " time"]) -> Float[NDArray, " point"]:
        """For each candidate, the largest chance of a miss at these times."""
        own, doubt = self.predictor, self.of_failures.copy()
        terms = (own.terms / own.misses)[:, times[own.times]]
        for rows in blocks(len(own.points), terms.shape[1]):
            nearest = np.abs(own.table[rows] @ terms).min(axis=1, initial=SURE)
            doubt[own.points[rows]] += chance_of_a_miss(nearest)
        return doubt


def by_time(
    estimator: Estimator,
    limits: Sequence[int],
    known: Int[NDArray, " known"],
    margins: Float[NDArray, "known limit time"],
    broken: Bool[NDArray, "run limit time"],
    errors: Float[NDArray, "limit time"],
) -> list[ByTime]:
    """Of these `limits`, which are events of the estimator.

    The `margins` of the `known` runs are learnt from, and all runs correct what that predicts.
    `errors` are how far the grid may put the margins off.
    """
    flat, (count, times) = margins.reshape(len(margins), -1), errors.shape
    in_reach, failures = within_reach(flat + errors.ravel()), _Stratum.of(estimator)
    suspects = [estimator.suspects(k, own.max()) for k, own in zip(limits, errors, strict=True)]
    suspects = [own[~failures.points[own]] for own in suspects]
    everyone, centre = np.unique(np.concatenate(suspects)), flat.mean(axis=0)
    chosen, shares = _skeleton((flat - centre) * in_reach)
    learnt, guesses = estimator.numbers[known], np.zeros((len(everyone), 0), np.float32)
    if chosen.size and everyone.size:
        smooth = np.full(len(chosen), estimator.tries_polynomials)
        runs = learnt, estimator.run_weights[known], (flat - centre)[:, chosen]
        guesses = predict(estimator.candidates, *runs, smooth, everyone).values.astype(np.float32)

    found = []
    for k in range(count):
        when = np.flatnonzero(in_reach[k * times : (k + 1) * times])
        own = guesses[np.searchsorted(everyone, suspects[k])]
        terms = np.vstack([shares[: own.shape[1], k * times + when], centre[k * times + when]])
        table = np.column_stack([own, np.ones(len(own))]).astype(np.float32)
        predictor = _Predictor(suspects[k], when, table, terms.astype(np.float32))
        predictor = predictor.judged(learnt, margins[:, k])
        found.append(_of_limit(estimator, failures, predictor, broken[:, k], errors[k]))
    return found


class _Predictor(NamedTuple):
    """The margins of some candidates at some times, as a product. All others are below zero."""

    points: Int[NDArray, " suspect"]
    times: Int[NDArray, " near"]
    table: Float[NDArray, "suspect term"]
    terms: Float[NDArray, "term near"]
    misses: Float[NDArray, " #near"] = np.ones(1)  # the sizes to expect

    def __call__(self, rows: NDArray | slice) -> Float[NDArray, "row near"]:
        return self.table[rows] @ self.terms

    def judged(self, learnt: Int[NDArray, " run"], truth: Float[NDArray, "run time"]) -> _Predictor:
        """With the misses of those runs that are among its points."""
        _, rows, runs = np.intersect1d(self.points, learnt, True, return_indices=True)
        truth = truth[:, self.times]
        misses = np.abs(self(rows) - truth[runs]).mean(axis=0) if runs.size else truth.std(axis=0)
        return self._replace(misses=misses + np.float32(1e-12))


class _Stratum(NamedTuple):
    """The candidates that are predicted to fail."""

    points: Bool[NDArray, " point"]
    doubt: Float[NDArray, " point"]
    by_set: Float[NDArray, " replicate"]  # its share of all outcomes, as each has it
    sizes: Float[NDArray, "2 2"]  # of its doubt and of itself: in chance, and in leverage

    @classmethod
    def of(cls, estimator: Estimator) -> _Stratum:
        fails, doubt = estimator.guess(-1), estimator.doubt(-1)
        members = np.flatnonzero(fails)
        by_set = np.bincount(members % REPLICATES, estimator.chances[members], REPLICATES)
        sizes = [
            [one @ doubt, one @ fails] for one in (estimator.chances, estimator.variance_weights)
        ]
        return cls(fails, doubt, REPLICATES * by_set, np.array(sizes))


def _of_limit(
    estimator: Estimator,
    failures: _Stratum,
    predictor: _Predictor,
    broken: Bool[NDArray, "run time"],
    errors: Float[NDArray, " time"],
) -> ByTime:
    points, near, chances = predictor.points, predictor.times, estimator.chances[predictor.points]
    in_set = (REPLICATES * chances * (points % REPLICATES == np.c_[:REPLICATES])).astype(np.float32)
    sets = np.zeros((REPLICATES, len(errors)))
    for rows in blocks(len(points), _CACHED * len(near)):
        sets[:, near] += in_set[:, rows] @ (predictor(rows) > 0)

    _, rows, runs = np.intersect1d(points, estimator.numbers, True, return_indices=True)
    residuals, guessed = broken.astype(np.float32), predictor(rows)
    residuals[np.ix_(runs, near)] -= guessed > 0
    # A wrong guess shows that misses as large as itself occur. Beyond the guesses, all is open.
    in_stratum = failures.points[estimator.numbers]
    unforeseen = (residuals != 0) & ~(in_stratum | (estimator.runs.margins[:, -1] > 0))[:, None]
    largest = np.max(np.abs(guessed), axis=0, where=unforeseen[np.ix_(runs, near)], initial=0.0)
    predictor = predictor._replace(misses=np.maximum(predictor.misses, largest / CONFIDENT))
    unforeseen[np.ix_(runs, near)] = False

    shares = np.full(len(errors), 0.5)  # of the stratum that has broken the limit
    if in_stratum.any():
        shares = np.average(broken[in_stratum], axis=0, weights=estimator.run_weights[in_stratum])
    residuals[in_stratum] -= shares
    variances = shares * (1 - shares) + 1 / (in_stratum.sum() + 4)
    doubted, expected = (unsure + fails * variances for unsure, fails in failures.sizes)
    doubted += unforeseen.any(axis=0)
    sets += np.outer(failures.by_set, shares)
    of_failures = failures.doubt + failures.points * variances.max()

    some, scale = predictor(slice(_SOME)), max(len(points) / _SOME, 1.0)
    weights = scale * np.array(
        [chances[:_SOME], estimator.variance_weights[points[:_SOME]]], np.float32
    )
    for total, own in zip(
        (doubted, expected), weights @ chance_of_a_miss(some / predictor.misses), strict=True
    ):
        total[near] += own
    of_grid = np.zeros(len(errors))
    of_grid[near] = weights[0] @ (np.abs(some) < errors[near].astype(np.float32)) / 2

    added, of_runs = estimator.corrected(residuals, doubted, expected)
    scatter = SURE_STUDENT * sets.std(axis=0, ddof=1) / np.sqrt(REPLICATES)
    values = np.clip(sets.mean(axis=0) + added, 0, 1)
    return ByTime(Estimates(values, of_runs, scatter), of_grid, predictor, of_failures)


def _skeleton(
    table: Float[NDArray, "run column"],
) -> tuple[Int[NDArray, " chosen"], Float[NDArray, "chosen column"]]:
    """An interpolative decomposition: a few columns, and the shares of them that make up all."""
    rest = table.astype(float)
    chosen: list[int] = []
    squares = np.einsum("rc,rc->c", rest, rest)
    least = _LEFT_OVER**2 * squares.max(initial=0.0) + 1e-24
    while len(chosen) < min(_MOST_PREDICTED, len(table) // 2) and squares.max() > least:
        chosen.append(int(squares.argmax()))
        direction = rest[:, chosen[-1]] / np.sqrt(squares.max())
        rest -= np.outer(direction, direction @ rest)
        squares = np.einsum("rc,rc->c", rest, rest)
    return np.array(chosen, int), np.linalg.pinv(table[:, chosen].astype(float)) @ table

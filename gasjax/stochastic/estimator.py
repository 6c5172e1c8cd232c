"""The control-variate estimator of probabilities and means.

A predictor guesses the outcome of every candidate sample. Some candidates are run, the more surely
the more their guess is in doubt. What those show to be wrong is added, weighted by the inverse of
that chance (Horvitz and Thompson, 1952). So a poor predictor costs runs, but causes no bias. With
candidates that are drawn round design points, this is importance sampling. Errors are at 99 %.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .candidates import Candidates
from .gaussian_process import GaussianProcess
from .predictors import predict
from .sampling import CONFIDENT, REPLICATES, SURE_STUDENT

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int
    from numpy.typing import NDArray

_MOST_LEARNT = 1024  # runs, by the predictor
_SURPRISE = 0.02  # a miss that was less likely than this shows doubts to be too small
SURE = 12.0  # a prediction is certain if it is so many of its expected errors away from zero
_AIM = 0.7  # of the variance that is allowed, so that most rounds are the last
_FEWEST_NEW = 16


class Observed(NamedTuple):
    """What runs show. Something happens where its margin is above zero.

    A margin is infinite if only its sign is known, and NaN if it is only known not to happen. The
    last is that of a run without a result, whose amounts are NaN.
    """

    inputs: Float[NDArray, "run input"]
    margins: Float[NDArray, "run margin"]
    amounts: Float[NDArray, "run amount"]

    def taken(self, rows: NDArray | slice) -> Observed:
        return Observed(*(part[rows] for part in self))


class Estimates(NamedTuple):
    values: Float[NDArray, " n"]
    of_runs: Float[NDArray, " n"]  # the error that more runs would lessen
    of_candidates: Float[NDArray, " n"]  # and that more points would

    @property
    def errors(self) -> Float[NDArray, " n"]:
        return np.hypot(self.of_runs, self.of_candidates)


@dataclass(frozen=True, eq=False)
class Estimator:
    """Point i is run if i is below its `depth`. The points are scrambled, so any order is a random
    one, and its inclusion probability is the depth over their count."""

    candidates: Candidates
    events: Sequence[Sequence[int]]  # each happens if any of these margins is above zero
    depths: Float[NDArray, " point"]
    numbers: Int[NDArray, " run"]  # of the points that were run
    runs: Observed
    tries_polynomials: bool

    @classmethod
    def begin(
        cls,
        candidates: Candidates,
        events: Sequence[Sequence[int]],
        nothing: Observed,
        tries_polynomials: bool = True,
    ) -> Estimator:
        """Without any run. `nothing` has the shapes of those to come."""
        depths, numbers = np.zeros(len(candidates)), np.zeros(0, int)
        return cls(candidates, events, depths, numbers, nothing, tries_polynomials)

    def due(self, depths: NDArray) -> Int[NDArray, " new"]:
        """The points that these depths add."""
        numbers = np.arange(len(self.depths))
        return np.flatnonzero((self.depths <= numbers) & (numbers < depths))

    def extended(self, depths: NDArray, runs: Observed) -> Estimator:
        """With all `runs` so far, of which the last are those of the points that were `due`."""
        numbers, deeper = np.append(self.numbers, self.due(depths)), np.maximum(self.depths, depths)
        deeper = np.minimum(deeper, len(deeper))
        return replace(self, depths=deeper, numbers=numbers, runs=runs)

    def enlarged(self, factor: int) -> Estimator:
        """None of the new points is run, and only the least depth is sure to hold for them."""
        candidates = self.candidates.enlarged(factor)
        new = np.full(len(candidates) - len(self.depths), self.depths.min())
        return replace(self, candidates=candidates, depths=np.append(self.depths, new))

    def stratified(self, event: int) -> Estimator:
        """With the candidates weighted to stand more evenly across that event's edge."""
        near, margins, *_ = self._forecast
        top = margins[np.isin(near, self.events[event])].max(axis=0)
        other = replace(self, candidates=self.candidates.stratified(top))
        vars(other)["_forecast"] = self._forecast
        return other

    def tails(self, directions: Float[NDArray, "direction feature"]) -> Float[NDArray, " point"]:
        """Depths that run the last point along each direction, and ever fewer before it."""
        depths = np.zeros(size := len(self.depths))
        for along in directions @ self.candidates.features.T:
            last = np.argpartition(-along, size // 64)[: size // 64]
            last = last[np.argsort(-along[last])]
            depths[last] = np.maximum(depths[last], size / np.arange(1, len(last) + 1))
        return depths

    @cached_property
    def run_weights(self) -> Float[NDArray, " run"]:
        """The share of all outcomes that each run stands for."""
        return self.candidates.weights[self.numbers] / self.depths[self.numbers]

    @cached_property
    def probabilities(self) -> Estimates:
        found = np.zeros((3, len(self.events)))
        for event, members in enumerate(self.events):
            if (verdict := self._verdict(members)) is not None:
                guess, residuals, doubt = verdict
                guessed, _, of_candidates = self._total(guess, 0 * residuals)
                # All sets may agree by chance, though each is off by a part of a point.
                grain = self.candidates.weights[guess].mean() if guess.any() else 0.0
                added, of_runs = self.corrected(
                    residuals, self.chances @ doubt, self.variance_weights @ doubt
                )
                of_candidates = max(of_candidates, 3 * grain / len(guess))
                found[:, event] = np.clip(guessed + added, 0, 1), of_runs, of_candidates
        return Estimates(*found)

    @cached_property
    def moments(self) -> tuple[Estimates, Float[NDArray, " amount"]]:
        """The amounts' means and standard deviations, over the outcomes that have a result."""
        forecast, void = self._forecast, self.runs.margins.shape[1] - 1
        verdict = self._verdict([void])
        counts = np.ones(len(self.depths), bool) if verdict is None else ~verdict.guess
        counted = ~(self.runs.margins[:, void] > 0)

        def total(guess: NDArray, truth: NDArray, exact: float | None) -> tuple[float, ...]:
            guess = counts * guess
            residuals = np.where(counted, truth, 0) - guess[self.numbers]
            if exact is None or not counts.all():
                return self._total(self.candidates.evened(guess), residuals)
            added, variance = self.horvitz_thompson(residuals)
            return exact + added, CONFIDENT * np.sqrt(variance), 0.0

        share = max(total(np.ones(len(counts)), np.ones(len(counted)), 1.0)[0], 1e-9)
        found = []
        for guess, truth, known in zip(
            forecast.amounts, self.runs.amounts.T, forecast.moments, strict=True
        ):
            mean = total(guess, truth, known and known[0])[0] / share
            _, *errors = total(guess - mean, truth - mean, known and known[0] - mean)
            square = known and known[1] + (known[0] - mean) ** 2
            variance = total((guess - mean) ** 2, (truth - mean) ** 2, square)[0] / share
            found.append([mean, *np.divide(errors, share), np.sqrt(max(variance, 0.0))])
        *estimates, spread = np.transpose(found)
        return Estimates(*estimates), spread

    @property
    def near(self) -> Int[NDArray, " near"]:
        """The margins that may reach zero."""
        return self._forecast.near

    @property
    def predicted(self) -> tuple[Int[NDArray, " near"], Float[NDArray, "near point"]]:
        """Those, and what they are predicted to be at each candidate."""
        return self._forecast.near, self._forecast.margins

    @property
    def is_smooth(self) -> bool:
        """Whether polynomials predict everything."""
        return self._forecast.is_polynomial

    def horvitz_thompson(self, residuals: Float[NDArray, " run *n"]) -> tuple[NDArray, NDArray]:
        """What the runs add to an expectation, given what they add to their guesses; and the
        variance of that."""
        unsampled = 1 - self.depths[self.numbers] / len(self.depths)
        variance = (unsampled * self.run_weights**2) @ np.square(residuals)
        return self.run_weights @ residuals, variance

    def corrected(
        self, residuals: Float[NDArray, " run *n"], doubted: NDArray, expected: NDArray
    ) -> tuple[NDArray, NDArray]:
        """What the runs add to a probability, and the error that is left.

        The guesses are likely to be wrong on the share `doubted` of all outcomes, and so the
        corrections have the variance `expected`. If that share is less than they scatter, too few
        runs meet it. Then the guesses stand but for the runs themselves, and it is their error.
        """
        added, seen = self.horvitz_thompson(residuals)
        stands = doubted**2 < expected
        errors = np.where(stands, doubted, np.sqrt(np.maximum(seen, expected)))
        return np.where(stands, self.chances[self.numbers] @ residuals, added), CONFIDENT * errors

    def suspects(self, event: int, error: float) -> Int[NDArray, " suspect"]:
        """The candidates for which an event may happen, with margins that are so far off."""
        near, margins, scores, *_ = self._forecast
        rows = np.isin(near, self.events[event])
        return np.flatnonzero(((scores[rows] > -SURE) | (margins[rows] > -error)).any(axis=0))

    def guess(self, event: int) -> Bool[NDArray, " point"]:
        """Where an event is predicted."""
        verdict = self._verdict(self.events[event])
        return np.zeros(len(self.depths), bool) if verdict is None else verdict.guess

    def doubt(self, event: int) -> Float[NDArray, " point"]:
        """The chance that each guess of an event is wrong."""
        verdict = self._verdict(self.events[event])
        return np.zeros(len(self.depths)) if verdict is None else verdict.doubt

    def discretisation_error(self, errors: Float[NDArray, " margin"]) -> Float[NDArray, " event"]:
        """How far errors of that size in the margins can move each probability."""
        near, moves, scaled = self._forecast.near, np.zeros(len(self.events)), self._over(errors)
        touching = self._touching(errors)
        for event, members in enumerate(self.events):
            moves[event] = self.run_weights @ touching[:, list(members)].any(axis=1)
            if (rows := np.isin(near, members)).any():
                top = scaled[rows].max(axis=0)
                moves[event] += self.candidates.weights @ (np.abs(top) < 1) / (2 * len(top))
        return moves

    def discretisation_error_by_margin(
        self, errors: Float[NDArray, " margin"]
    ) -> Float[NDArray, " margin"]:
        """The same for each margin alone."""
        near, moves = self._forecast.near, self.run_weights @ self._touching(errors)
        inside = np.abs(self._over(errors)) < 1
        moves[near] = inside @ self.candidates.weights / (2 * len(self.depths))
        return moves

    def on_the_edge(self, count: int, skip: int) -> Int[NDArray, " chosen"]:
        """Likely points at which margins are near zero, for the most sensitive margins first.

        Another `skip` gives other points.
        """
        margins, weights = self._forecast.margins, self.candidates.weights
        distances = np.abs(margins) / (margins.std(axis=1, keepdims=True) + 1e-30)
        close = distances < 0.05
        waiting = ranked = np.argsort(-(close @ weights / (margins.std(axis=1) + 1e-30))).tolist()
        chosen: list[int] = []
        while ranked and len(chosen) < count:
            row, *waiting = waiting or ranked
            options = np.append(np.flatnonzero(close[row])[:256], distances[row].argmin())
            options = options[weights[options] >= np.median(weights[options])]
            chosen.append(options[(skip * count + len(chosen)) % len(options)])
            waiting = [other for other in waiting if distances[other, chosen[-1]] > 0.5]
        return np.unique(np.array(chosen, int))

    def across_edges(self, widths: dict[int, float], each: int) -> Float[NDArray, " point"]:
        """Depths that run about so many more points across each event's predicted edge.

        Most lie within a few `widths` of it, in probability, however sure the predictor is.
        """
        near, margins, *_ = self._forecast
        depths = np.zeros(size := len(self.depths))
        for event, width in widths.items():
            top = margins[np.isin(near, self.events[event])].max(axis=0)
            order, ranks = np.argsort(-top), np.empty(size)
            ranks[order] = np.cumsum(self.chances[order])
            apart = np.abs(ranks - self.chances @ (top > 0))
            shares = self.chances * (self.depths < size) / (width + apart) ** 1.5
            np.maximum(depths, each * size * shares / (shares.sum() + 1e-300), out=depths)
        return self.depths + depths

    def allocated(
        self, needs: Iterable[tuple[Float[NDArray, " point"], float]], uniform: float, most: int
    ) -> Float[NDArray, " point"]:
        """Depths by Neyman's allocation. They add at most `most` runs, and are `uniform` at least.

        Each need is a `doubt`, and the error that it may cause.
        """
        size, weights = len(self.depths), self.candidates.weights
        wanted = np.full(size, float(uniform))
        for doubt, allowed in needs:
            spread = weights * np.sqrt(doubt)
            room = _AIM * (size * allowed / CONFIDENT) ** 2 + spread @ spread
            np.maximum(wanted, spread * (size * spread.sum() / room), out=wanted)
        factor = 1.0
        while len(self.due(factor * wanted)) < min(_FEWEST_NEW, most) and factor < size:
            factor *= 1.25
        while len(self.due(factor * wanted)) > most:
            factor /= 1.1
        return factor * wanted

    def _touching(self, errors: Float[NDArray, " margin"]) -> Bool[NDArray, "run margin"]:
        """Where a margin that no input takes to zero is within its error of that."""
        touching = (self.runs.margins > -errors) & (errors > 0)
        touching[:, self.near] = False
        return touching

    def _over(self, errors: Float[NDArray, " margin"]) -> Float[NDArray, "near point"]:
        """The margins over their errors. Of those that are known only below zero, that side counts
        twice, and the other not at all."""
        near, margins, *_ = self._forecast
        scaled = margins / np.maximum(errors[near], 1e-20).astype(np.float32)[:, None]
        halved = np.isposinf(self.runs.margins[:, near]).any(axis=0)
        scaled[halved] = np.where(scaled[halved] > 0, 2, scaled[halved] / 2)
        return scaled

    @cached_property
    def chances(self) -> Float[NDArray, " point"]:
        """The share of all outcomes that each candidate stands for."""
        return self.candidates.weights / len(self.depths)

    @cached_property
    def variance_weights(self) -> Float[NDArray, " point"]:
        """What a wrong prediction of each point adds to the variance."""
        return self.chances**2 * (len(self.depths) / np.maximum(self.depths, 1) - 1)

    def _total(self, guess: NDArray, residuals: NDArray) -> tuple[float, float, float]:
        """An expectation, from all points' guesses and what the runs add to theirs; its errors."""
        added, variance = self.horvitz_thompson(residuals)
        sets = (self.candidates.weights * guess).reshape(-1, REPLICATES).mean(axis=0)
        scatter = sets.std(ddof=1) / np.sqrt(REPLICATES)
        return sets.mean() + added, CONFIDENT * np.sqrt(variance), SURE_STUDENT * scatter

    def _verdict(self, members: Sequence[int]) -> _Verdict | None:
        """Of the event that these margins make. None if it is out of reach."""
        near = tuple(np.intersect1d(self.near, members).tolist())
        if near and near not in self._verdicts:
            self._verdicts[near] = self._judged(near)
        return self._verdicts.get(near)

    @cached_property
    def _verdicts(self) -> dict[tuple[int, ...], _Verdict]:
        return {}

    def _judged(self, members: Sequence[int]) -> _Verdict:
        score = self._forecast.scores[np.isin(self.near, members)].max(axis=0)
        guess = score > 0
        happened = (self.runs.margins[:, list(members)] > 0).any(axis=1)
        residuals = happened - 1.0 * guess[self.numbers]
        doubt = chance_of_a_miss(score)
        if self.candidates.centres.any():
            # Or else the common outcomes would outweigh a rare event, however far they are from it.
            doubt *= np.abs(score) < SURE
        if (surprises := (residuals != 0) & (doubt[self.numbers] < _SURPRISE)).any():
            # What they stand for may lie wherever predictions are up to twice as sure.
            alike = np.abs(score) <= 2 * np.abs(score[self.numbers[surprises]]).max()
            share = self.candidates.weights @ alike / len(alike)
            doubt = doubt + alike * self.run_weights[surprises].sum() / share
        return _Verdict(guess, residuals, np.minimum(doubt, 0.5))

    @cached_property
    def _forecast(self) -> _Forecast:
        """Points that were run get the predictions of the other runs."""
        # Most of the predictor's room goes to the runs that were nearest to an edge.
        fair = np.where(self.numbers < _MOST_LEARNT // 4, np.inf, self.depths[self.numbers])
        learnt = np.argsort(-fair, kind="stable")[:_MOST_LEARNT]
        known, near = self.runs.taken(learnt), np.flatnonzero(within_reach(self.runs.margins))
        values, count = np.hstack([known.margins[:, near], known.amounts]), len(near)
        smooth = self.tries_polynomials & np.isfinite(values).all(axis=0)
        values = _completed(self.candidates.features[self.numbers[learnt]], values, count)
        found = predict(
            self.candidates, self.numbers[learnt], self.run_weights[learnt], values, smooth
        )
        margins = np.ascontiguousarray(found.values[:, :count].T, np.float32)
        scores = margins / (found.misses[:, :count].T + np.float32(1e-12))
        moments = [
            (mean, variance) if exact else None
            for mean, variance, exact in zip(*found.moments, found.is_polynomial, strict=True)
        ]
        amounts = found.values[:, count:].T
        return _Forecast(near, margins, scores, amounts, moments[count:], all(moments))


class _Verdict(NamedTuple):
    guess: Bool[NDArray, " point"]  # where an event is predicted
    residuals: Float[NDArray, " run"]  # what the runs add to that
    doubt: Float[NDArray, " point"]  # the chance that a guess is wrong


class _Forecast(NamedTuple):
    near: Int[NDArray, " near"]  # the margins that may reach zero
    margins: Float[NDArray, "near point"]
    scores: Float[NDArray, "near point"]  # those over their likely misses
    amounts: Float[NDArray, "amount point"]
    moments: list[tuple[float, float] | None]  # their means and variances, where those are exact
    is_polynomial: bool


def chance_of_a_miss(scores: Float[NDArray, "*n"]) -> Float[NDArray, "*n"]:
    """That a guess has the wrong sign, if it is so many likely misses away from zero.

    The tail is heavy, since misses at kinks are far from normal.
    """
    return 0.5 * np.square(np.square(3 / (3 + np.abs(scores))))


def within_reach(margins: Float[NDArray, "run margin"]) -> Bool[NDArray, " margin"]:
    """Whether zero is less than three times as far above the median as the largest is."""
    known = np.where(np.isnan(margins), -1e30, np.minimum(margins, 1e30))
    top = known.max(axis=0)
    middle = np.median(np.where(np.isnan(margins), top, known), axis=0)
    return top + 2 * (top - middle) > 0


def _completed(features: NDArray, values: Float[NDArray, "run output"], margins: int) -> NDArray:
    """Gaps are filled by carrying the other runs on, so that they make no jump to learn."""
    filled, gaps = values.copy(), ~np.isfinite(values)
    for gap in np.unique(gaps[:, gaps.any(axis=0)], axis=1).T:
        columns, known = (gaps == gap[:, None]).all(axis=0), np.flatnonzero(~gap)[:256]
        filled[np.ix_(gap, columns)] = 0.0
        if len(known) > 2:
            process = GaussianProcess(features[known], values[np.ix_(known, columns)], learn=False)
            filled[np.ix_(gap, columns)] = process(features[gap])[0]
    own, least = filled[:, :margins], 0.05 * filled[:, :margins].std(axis=0) + 1e-9
    np.maximum(own, least, out=own, where=np.isposinf(values[:, :margins]))
    np.minimum(own, -least, out=own, where=np.isnan(values[:, :margins]))
    return filled


def leading_directions(
    features: Float[NDArray, "run feature"], values: Float[NDArray, "run output"], most: int
) -> Float[NDArray, "direction feature"]:
    """A few directions such that each output rises along one of them, the steepest first."""
    design = np.column_stack([features, np.ones(len(features))])
    slopes = np.linalg.lstsq(design, values, rcond=None)[0][:-1].T
    sizes = np.linalg.norm(slopes, axis=1)
    units = (slopes / (sizes[:, None] + 1e-300))[np.argsort(-sizes)[: (sizes > 1e-6).sum()]]
    chosen = np.zeros((0, features.shape[1]))
    while len(units) and len(chosen) < most:
        chosen = np.vstack([chosen, units[0]])
        units = units[units @ units[0] < 0.85]
    return chosen

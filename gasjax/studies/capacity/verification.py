"""The risk at one flow from fresh samples, and the interval in which the capacity then lies.

The samples are drawn round the design days, and go through the estimator of `uq`. Each of its
candidates has a *room*: the further flow at which its first bound breaks, by its predicted margins
and their slopes. The capacity is a quantile of those.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.ensemble.margins import HELD, cleared
from gasjax.stochastic.candidates import Candidates, occurrences
from gasjax.stochastic.estimator import Estimator, Observed
from gasjax.studies.capacity.first_order import Aim, Reach
from gasjax.studies.capacity.situation import CLOSE, COLLAPSE, Run
from gasjax.studies.capacity.stations import Price
from gasjax.studies.schedules.runs import Controls

_CANDIDATES, _MOST_CANDIDATES = 2**13, 2**17
_FIRST_RUNS, _PER_INPUT, _PER_OUTAGE, _ON_EDGE, _MOST_RUNS = 16, 2, 48, 8, 4096
FINEST = 4.0  # times the relative tolerance: the share of the risk to which that is pursued
_OF_SAMPLES = 0.4  # their share of the tolerance on the capacity
_OF_SHIFT = 0.2  # the share by which the slopes of other days may differ
_ROUNDING = 0.05  # of the tolerance: the least error on either side
_EDGE = 0.2  # of a margin's standard deviation, or of the risk: so near is on the edge
_LEAST_SHARE = 0.02  # of the edge, for which a bound gets a day of its own
_EVENT = 0


class Verdict(NamedTuple):
    """Flows are in kg/s. With a `low` below zero, no flow is known to be safe."""

    flow: float  # at which the samples were run
    low: float
    middle: float
    high: float
    risk: float  # at that flow
    error: float
    risk_at_low: float
    prices: list[Price]
    weakest: tuple[Run, int] | None  # a day, and the bound that is likeliest to break
    is_near: bool  # the capacity is so near that samples there would tell no more
    converged: bool


class _Interval(NamedTuple):
    """Of the further flow."""

    low: float
    middle: float
    high: float
    of_samples: float  # the part of its width that is due to them


def verify(found: Reach, controls: Controls, aim: Aim) -> Verdict:
    check = _Check(found, controls, aim)
    if found.days.shape[1]:
        check.sample()
    return check.verdict()


class _Check:
    def __init__(self, found: Reach, controls: Controls, aim: Aim) -> None:
        self._situation, self._flow, self._days, planes, _ = found
        assert planes
        planes = planes.by_bound(aim)
        self._controls, self._aim, self._planes = controls, aim, planes
        self._slopes = planes.slopes.copy()
        self._errors = np.broadcast_to(self._situation.errors, planes.slopes.shape)
        self._estimator: Estimator | None = None
        self._collapses = [
            k for k, one in enumerate(self._situation.bounds) if one.kind == COLLAPSE
        ]
        (self._middle,) = self._situation.runs(controls, self._flow, self._situation.middle[None])
        self._worst = self._middle.worst if self._middle else np.ones(len(self._slopes))
        # The margins of all runs, and last that of having no solution; and those that are predicted
        self._seen, self._leading = np.zeros((0, len(self._slopes) + 1)), np.zeros(0, int)
        self._found = self._seen  # before any were `cleared`
        self._has_room = True  # for more samples

    def sample(self) -> None:
        """Until their error is small, or it is clear that the capacity lies elsewhere."""
        copula = self._situation.copula
        sudden = occurrences(copula)
        candidates = Candidates.of(copula, _CANDIDATES, self._days)
        nothing = Observed(*(np.zeros((0, width)) for width in (len(sudden), 1, 1)))
        self._estimator = Estimator.begin(candidates, [[0]], nothing, not sudden.any())
        count = _FIRST_RUNS + np.where(sudden, _PER_OUTAGE, _PER_INPUT).sum()
        estimator = self._extended(np.full(len(candidates), float(count)))
        # A kink between two runs can move the edge, so that is run across until it stays.
        while (
            estimator.near.size and not estimator.is_smooth and len(estimator.numbers) < _MOST_RUNS
        ):
            before, error = self._estimated()
            edge = estimator.across_edges({_EVENT: _EDGE * self._aim.risk}, _ON_EDGE)
            estimator = self._extended(edge)
            if abs(self._estimated()[0] - before) <= error / 2:
                break
        while (allowed := self._allowed_error()) < (risk := estimator.probabilities).errors[_EVENT]:
            size, spare = len(estimator.depths), _MOST_RUNS - len(estimator.numbers)
            if risk.of_candidates[_EVENT] > 0.8 * allowed and size < _MOST_CANDIDATES:
                estimator = self._estimator = estimator.enlarged(4)
                continue
            needs = [(estimator.doubt(_EVENT), 0.6 * allowed)]
            depths = estimator.allocated(needs, 0.0, min(len(estimator.numbers), max(spare, 1)))
            if spare <= 0 or not estimator.due(depths).size:
                self._has_room = False
                break
            estimator = self._extended(depths)

    def verdict(self) -> Verdict:
        prices = self._prices()  # which bring the slopes of the days on the edge
        found, risk, error = self._interval(), self._risk()[0], self._estimated()[1]
        doubt = _OF_SHIFT * abs(found.middle) if np.isfinite(found.middle) else 0.0
        spread = doubt + _ROUNDING * self._aim.rtol * self._flow
        low, high = found.low - spread, found.high + spread
        is_near = self._is_near(found)
        # Some bounds come nearer as the flow falls.
        lower = np.minimum(self._slopes, 0.0) * float(np.clip(low, -self._flow, 0.0))
        low = min(low, self._quantile(self._errors + lower, error) - spread, 0.0)
        rooms, chances = self._rooms(lower)
        at_low = chances @ (rooms.min(axis=0) < max(low, -self._flow)) + self._added()
        at_low = float(np.clip(at_low, 0.0, 1.0))
        ends = self._flow + low, self._flow + found.middle, self._flow + high
        weakest = None if prices and low + self._flow > 0 and is_near else self._weakest()
        return Verdict(
            self._flow, *ends, risk, error, at_low, prices, weakest, is_near, self._has_room
        )

    def _extended(self, depths: Float[np.ndarray, " point"]) -> Estimator:
        """The estimator predicts only the bounds that lead somewhere, since most are alike."""
        estimator = self._estimator
        assert estimator
        if len(ys := estimator.candidates.inputs[estimator.due(depths)]):
            own, ok = self._situation.sampled(self._controls, self._flow, ys)
            margins = np.hstack([own, np.tile(self._worst[own.shape[1] :], (len(ys), 1))])
            # Without a solution, a run has broken what it was near to. The rest is not known.
            is_near = self._planes.indices() < self._aim.beta + 1
            margins[~ok] = np.where(is_near & (margins[~ok] > 0), np.inf, np.nan)
            nearest = np.minimum(margins[:, self._collapses].max(axis=1, initial=-1.0), 0.0)
            void = np.where(ok, nearest - CLOSE, np.inf)
            self._found = np.vstack([self._found, np.column_stack([margins, void])])
            of_limits, others = np.hsplit(self._found, [len(self._situation.limits)])
            self._seen = np.hstack([cleared(of_limits), others])
            self._leading = np.append(
                _leading(self._seen[:, :-1], self._certain()), len(self._slopes)
            )
            every = np.vstack([estimator.runs.inputs, ys])
            runs = Observed(every, self._seen[:, self._leading], np.zeros((len(every), 1)))
            events = [list(range(len(self._leading)))]
            estimator = dataclasses.replace(estimator, events=events)
            estimator = self._estimator = estimator.extended(depths, runs)
        return estimator

    def _certain(self) -> Bool[np.ndarray, " bound"]:
        """The bounds whose margins hardly differ among the runs."""
        whole = self._seen[np.isfinite(self._seen).all(axis=1), :-1]
        least = _ROUNDING * self._aim.rtol * self._flow * self._slopes
        ranges = np.ptp(whole, axis=0) if len(whole) > 1 else np.inf
        return ranges < np.maximum(least, HELD)

    def _risk(self) -> tuple[float, float]:
        """With its error."""
        if not self._estimator:
            return float((self._worst > 0).any()), 0.0
        if (self._seen[:, :-1][:, self._certain()] > 0).any():
            return 1.0, 0.0
        return self._estimated()

    def _estimated(self) -> tuple[float, float]:
        """The same of the bounds that are uncertain."""
        if not self._estimator:
            return 0.0, 0.0
        found = self._estimator.probabilities
        return float(found.values[_EVENT]), float(found.errors[_EVENT])

    def _rooms(
        self, offsets: np.ndarray | float
    ) -> tuple[Float[np.ndarray, "own point"], Float[np.ndarray, " point"]]:
        """With margins that are so much higher; and the share of all outcomes of each point."""
        bounds, margins, chances = self._margins()
        margins = margins + _and_void(offsets + 0 * self._slopes)[bounds, None]
        slopes = _and_void(self._slopes)[bounds, None]
        fixed = np.where(margins > 0, -np.inf, np.inf)
        return np.divide(-margins, slopes, fixed, where=slopes > 0), chances

    def _margins(self) -> tuple[np.ndarray, Float[np.ndarray, "own point"], np.ndarray]:
        """The bounds that count, their margins at each candidate, and its chance."""
        if not (estimator := self._estimator):
            return np.arange(len(self._worst)), self._worst[:, None], np.ones(1)
        near, predicted = estimator.predicted
        near, seen = self._leading[near], self._seen[:, :-1]
        known, is_certain = self._at_quantile(np.nan_to_num(seen, nan=-1.0, posinf=1.0))
        # Of the others, the first can matter, and those that are tight.
        far = np.setdiff1d(np.flatnonzero((known <= 0) | is_certain), near)
        rooms = -known[far] / np.maximum(self._slopes[far], 1e-30)
        far = far[(rooms == rooms.min(initial=np.inf)) | (known[far] > -CLOSE)]
        margins = np.vstack([predicted, np.repeat(known[far, None], predicted.shape[1], axis=1)])
        return np.append(near, far), margins, estimator.chances

    def _at_quantile(
        self, margins: Float[np.ndarray, "run bound"]
    ) -> tuple[Float[np.ndarray, " bound"], Bool[np.ndarray, " bound"]]:
        """What each exceeds with the allowed risk, by the runs; and whether it is certain."""
        assert self._estimator
        order, weights = np.argsort(-margins, axis=0), self._estimator.run_weights
        ranks = (np.cumsum(weights[order], axis=0) > self._aim.risk * weights.sum()).argmax(axis=0)
        bounds, is_certain = np.arange(margins.shape[1]), self._certain()
        return margins[order[ranks * ~is_certain, bounds], bounds], is_certain

    def _added(self) -> float:
        """What the runs add to the predicted risk."""
        if not (estimator := self._estimator):
            return 0.0
        return self._estimated()[0] - float(estimator.chances @ estimator.guess(_EVENT))

    def _quantile(self, offsets: np.ndarray | float, error: float) -> float:
        rooms, chances = self._rooms(offsets)
        order = np.argsort(least := rooms.min(axis=0))
        level = self._aim.risk - self._added() - error
        rank = np.searchsorted(np.cumsum(chances[order]), level, side="right")
        return float(least[order[min(rank, len(order) - 1)]])

    def _interval(self) -> _Interval:
        error = self._estimated()[1]
        low, high = self._quantile(self._errors, error), self._quantile(-self._errors, -error)
        ends = self._quantile(0.0, error), self._quantile(0.0, -error)
        of_samples = ends[1] - ends[0] if np.isfinite(ends).all() else np.inf
        return _Interval(low, self._quantile(0.0, 0.0), high, of_samples)

    def _is_near(self, found: _Interval) -> bool:
        width = found.of_samples if np.isfinite(found.of_samples) else 0.0
        allowed = max(self._aim.rtol * self._flow, width) / 4
        return 2 * _OF_SHIFT * abs(found.middle) <= allowed

    def _allowed_error(self) -> float:
        """Of the risk."""
        found, (risk, error) = self._interval(), self._estimated()
        if abs(risk - self._aim.risk) > 3 * error and not self._is_near(found):
            return np.inf
        share = _OF_SAMPLES * self._aim.rtol * self._flow / max(found.of_samples, 1e-30)
        return max(FINEST * self._aim.rtol * self._aim.risk, error * share)

    def _edge(self) -> Iterator[tuple[int, float, Float[np.ndarray, " input"]]]:
        """The bounds that are on the edge of the safe outcomes at the capacity.

        Each has the density of the outcomes at its margin's zero, and their mean day.
        """
        (bounds, margins, chances), shift = self._margins(), self._quantile(0.0, 0.0)
        if not np.isfinite(shift):
            return
        slopes = np.maximum(_and_void(self._slopes)[bounds], 0.0)
        margins = margins + shift * slopes[:, None]
        spreads = np.sqrt(np.square(margins - (margins @ chances)[:, None]) @ chances)
        widths = (
            np.maximum(_EDGE * spreads, _ROUNDING * self._aim.rtol * self._flow * slopes) + 1e-12
        )
        scaled = margins / widths[:, None]
        weights = chances * (abs(scaled) < 1) * (scaled == scaled.max(axis=0))
        masses = weights.sum(axis=1) * (bounds < len(self._slopes))
        for k in np.flatnonzero(masses > _LEAST_SHARE * min(masses.max(), self._aim.risk)):
            yield int(bounds[k]), masses[k] / widths[k], self._mean_day(bounds[k], weights[k])

    def _mean_day(self, bound: int, weights: np.ndarray) -> Float[np.ndarray, " input"]:
        """Of those with the commonest outages."""
        situation = self._situation
        if not self._estimator or bound >= len(situation.limits) + len(situation.balances):
            return situation.middle
        ys, sudden = self._estimator.candidates.inputs, occurrences(situation.copula)
        if sudden.any():
            kinds = np.unique(ys[:, sudden] < 1, axis=0, return_inverse=True)[1].ravel()
            weights = weights * (kinds == np.bincount(kinds, weights).argmax())
        return weights @ ys / weights.sum()

    def _prices(self) -> list[Price]:
        """A margin moves the risk by its density, and the flow has to make up for that."""
        edge, prices = list(self._edge()), []
        ys = np.array([y for *_, y in edge])
        runs = self._situation.runs(self._controls, self._flow, ys) if edge else []
        for (bound, density, y), run in zip(edge, runs, strict=True):
            if run:
                slopes = self._situation.slopes(run, np.zeros((0, len(y))))[0]
                slope, weights = run.at_worst(slopes)[bound], np.zeros(slopes.shape)
                if min(slope, self._slopes[bound]) > 0:
                    self._slopes[bound] = slope
                weights[run.margins[:, bound].argmax(), bound] = density
                prices.append(Price(self._situation, run, weights, slopes))
        total = sum((one.weights * one.slopes).sum() for one in prices)
        return [one._replace(weights=one.weights / total) for one in prices if total > 0]

    def _weakest(self) -> tuple[Run, int] | None:
        bounds, margins, chances = self._margins()
        risks = (margins > 0) @ chances + 1e-9 * np.tanh(margins.max(axis=1))
        ys = self._situation.inputs_at(self._days[::-1])
        runs = [run for run in self._situation.runs(self._controls, self._flow, ys) if run]
        bound = int(bounds[np.where(bounds < len(self._slopes), risks, -1.0).argmax()])
        is_known = runs and bound < len(self._slopes)
        return (max(runs, key=lambda run: run.worst[bound]), bound) if is_known else None


def _and_void(values: Float[np.ndarray, " bound"]) -> Float[np.ndarray, " more"]:
    """Having no solution has no slope, so no shift of the flow is taken to mend it."""
    return np.append(values, 0.0)


def _leading(
    margins: Float[np.ndarray, "run bound"], is_certain: Bool[np.ndarray, " bound"]
) -> Int[np.ndarray, " leading"]:
    """The nearest bound of each run on the edge, and one that is broken in each run beyond."""
    whole = margins[np.isfinite(margins).all(axis=1)]
    spreads = whole.std(axis=0) + 1e-12 if len(whole) else np.ones(margins.shape[1])
    scaled = np.nan_to_num(margins, nan=-np.inf, posinf=np.inf) / spreads
    scaled[:, is_certain] = -np.inf
    first, top = scaled.argmax(axis=1), scaled.max(axis=1)
    leading = set(first[abs(top) < 1].tolist())
    for run in np.flatnonzero(top > 0):
        if not (margins[run, list(leading)] > 0).any():
            leading.add(int(first[run]))
    return np.array(sorted(leading), int)

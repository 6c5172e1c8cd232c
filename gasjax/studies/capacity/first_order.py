"""The capacity to first order: Newton's method on the flow and the design days at once.

This is inverse FORM (Der Kiureghian, Zhang and Li, 1994) for a series system. In normal scores each
margin is a plane, and its *design day* is the likeliest on which it reaches zero.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtr, ndtri

from gasjax.ensemble.margins import HELD
from gasjax.stochastic.candidates import occurrences
from gasjax.studies.capacity.situation import Run, Situation
from gasjax.studies.schedules.runs import Controls

Days = Float[np.ndarray, "day input"]  # in normal scores

UNBOUNDED = 1e3  # typical flows: no limit that allows so many will ever bind
FARTHEST = 2.0  # in scores beyond the required index, from where a bound adds no risk to speak of
_STEPS, _MOVES = 30, 6  # of the flow; and of the days, which at a kink never come to rest
_PERIODS, _MOST_DAYS, _MOST_PLANES, _DRAWS = 8, 6, 48, 256
_SAME_DAY = 0.3  # in scores
_CERTAIN = 1e-7  # a margin that varies less is the same on all days
_FLAT = 1e-7  # and one that changes less with the typical flow does not depend on it
_INSIDE = 10 * HELD  # the margin that is aimed at, which must not look as if it were held


class Aim(NamedTuple):
    risk: float  # that any bound is broken
    rtol: float  # on the capacity

    @property
    def beta(self) -> float:
        """The index of reliability."""
        return float(-ndtri(self.risk))


class Planes(NamedTuple):
    """Each margin is `values + slopes * (more flow) + gradients @ scores`.

    A bound has one for each period of the horizon, since it may break in other ways at each.
    """

    values: Float[np.ndarray, " plane"]
    slopes: Float[np.ndarray, " plane"]
    gradients: Float[np.ndarray, "plane input"]
    bounds: int  # their count

    @classmethod
    def through(cls, situation: Situation, days: Days, runs: Sequence[Run], aim: Aim) -> "Planes":
        """Each is that of the day on which it is nearest to zero, or worst among the likely."""
        free, times = np.eye(days.shape[1])[~occurrences(situation.copula)], situation.on.grid.times
        firsts = np.unique(np.searchsorted(times, times[-1] * np.arange(_PERIODS) / _PERIODS))
        bounds = np.arange(len(situation.bounds))
        of_stocks = len(situation.limits) + len(situation.balances)
        planes, worst = [], []
        for scores, run in zip(days, runs, strict=True):
            periods = np.split(run.margins, firsts[1:])
            rows = firsts[:, None] + [own.argmax(axis=0) for own in periods]
            found = situation.slopes(run, situation.along(scores, free))[:, rows, bounds]
            found[1:, :, of_stocks:] = 0.0
            slopes, gradients = found[0].ravel(), found[1:].reshape(-1, rows.size).T @ free
            slopes = slopes * (abs(slopes) * situation.typical_flow > _FLAT)
            worst.append(run.margins[rows, bounds].ravel())
            planes.append((worst[-1] - gradients @ scores, slopes, gradients))
        is_likely = np.linalg.norm(days, axis=1, keepdims=True) <= aim.beta + _SAME_DAY
        apart = np.where(is_likely, -np.array(worst), np.abs(worst))
        nearest = apart.argmin(axis=0), np.arange(len(worst[0]))
        values, slopes, gradients = (np.array(part)[nearest] for part in zip(*planes, strict=True))
        return cls(values, slopes, gradients, len(bounds))

    def by_bound(self, aim: Aim) -> "Planes":
        """Only that of the period in which each is nearest."""
        nearness = (self.values + aim.beta * self.spreads).reshape(-1, self.bounds)
        own = nearness.argmax(axis=0) * self.bounds + np.arange(self.bounds)
        return Planes(self.values[own], self.slopes[own], self.gradients[own], self.bounds)

    @property
    def spreads(self) -> Float[np.ndarray, " plane"]:
        return np.linalg.norm(self.gradients, axis=1)

    def moved(self, more: float) -> "Planes":
        return self._replace(values=self.values + self.slopes * more)

    def indices(self, more: float = 0.0) -> Float[np.ndarray, " plane"]:
        """How many standard deviations each bound is away."""
        return -(self.values + _INSIDE + self.slopes * more) / np.maximum(self.spreads, 1e-30)

    def rooms(self, index: float) -> Float[np.ndarray, " plane"]:
        """The flow that each bound alone allows beyond the present one."""
        left = -(self.values + _INSIDE + index * self.spreads)
        return np.divide(left, self.slopes, np.full(len(left), np.inf), where=self.slopes > 0)

    def room(self, aim: Aim) -> float:
        """The same of all together. Those that no flow can mend take at most half of the risk."""
        high = float(self.rooms(aim.beta).min(initial=np.inf))
        if not np.isfinite(high) or not (near := self.near(aim, high)[:_MOST_PLANES]).size:
            return high
        rises = self.slopes[near] > 0
        parts = shares(self._design_days(near, aim, high))
        low = float(self.rooms(aim.beta + FARTHEST).min())
        for _ in range(30):  # a bisection on the planes, which costs no run
            middle = (low + high) / 2
            risks = parts * ndtr(-self.indices(middle)[near])
            fits = risks[rises].sum() + min(risks[~rises].sum(), aim.risk / 2) <= aim.risk
            low, high = (middle, high) if fits else (low, middle)
        return high

    def near(self, aim: Aim, more: float) -> Int[np.ndarray, " near"]:
        """The uncertain bounds that add to the risk, the nearest first."""
        indices = np.where(self.spreads > _CERTAIN, self.indices(more), np.inf)
        order = np.argsort(indices)
        return order[indices[order] < aim.beta + FARTHEST]

    def days(self, aim: Aim, more: float) -> Days:
        """The middle day, and the design days that differ."""
        middle = np.zeros((1, self.gradients.shape[1]))
        return joined(middle, self._design_days(self.near(aim, more), aim, more), _MOST_DAYS)

    def _design_days(self, bounds: Int[np.ndarray, " n"], aim: Aim, more: float) -> Days:
        least = max(aim.beta, _SAME_DAY)
        distances = np.clip(self.indices(more)[bounds], least, least + FARTHEST)
        return self.gradients[bounds] * (distances / self.spreads[bounds])[:, None]


def joined(
    days: Days, others: Float[np.ndarray, "other input"], most: float
) -> Float[np.ndarray, "more input"]:
    """With those that lie in another direction, up to so many beside the middle day."""
    for day in (day for day in others if day.any()):
        scaled = day * np.linalg.norm(days[1:], axis=1, keepdims=True) / np.linalg.norm(day)
        if len(days) <= most and (np.linalg.norm(days[1:] - scaled, axis=1) > _SAME_DAY).all():
            days = np.vstack([days, day])
    return days


def shares(days: Days) -> Float[np.ndarray, " day"]:
    """The risk beyond any of their planes is the sum of each one's, times its share.

    An outcome beyond n planes counts 1/n for each (Owen, Maximov and Chertkov, 2019).
    """
    distances = np.linalg.norm(days, axis=1)
    normals, found = days / distances[:, None], []
    cube, across = (np.arange(_DRAWS) + 0.5) / _DRAWS, _normal_draws(days.shape[1])
    for distance, normal in zip(distances, normals, strict=True):
        beyond = across + np.outer(-ndtri(cube * ndtr(-distance)) - across @ normal, normal)
        found.append(np.mean(1 / np.maximum((beyond @ normals.T >= distances).sum(axis=1), 1)))
    return np.array(found)


@functools.cache
def _normal_draws(inputs: int) -> Float[np.ndarray, "draw input"]:
    return np.random.default_rng(0).standard_normal((_DRAWS, inputs))


class Reach(NamedTuple):
    """How far a situation lets the flow go, on one schedule."""

    situation: Situation
    flow: float  # [kg/s]
    days: Days
    planes: Planes | None  # at that flow; None if even the middle day has no solution without it
    jump: float = np.inf  # a flow just above, at which a margin has jumped past zero

    @classmethod
    def unknown(cls, situation: Situation, flow: float = 0.0) -> "Reach":
        return cls(situation, flow, np.zeros((1, len(situation.middle))), None)


def reach(start: Reach, controls: Controls, aim: Aim, ceiling: float = np.inf) -> Reach:
    """From a guess, and no further than a `ceiling`.

    A step that leaves the flows between the safe and the unsafe ones is replaced by their middle,
    since a margin may jump, or the solution end.
    """
    situation, flow, days, *_ = start
    ceiling = min(ceiling, UNBOUNDED * situation.typical_flow)
    flow, unsafe, last, safe = min(flow, ceiling), np.inf, Reach.unknown(situation), None
    is_still, moves = False, 0
    for _ in range(_STEPS):
        # The middle day is for the stocks, and for a flow with which no other day has a solution.
        tried = days[1:] if len(days) > 1 and flow and not situation.keeps_stocks else days
        runs = situation.runs(controls, flow, situation.inputs_at(tried))
        solved = np.array([run is not None for run in runs])
        if solved.all() or (solved[0] and not flow):
            planes = Planes.through(situation, tried[solved], [run for run in runs if run], aim)
            last = Reach(situation, flow, days, planes)
            most = min(ceiling - flow, max(3 * flow, situation.typical_flow))
            more = float(np.clip(planes.room(aim), -flow, most))
            before, days = days, planes.days(aim, more) if moves < _MOVES else days
            apart = np.linalg.norm(days[:, None] - before, axis=2).min(axis=1)
            was_still, is_still = is_still, abs(more) <= aim.rtol * flow / 2
            if not solved.all() or (is_still and (was_still or apart.max() <= _SAME_DAY)):
                more *= bool(solved.all())
                return last._replace(flow=flow + more, planes=planes.moved(more))
            if apart.max() > _SAME_DAY:
                flow, safe, moves = min(flow + more, (flow + unsafe) / 2), None, moves + 1
                continue
            safe, unsafe = (last, unsafe) if more > 0 else (safe, flow)
        elif flow:
            unsafe, is_tiny = flow, flow < 1e-6 * situation.typical_flow
            more = -flow if is_tiny or not last.planes else -0.75 * flow
        else:
            break
        if safe and unsafe - safe.flow <= aim.rtol * safe.flow / 2:
            return safe._replace(jump=unsafe)
        is_between = (not safe or safe.flow < flow + more) and flow + more < unsafe
        flow = (safe.flow + unsafe) / 2 if safe and not is_between else flow + more
    return last

"""The schedule that lets the most flow through.

All bounds have to hold on the design days of each situation. How harsh each of those is, is free
too, as long as their risks add up to the one that is allowed. That allots it to the bounds.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import log_ndtr, logsumexp

from gasjax.optimise import quadratic
from gasjax.optimise.quadratic import Inequalities, Program, Rows, Terms, Vector
from gasjax.optimise.trust_region import Point, Slopes, TrustRegion
from gasjax.studies.capacity.first_order import FARTHEST, Aim, Days, Reach, shares
from gasjax.studies.capacity.situation import Margins, Run, Situation
from gasjax.studies.schedules.schedule import Free, Schedule

_GAIN = 0.05  # of the tolerance on the capacity: less is not worth a step
_RANGE = 2.0  # the flow lies between zero and twice so many of its unit
_LEAST_UNIT = 0.1  # of the typical flow
_MILDER = 0.5  # in scores: a day that shares its risk with others may lie inside the index
_OF_RISK = 0.1  # the size of the risk's constraint, per unit of its logarithm
_PRICING = 0.02, 1e4  # the radius and the penalty of the step whose multipliers are the prices


class Price(NamedTuple):
    """The capacity falls by the sum of these weights times any changes of a day's margins."""

    situation: Situation
    run: Run
    weights: Margins  # [kg/s]
    slopes: Margins  # of the margins by the flow [s/kg]


class Best(NamedTuple):
    x: Free
    flow: float  # [kg/s]
    prices: list[Price]
    days: list[Days]  # of each situation, as harsh as they have become
    settled: bool


class _Day(NamedTuple):
    reach: int  # whose it is
    normal: Float[np.ndarray, " input"]  # its direction in scores; zero for a middle day
    distance: float  # at first
    share: float  # see `shares`


def best_schedule(schedule: Schedule, x: Free, reaches: Sequence[Reach], aim: Aim) -> Best | None:
    """None if some day has no solution at the start."""
    problem = _Problem(schedule, reaches, aim)
    found = TrustRegion(problem, _GAIN * aim.rtol).minimise(problem.start(x), passes=1)
    if found is None:
        return None
    flow, x, distances = problem.parts(found.point.x)
    days = [problem.days_of(k, distances) for k in range(len(reaches))]
    is_settled = bool(found.settled and found.point.x[0] < 1 - 1e-6)
    return Best(schedule.admissible(x), flow, list(problem.prices(found.point)), days, is_settled)


class _Problem:
    """Its variables are the flow, the distances of the design days, and the free set points."""

    def __init__(self, schedule: Schedule, reaches: Sequence[Reach], aim: Aim) -> None:
        self._schedule, self._reaches, self._aim = schedule, reaches, aim
        least = min(reaches, key=lambda one: one.flow)
        self._flow = least.flow
        self.cost_unit = max(least.flow, _LEAST_UNIT * least.situation.typical_flow)
        self._days = [day for k, one in enumerate(reaches) for day in _days_of(k, one)]
        self._harsh = [k for k, day in enumerate(self._days) if day.distance]
        self._span = np.array([max(aim.beta - _MILDER, 0.0), aim.beta + FARTHEST + _MILDER])
        # A margin then counts as the share of the flow that the nearest bound would take for it.
        assert least.planes
        slope = least.planes.slopes[least.planes.rooms(aim.beta).argmin()]
        self._scale = 1 / float(np.clip(slope * self.cost_unit, 1e-3, 1.0))
        self._spare = list(map(self._back_off, reaches))
        counts = [len(reaches[day.reach].situation.bounds) for day in self._days]
        self._firsts = np.cumsum([0, *counts])  # of each day's terms
        self.constraints = int(self._firsts[-1]) + len(reaches)

    def start(self, x: Float[np.ndarray, " knot"]) -> Vector:
        distances = np.interp([self._days[k].distance for k in self._harsh], self._span, [-1, 1])
        return np.concatenate([[self._flow / (_RANGE * self.cost_unit) - 1], distances, x])

    def parts(
        self, x: Vector
    ) -> tuple[float, Float[np.ndarray, " knot"], Float[np.ndarray, " day"]]:
        """The flow, the set points, and the distance of each day."""
        distances, count = np.zeros(len(self._days)), 1 + len(self._harsh)
        distances[self._harsh] = np.interp(x[1:count], [-1, 1], self._span)
        return float((x[0] + 1) * _RANGE * self.cost_unit), x[count:], distances

    def days_of(self, reach: int, distances: Float[np.ndarray, " every"]) -> Days:
        pairs = zip(self._days, distances, strict=True)
        return np.array([day.normal * distance for day, distance in pairs if day.reach == reach])

    def at(self, x: Vector) -> Point | None:
        flow, free, distances = self.parts(x)
        controls, runs = self._schedule.controls(free), list[Run]()
        for k, one in enumerate(self._reaches):
            ys = one.situation.inputs_at(self.days_of(k, distances))
            found = one.situation.runs(controls, flow, ys)
            runs += filter(None, found)
        if len(runs) < len(self._days):
            return None
        values, terms = [], []
        for day, run, first in zip(self._days, runs, self._firsts, strict=False):
            values.append((self._scale * run.margins + self._spare[day.reach]).ravel())
            terms.append(first + np.tile(np.arange(run.margins.shape[1]), len(run.margins)))
        values.append(self._risks(distances)[0])
        terms.append(self._firsts[-1] + np.arange(len(self._reaches)))
        every = np.concatenate(values)
        rows = Rows(every, np.arange(len(every)), np.ones(len(every)), np.concatenate(terms))
        return Point(x, -flow / self.cost_unit, Terms(rows, [], self.constraints), runs)

    def slopes(self, point: Point) -> Slopes:
        distances, count, blocks = self.parts(point.x)[2], 1 + len(self._harsh), []
        half = np.ptp(self._span) / 2
        for k, (day, run) in enumerate(zip(self._days, point.details, strict=True)):
            situation = self._reaches[day.reach].situation
            harsher = situation.along(day.normal * distances[k], day.normal[None])
            found = situation.slopes(run, harsher, self._schedule.directions)
            found = self._scale * found.reshape(len(found), -1).T
            block = np.zeros((len(found), len(point.x)))
            block[:, 0], block[:, count:] = _RANGE * self.cost_unit * found[:, 0], found[:, 2:]
            if day.distance:
                block[:, 1 + self._harsh.index(k)] = half * found[:, 1]
            blocks.append(block)
        of_risks = np.zeros((len(self._reaches), len(point.x)))
        of_risks[:, 1:count] = half * self._risks(distances)[1][:, self._harsh]
        return Slopes(-_RANGE * np.eye(len(point.x))[0], np.vstack([*blocks, of_risks]))

    def inequalities(self, x: Vector) -> Inequalities:
        rows, room = self._schedule.rates(self.parts(x)[1])
        return np.hstack([np.zeros((len(rows), 1 + len(self._harsh))), rows]), room

    def off_plateau(self, point: Point, slopes: Slopes) -> None:
        """At its capacity, a network needs the stations that can help."""

    def prices(self, point: Point) -> Iterator[Price]:
        """From the multipliers of one more step."""
        slopes, (radius, penalty), count = self.slopes(point), _PRICING, len(point.x)
        program = Program(
            gradient=slopes.cost,
            curvature=np.eye(count) * radius,
            terms=point.terms,
            weights=np.full(self.constraints, penalty),
            jacobian=slopes.outputs,
            box=np.clip(np.add.outer([-1, 1], -point.x), -radius, radius),
            inequalities=self.inequalities(point.x),
            origin=np.zeros(count),
        )
        multipliers = quadratic.solve(program, 1e-9).multipliers
        by_flow = slopes.outputs[:, 0] / (self._scale * _RANGE * self.cost_unit)
        if (total := multipliers @ by_flow) <= 0:
            return
        ends = np.cumsum([run.margins.size for run in point.details])
        parts = np.split(multipliers / total, ends), np.split(by_flow, ends)
        for day, run, weights, own in zip(self._days, point.details, *parts, strict=False):
            if weights.any():
                shaped = (one.reshape(run.margins.shape) for one in (weights, own))
                yield Price(self._reaches[day.reach].situation, run, *shaped)

    def _back_off(self, one: Reach) -> Float[np.ndarray, " bound"]:
        """For the grid's errors; for a flow that is offered a little lower, which some bounds
        mind; and for what the search leaves of a constraint."""
        assert one.planes
        lower = (
            np.maximum(-one.planes.by_bound(self._aim).slopes, 0.0) * 2 * self._aim.rtol * one.flow
        )
        return self._scale * (one.situation.errors + lower) + 2 * _GAIN * self._aim.rtol

    def _risks(self, distances: np.ndarray) -> tuple[np.ndarray, Float[np.ndarray, "reach day"]]:
        """The constraint on each situation's risk, and its slopes by the distances."""
        values = np.full(len(self._reaches), -1.0)
        slopes = np.zeros((len(self._reaches), len(distances)))
        for k in {self._days[n].reach for n in self._harsh}:
            own = [n for n in self._harsh if self._days[n].reach == k]
            parts = np.log([self._days[n].share for n in own])
            total = logsumexp(parts + log_ndtr(-distances[own]))
            values[k] = _OF_RISK * (total - np.log(self._aim.risk))
            densities = np.exp(parts - distances[own] ** 2 / 2 - total) / np.sqrt(2 * np.pi)
            slopes[k, own] = -_OF_RISK * densities
        return values, slopes


def _days_of(number: int, one: Reach) -> Iterator[_Day]:
    middle, harsh = one.days[0], one.days[1:]
    yield _Day(number, middle, 0.0, 0.0)
    for day, share in zip(harsh, shares(harsh), strict=True):
        distance = float(np.linalg.norm(day))
        yield _Day(number, day / distance, distance, float(share))

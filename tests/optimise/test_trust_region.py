"""The trust region on problems whose optima are known."""

import functools

import daqp
import numpy as np
import pytest

from gasjax.optimise.quadratic import Mean, Rows, Terms
from gasjax.optimise.quantiles import quantile
from gasjax.optimise.trust_region import Point, Slopes, TrustRegion


class InABall:
    """The least of a linear cost within a radius."""

    constraints, cost_unit = 1, 1.0

    def __init__(self, slope, radius):
        self.slope, self.radius = np.array(slope), radius

    def at(self, x):
        excess = np.array([x @ x - self.radius**2])
        rows = Rows(excess, np.zeros(1, int), np.ones(1), np.zeros(1, int))
        return Point(x, self.slope @ x, Terms(rows, [], 1))

    def slopes(self, point):
        return Slopes(self.slope, 2 * point.x[None])

    def inequalities(self, x):
        return np.zeros((0, len(x))), np.zeros(0)

    def off_plateau(self, point, slopes):
        return None


class AboveADraw(InABall):
    """The least x that nine in ten numbers between 0 and 1 stay below."""

    draws, weights = (np.arange(1000) + 0.5) / 1000, np.full(1000, 1e-3)

    def at(self, x):
        values, first = self.draws[:, None] - x, np.zeros(1, int)
        mean = Mean(values, 0.9, *[self.weights] * 2, np.zeros(1000, int), first, np.ones(1), 0)
        none = Rows(np.zeros(0), first[:0], np.zeros(0), first[:0])
        return Point(x, x[0], Terms(none, [mean.ranked(values, self.weights)], 1))

    def slopes(self, point):
        return Slopes(np.ones(1), -np.ones((1, 1)))


def test_a_curved_constraint_is_followed():
    found = TrustRegion(InABall([3.0, -4.0, 0.0], 0.5), 1e-8).minimise(np.full(3, 0.9), 1)
    assert found.settled and found.binds and not found.violation
    np.testing.assert_allclose(found.point.x, [-0.3, 0.4, 0.0], atol=1e-3)


def test_the_bounds_hold():
    found = TrustRegion(InABall([1.0, -2.0], 5.0), 1e-8).minimise(np.zeros(2), 1)
    assert found.settled and not found.binds
    np.testing.assert_allclose(found.point.x, [-1, 1])


def test_a_chance_constraint_ends_at_its_quantile():
    problem = AboveADraw([1.0], None)
    found = TrustRegion(problem, 1e-8).minimise(np.zeros(1), 1)
    assert found.point.x[0] == pytest.approx(0.9, abs=1e-3)
    assert quantile(problem.draws, problem.weights, 0.9) == pytest.approx(0.9, abs=1e-3)


def test_a_subproblem_that_fails_is_no_optimum(monkeypatch):
    monkeypatch.setattr(daqp, "solve", functools.partial(daqp.solve, iter_limit=1))
    found = TrustRegion(InABall([-5.0] * 5, 9.0), 1e-6).minimise(np.zeros(5), 1)
    assert not found.point.x.any() and not found.settled

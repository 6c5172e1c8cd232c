"""Least squares of excesses, on problems whose minima are known."""

import numpy as np
import pytest
from scipy.optimize import minimize

from gasjax.optimise.least_squares import Point, minimise


class Excesses:
    def __init__(self, values, slopes):
        self._values, self._slopes, self.runs = values, slopes, 0

    def at(self, x):
        self.runs += 1
        values = self._values(x)
        return Point(x, values) if np.isfinite(values).all() else None

    def slopes(self, point):
        return self._slopes(point.x)


def linear(matrix, offset):
    return Excesses(lambda x: matrix @ x + offset, lambda _: matrix)


@pytest.mark.parametrize("seed", range(3))
def test_linear_excesses_reach_the_minimum_of_another_method(seed):
    random = np.random.default_rng(seed)
    problem = linear(random.normal(size=(40, 6)), random.normal(size=40))
    found = minimise(problem, problem.at(np.full(6, 0.9)))
    assert problem.runs <= 5
    least = minimize(lambda x: problem.at(x).misfit, np.zeros(6), bounds=[(-1, 1)] * 6).fun
    assert found.misfit == pytest.approx(least, rel=2e-3)


def test_a_variable_moves_no_further_than_it_has_to():
    """The first has to get into a band, the second meets its bound, and the third has no slope."""
    problem = linear(np.array([[9.0, 0, 0], [-9, 0, 0], [0, -1, 0]]), np.array([0.9, -7.2, 1.5]))
    found = minimise(problem, problem.at(np.array([0.7, 0.0, 0.3])))
    np.testing.assert_allclose(found.x, [-0.1, 1.0, 0.3], atol=1e-3)


def test_it_steps_back_from_where_there_is_no_value():
    problem = Excesses(
        lambda x: np.where(x > 0.3, np.nan, 1.2 - np.exp(x)) + 0.1, lambda x: -np.exp(x)[None]
    )
    found = minimise(problem, problem.at(np.array([-0.9])))
    assert np.log(1.3) - 1e-3 < found.x[0] <= 0.3


def test_it_spends_no_run_where_it_cannot_beat_a_rival():
    problem = linear(np.array([[1.0]]), np.array([3.0]))
    start = problem.at(np.zeros(1))
    assert minimise(problem, start, rival=3.9) is start
    assert problem.runs == 1
    assert minimise(problem, start, rival=4.1).misfit == pytest.approx(4)

"""Samples that are spared their error estimate meet the tolerance all the same."""

import functools

import numpy as np
import pytest

import gasjax
from gasjax.adapt.forecast import Forecaster
from gasjax.adapt.goal import Tolerance
from gasjax.adapt.loop import adapt, evaluate
from gasjax.solver.system import controls_of
from gasjax.studies.options import Options, set_up

TOLERANCE = Tolerance(absolute=1e-5, pressure=2000.0)
STAR = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
INSIDE = np.random.default_rng(0).uniform(-0.5, 0.5, (8, 3))


@functools.cache
def fine_grid():
    case = gasjax.load("gaslib11")
    start, goal = set_up(case, Options(tol=2e-6, pressure_tol=0.004))
    return adapt(start, goal, controls_of(case), STAR, coarsen=True).last.grid


def taught(points=STAR, **options):
    """A forecaster that has estimated the points on its final grid, and a list of later ones."""
    case = gasjax.load("gaslib11")
    forecaster = Forecaster(*set_up(case, Options(start=fine_grid(), **options)), controls_of(case))
    forecaster.solve(points, TOLERANCE)
    estimated, solve = [], forecaster._adapt

    def watched(ys, tolerance):
        estimated.extend(map(tuple, ys))
        return solve(ys, tolerance)

    forecaster._adapt = watched
    return forecaster, estimated


@pytest.mark.slow
def test_spared_samples_would_have_passed_their_own_estimate():
    forecaster, estimated = taught()
    outcomes = forecaster.solve(INSIDE, TOLERANCE)
    assert len(estimated) < len(INSIDE) / 2
    case = forecaster.last.case
    _, goal = set_up(case, Options())
    alone = evaluate(forecaster.last, goal, controls_of(case), INSIDE)
    for outcome, own in zip(outcomes, alone, strict=True):
        assert outcome.converged
        assert own.errors.safeguarded <= TOLERANCE.absolute
        assert goal.pressure_error(own) <= TOLERANCE.pressure
        np.testing.assert_allclose(outcome.solution.pressure, own.solution.pressure, rtol=1e-9)


def test_a_sample_beyond_all_others_is_estimated():
    forecaster, estimated = taught()
    forecaster.solve(np.vstack([INSIDE, np.ones(3)]), TOLERANCE)
    assert (1, 1, 1) in estimated


@pytest.mark.slow
def test_a_tolerance_that_the_neighbours_miss_refines_the_grid():
    forecaster, estimated = taught()
    before = forecaster.last.grid
    outcomes = forecaster.solve(INSIDE, Tolerance(absolute=4e-7))
    assert set(estimated) == set(map(tuple, INSIDE))
    assert forecaster.last.grid is not before
    assert all(one.errors.safeguarded <= 4e-7 for one in outcomes)


@pytest.mark.parametrize(
    ("points", "options"),
    [
        (STAR[:6], {}),
        (np.vstack([STAR[:3], STAR[4:6], INSIDE * [1, 1, 0]]), {}),
        (STAR, {"stop": "signed"}),
    ],
    ids=["too few neighbours", "an input that never varied", "errors that may cancel"],
)
def test_nothing_is_spared_without_evidence(points, options):
    forecaster, estimated = taught(points, **options)
    forecaster.solve(INSIDE, TOLERANCE)
    assert set(estimated) == set(map(tuple, INSIDE))

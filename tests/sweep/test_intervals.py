"""Intervals at 99 % hold the truth about that often, for functions whose integrals are known."""

import numpy as np
import pytest

from gasjax.stochastic.tally import Tally
from gasjax.studies.sweep.points import Draws
from tests.sweep.line import line

CASE = line()
TRIALS = 300  # a true coverage of 99 % then shows as more than 97 %, at three standard deviations


def estimates(method, count, seed):
    a, b = Draws(CASE, count, seed, method)(0, count)[1].T
    tally = Tally(3, replicated=method == "sobol")
    values = np.where(a > 0.5, np.inf, 100 + a + b**2)  # a quarter has no solution
    events = np.column_stack([a > 0.3, a + b > 0.5, a > 0.995])
    for start in range(0, count, 101):
        tally.add(start, values[start : start + 101], events[start : start + 101])
    return np.vstack([tally.mean()[1], tally.std()[1], tally.frequencies()[1]])


@pytest.mark.parametrize("count", [60, 1000])
@pytest.mark.parametrize("method", ["sobol", "monte-carlo"])
def test_coverage(method, count):
    truth = np.array([100 - 1 / 4 + 1 / 3, np.sqrt(1.5**2 / 12 + 4 / 45), 0.35, 9 / 32, 0.0025])
    low, high = np.array([estimates(method, count, seed) for seed in range(TRIALS)]).T
    coverage = ((low <= truth[:, None]) & (truth[:, None] <= high)).mean(axis=1)
    assert coverage.min() > 0.97, coverage


def test_sobol_intervals_show_the_gain_over_monte_carlo():
    sobol, plain = (np.diff(estimates(m, 2**14, 0))[:4, 0] for m in ("sobol", "monte-carlo"))
    assert (sobol < plain / 3).all(), (sobol, plain)


@pytest.mark.parametrize("method", ["sobol", "monte-carlo"])
def test_a_sample_depends_on_its_number_and_the_seed_alone(method):
    whole = Draws(CASE, 100, 7, method)(0, 100)[1]
    for start, stop in [(0, 1), (13, 14), (37, 100)]:
        part = Draws(CASE, 1000, 7, method)(start, stop)[1]
        np.testing.assert_array_equal(part, whole[start:stop])
    assert not np.isin(Draws(CASE, 100, 8, method)(0, 100)[1], whole).any()

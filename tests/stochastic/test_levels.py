import numpy as np
import pytest
from scipy.optimize import minimize

from gasjax.stochastic import Rates, Uniform, multilevel
from gasjax.stochastic.rates import stochastic_tolerances
from gasjax.stochastic.sampling import points

SLOPES = np.array([0.4, 0.2, 0.1])
LAWS = [Uniform()] * 3
MEAN = np.prod(np.sinh(SLOPES) / SLOPES)


def scattered(y, tol):
    return tol * np.random.default_rng(int(1 / tol) + len(y)).uniform(0.05, 0.5, len(y))


ERRORS = {
    "smooth": lambda y, tol: 0.3 * tol * np.cos(y[:, 0]),
    "scattered": scattered,
    "the same on neighbouring levels": lambda y, tol: 0.9 * 8.0 ** np.floor(np.log2(tol) / 3),
    "as large as allowed": lambda y, tol: tol,
}


def test_stochastic_tolerances_minimise_the_cost():
    ladder, size, tol, rates = np.array([0.08, 0.02, 0.005]), 0.7, 1e-3, Rates(0.1, 0.3, 1.5, 2.5)
    work = ladder**-rates.s + np.append(0, ladder[:-1] ** -rates.s)

    def spend(free):
        shares = np.exp(np.append(0, free))
        return shares / shares.sum() * tol / (2 * rates.c_y)

    def log_cost(free):
        return np.log(work @ (np.append(size, ladder[:-1]) / spend(free)) ** (1 / rates.mu))

    best = spend(minimize(log_cost, np.zeros(2), tol=1e-10).x)
    np.testing.assert_allclose(stochastic_tolerances(ladder, size, tol, rates), best, rtol=1e-5)


@pytest.mark.parametrize("levels", [0, 1, 2])
@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-7])
@pytest.mark.parametrize("error", ERRORS)
def test_mean_is_within_the_tolerance_and_nothing_is_solved_twice(error, tol, levels):
    solved = []

    def f(y, eta):
        solved.extend((eta, *point) for point in y)
        return np.exp(y @ SLOPES) + ERRORS[error](y, eta), np.full(len(y), 1 / eta)

    result = multilevel(f, LAWS, tol=tol, levels=levels)
    assert result.converged
    assert abs(result.mean - MEAN) <= result.error_estimate <= tol * (1 + 1e-12)
    assert len(set(solved)) == len(solved) == result.points
    assert result.levels[-1].tol <= tol / 2
    for level in result.levels:
        assert level.work == pytest.approx(level.points / level.tol)


def test_levels_save_work_and_correct_every_output():
    def exact(y):
        return np.stack([np.exp(y @ SLOPES), np.sin(y @ SLOPES)], axis=1)

    def f(y, eta):
        return exact(y) + eta * np.outer(1 + y[:, 0], [0.3, 10]), eta**-1.0

    options = {"tol": 1e-6, "surrogate_tol": [np.inf, 1e-6], "reduction": 0.2}
    single, multi = multilevel(f, LAWS, **options), multilevel(f, LAWS, levels=2, **options)
    assert multi.converged
    assert [level.tol for level in multi.levels] == pytest.approx([1.25e-5, 2.5e-6, 5e-7])
    assert sum(level.work for level in multi.levels) < single.levels[0].work / 2
    y = points(LAWS, 0, 256)
    assert np.sqrt(np.mean((multi.surrogate(y) - f(y, 5e-7)[0])[:, 1] ** 2)) < 1e-6


def test_fitted_rates_of_a_model_problem():
    """Clenshaw–Curtis integrates |y| with an error proportional to points^−2."""

    def f(y, eta):
        return abs(y[:, 0]) + 0.2 * eta, 3 * eta**-1.5

    rates = multilevel(f, [Uniform()], tol=1e-4, levels=1).rates
    assert (rates.c_h, rates.s) == pytest.approx((0.2, 1.5))
    assert rates.mu == pytest.approx(2, rel=0.25)
    assert 0 < rates.c_y <= 1


def test_a_function_that_misses_its_tolerance_is_asked_for_more():
    result = multilevel(lambda y, eta: (np.exp(y @ SLOPES) + 7 * eta, 1), LAWS, tol=1e-5, levels=1)
    assert result.converged
    assert result.mean == pytest.approx(MEAN, abs=1e-5)


def test_given_rates_are_taken_on_trust():
    rates = Rates(0.1, 0.1, 1, 2)
    result = multilevel(lambda y, eta: (y[:, 0], 1), LAWS, tol=1e-6, rates=rates)
    (level,) = result.levels
    assert (level.tol, level.stochastic_tol) == pytest.approx((5e-6, 5e-6))


@pytest.mark.parametrize("levels", [0, 2])
def test_no_inputs_take_one_point_per_level(levels):
    result = multilevel(lambda y, eta: ([2 + eta], [1]), [], tol=1e-3, levels=levels)
    assert (result.converged, result.points) == (True, levels + 1)
    assert result.mean == pytest.approx(2.0005)


def test_roughness_is_reported_through_the_levels():
    result = multilevel(lambda y, eta: (abs(y[:, 2]), 1), LAWS, tol=1e-8, levels=1)
    assert (result.converged, result.rough) == (False, (2,))

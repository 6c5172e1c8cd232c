import pickle

import numpy as np
import pytest

from gasjax.stochastic import NonFiniteValue, Normal, Uniform, collocate
from gasjax.stochastic.sampling import points
from tests.stochastic.laws import each_law


def cube(inputs):
    return [Uniform()] * inputs


def exponential(slopes):
    """exp(a·y), and its mean."""
    return lambda y: np.exp(y @ slopes), np.prod(np.sinh(slopes) / slopes)


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6, 1e-8])
@pytest.mark.parametrize(
    "slopes", [[2.0], [1.0, 0.5], [0.3, 0.3, 0.3], [0.5, 0.1, 0.02, 0.01, 1e-3]]
)
def test_mean_is_within_the_tolerance(slopes, tol):
    f, mean = exponential(np.array(slopes))
    result = collocate(f, cube(len(slopes)), tol=tol)
    assert result.converged
    assert abs(result.mean - mean) <= result.error_estimate <= tol
    assert result.grid.weights @ f(result.grid.points) == pytest.approx(result.mean, abs=1e-13)


@each_law
def test_mean_for_each_distribution(law, reference):
    result = collocate(lambda y: np.sin(y[:, 0]) * np.exp(y[:, 1]), [law, Normal(0, 0.2)], tol=1e-6)
    assert result.converged
    assert result.mean == pytest.approx(reference.expect(np.sin) * np.exp(0.02), abs=1e-6)


def test_a_mild_response_takes_the_grid_of_level_two_in_three_calls():
    f, mean = exponential(np.array([0.055, 0.045, 0.045]))
    calls, steps = [], []
    result = collocate(lambda y: calls.append(y) or f(y), cube(3), tol=4e-6, progress=steps.append)
    assert (len(result.grid), len(calls), len(steps)) == (25, 3, 3)
    assert len(np.unique(np.concatenate(calls), axis=0)) == sum(map(len, calls)) == result.points
    assert result.mean == pytest.approx(mean, abs=4e-6)


def test_many_inputs_need_far_fewer_points_than_all_their_pairs():
    f, mean = exponential(0.2 / np.arange(1, 25))
    result = collocate(f, cube(24), tol=1e-5)
    assert result.converged
    assert result.mean == pytest.approx(mean, abs=1e-5)
    assert result.points < 1201 / 2  # the isotropic grid of level 2


@pytest.mark.parametrize(
    ("f", "inputs", "mean"),
    [
        (lambda y: y[:, 0] ** 2 * y[:, 1] ** 2, 2, 1 / 9),
        (lambda y: y[:, 4] ** 2 * y[:, 7] ** 2 + y.sum(axis=1), 8, 1 / 9),
        (lambda y: (y**2).prod(axis=1), 3, 1 / 27),
        (lambda y: np.sin(np.pi * y[:, 0]) ** 2, 1, 1 / 2),
        (lambda y: 10 * y.sum(axis=1) + 0.01 * (1 + y**2).prod(axis=1), 2, 0.16 / 9),
    ],
)
def test_terms_that_the_axes_do_not_show_are_found(f, inputs, mean):
    result = collocate(f, cube(inputs), tol=1e-6)
    assert result.converged
    assert result.mean == pytest.approx(mean, abs=1e-6)


def test_a_kink_in_a_corner_is_noticed():
    result = collocate(lambda y: np.minimum(y.sum(axis=1), 2), cube(3), tol=1e-4, max_points=500)
    assert abs(result.mean + 1 / 192) <= result.error_estimate


def test_odd_terms_reach_the_deviation():
    result = collocate(lambda y: np.sin(3 * y[:, 0]), cube(2), tol=1e-3)
    assert result.std == pytest.approx(np.sqrt(0.5 - np.sin(6) / 12), rel=2e-3)


def test_the_papers_profit_stops_on_the_largest_change_of_the_mean():
    blind = collocate(lambda y: (y**2).prod(axis=1), cube(2), tol=1e-6, profit="mean")
    assert (blind.points, blind.mean) == (5, 0)
    f, mean = exponential(np.array([0.055, 0.045, 0.045]))
    result = collocate(f, cube(3), tol=4e-6, profit="mean")
    assert result.points == 25
    assert result.mean == pytest.approx(mean, abs=4e-6)


@pytest.mark.parametrize("profit", ["safe", "mean"])
def test_each_output_meets_its_own_tolerance(profit):
    def f(y):
        return np.stack([y[:, 0], np.sin(2 * y[:, 0] + y[:, 1] + 1), np.sign(y[:, 1])], axis=1)

    result = collocate(f, cube(2), tol=1e-2, surrogate_tol=[np.inf, 1e-5, np.inf], profit=profit)
    y = points(cube(2), 0, 512)
    assert result.converged
    assert np.std(result.surrogate(y)[:, 1] - f(y)[:, 1]) < result.surrogate_error[1] < 1e-5


def test_noise_is_not_refined():
    f, mean = exponential(np.array([0.2, 0.1, 0.1]))
    random = np.random.default_rng(0)
    result = collocate(
        lambda y: f(y) + random.uniform(-1e-5, 1e-5, len(y)), cube(3), tol=1e-9, noise=1e-5
    )
    assert result.points < collocate(f, cube(3), tol=1e-9).points
    assert not result.converged
    assert "noise" in result.message
    assert abs(result.mean - mean) < result.error_estimate < 1e-4


def test_the_limit_on_points_leaves_an_honest_estimate():
    f, mean = exponential(np.ones(4))
    result = collocate(f, cube(4), tol=1e-10, max_points=100)
    assert (result.converged, result.rough) == (False, ())
    assert result.points <= 100
    assert "100 points" in result.message
    assert abs(result.mean - mean) < result.error_estimate


def test_a_kink_is_named_with_its_input():
    result = collocate(lambda y: np.exp(y[:, 0]) + abs(y[:, 1] - 0.3), cube(2), tol=1e-7)
    assert (result.converged, result.rough) == (False, (1,))
    assert "sampling" in result.message
    assert abs(result.mean - np.sinh(1) - 0.545) < result.error_estimate


def test_a_missing_value_names_its_point():
    with pytest.raises(NonFiniteValue, match="sampling") as caught:
        collocate(lambda y: np.where(y[:, 1] == 1, np.nan, 0), cube(2), tol=1e-3)
    assert pickle.loads(pickle.dumps(caught.value)).point.tolist() == [0, 1]


def test_no_inputs_take_one_point():
    result = collocate(lambda y: np.full((len(y), 2), 3.0), [], tol=1e-9)
    assert (result.points, result.mean, result.std, result.converged) == (1, 3, 0, True)
    assert result.surrogate([]).tolist() == [3, 3]
    assert result.surrogate.sobol().first.shape == (0, 2)


def test_sobol_indices_of_ishigamis_function():
    def ishigami(y):
        return np.sin(y[:, 0]) * (1 + 0.1 * y[:, 2] ** 4) + 7 * np.sin(y[:, 1]) ** 2

    result = collocate(ishigami, [Uniform(-np.pi, np.pi)] * 3, tol=1e-6, surrogate_tol=1e-5)
    v1, v2, v13 = (1 + 0.02 * np.pi**4) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    variance = v1 + v2 + v13
    first, total = result.surrogate[0].sobol()
    np.testing.assert_allclose(first * variance, [v1, v2, 0], atol=1e-5)
    np.testing.assert_allclose(total * variance, [v1 + v13, v2, v13], atol=1e-5)
    grouped = result.surrogate[0].sobol([[0, 2], [1]])
    np.testing.assert_allclose(grouped.first * variance, [v1 + v13, v2], atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [{"tol": 0}, {"output": 2}, {"surrogate_tol": [1, 2, 3]}, {"noise": -1}, {"profit": "best"}],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        collocate(lambda y: y, cube(2), **{"tol": 1e-3, **options})

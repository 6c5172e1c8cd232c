import numpy as np
import pytest
from scipy import stats

from gasjax.stochastic import Normal, SparseGrid, Uniform, density, draw, quantiles, risk, sampling
from gasjax.stochastic.extremes import Terms, maxima, minima
from gasjax.stochastic.regression import Regression
from gasjax.stochastic.sampling import binomial_interval, points
from gasjax.stochastic.statistics import risk_over_time

SWING = np.sin(np.linspace(0, np.pi, 41))


@pytest.fixture
def pressures():
    """Two series that leave 5e6 by up to 1e5 times (y0 + y1), and times y2."""
    grid = SparseGrid.isotropic([Uniform()] * 3, 1)
    return grid.interpolate(5e6 + 1e5 * (grid.points @ [[1, 0], [1, 0], [0, 1]])[..., None] * SWING)


@pytest.mark.parametrize("method", ["sobol", "monte-carlo", "mesh"])
def test_probabilities_meet_their_closed_forms(pressures, method):
    samples = draw(pressures.distributions, method=method)
    found = risk(pressures, lower=[4.9e6, -np.inf], upper=5.05e6, samples=samples)
    exact = [[1 / 8, 0], [9 / 32, 1 / 4], 1 - (1 - 1 / 8 - 9 / 32) * 3 / 4]
    for (value, error), expected in zip(
        [found.below, found.above, found.joint], exact, strict=True
    ):
        assert np.all(abs(value - expected) <= 2 * error), (value, error)
        assert np.all(error < 0.02)


def test_an_error_in_the_values_widens_the_error_of_a_probability(pressures):
    found = risk(pressures, upper=5.05e6, value_error=1e4)
    assert found.above.error[1] == pytest.approx(0.05, abs=2e-3)


def test_a_series_that_rests_on_its_limit_does_not_break_it():
    grid = SparseGrid.isotropic([Uniform()] * 2, 2)
    fixed = grid.interpolate(np.full((len(grid), 1, 5), 7000000.1))
    limits = {"lower": 7000000.1, "upper": 7000000.1}
    assert risk(fixed, **limits).joint.value == 0
    assert not np.any(risk_over_time(fixed, **limits)[1:])


def test_no_inputs_give_certainty():
    fixed = SparseGrid.isotropic([], 0).interpolate([[[1.0, 3.0]]])
    assert risk(fixed, upper=2).joint == (1, 0)
    assert quantiles(fixed, 0.5).tolist() == [[1, 3]]


def test_risk_and_quantiles_over_time(pressures):
    _, below, above = risk_over_time(pressures, lower=5.02e6, upper=5.05e6)
    swing = np.maximum(SWING, 1e-9)
    np.testing.assert_allclose(above[1], np.maximum(0, 0.5 - 0.25 / swing), atol=1e-3)
    np.testing.assert_allclose(below[1], np.minimum(1, 0.5 + 0.1 / swing), atol=1e-3)
    band = quantiles(pressures, [0.05, 0.95])[:, 1]
    np.testing.assert_allclose(band, 5e6 + np.outer([-9e4, 9e4], SWING), atol=100, rtol=0)


@pytest.mark.parametrize(("inputs", "level"), [(2, 1), (3, 5)])
@pytest.mark.parametrize("spread", [0.05, 3])
def test_pruned_and_compressed_extremes_equal_the_plain_ones(inputs, level, spread):
    grid, time = SparseGrid.isotropic([Uniform()] * inputs, level), np.linspace(0, 9, 300)
    waves = np.cos(np.arange(inputs)[:, None] * time)
    values = np.sin(time) + spread * np.exp(0.2 * grid.points @ waves)
    surrogate = grid.interpolate(np.stack([values, -values[:, ::-1]], axis=1))
    y = points(grid.distributions, 0, 1000)
    terms, plain = Terms(surrogate, y), surrogate(y)
    np.testing.assert_allclose(minima(surrogate, terms), plain.min(axis=2), atol=1e-4 * spread)
    np.testing.assert_allclose(maxima(surrogate, terms), plain.max(axis=2), atol=1e-4 * spread)


def test_density_is_scipys_with_the_papers_bandwidth():
    values = points([Normal(3, 2)], 0, 2000)[:, 0]
    x, estimate = density(values)
    np.testing.assert_allclose(
        estimate, stats.gaussian_kde(values, 1.06 / 2000**0.2)(x), atol=1e-12
    )
    with pytest.raises(ValueError, match="all the same"):
        density(np.ones(5))


def test_sobol_indices_of_an_extreme(pressures):
    """The maximum is (y0 + y1)⁺, of variance 2/9; given y0, its mean is (1 + y0)² / 4."""

    def indices(groups):
        at = points(pressures.distributions, 0, 2048)
        regression = Regression(pressures.distributions, at, np.ones(len(at)), highest=6)
        return regression.fit(maxima(pressures, Terms(pressures, at))).surrogate.sobol(groups)

    first, total = indices(None)
    np.testing.assert_allclose(first, [[0.4, 0], [0.4, 0], [0, 1]], atol=0.01)
    np.testing.assert_allclose(total, [[0.6, 0], [0.6, 0], [0, 1]], atol=0.01)
    np.testing.assert_allclose(indices([[0, 1]]).first, [[1, 0]], atol=0.01)


@pytest.mark.parametrize("method", ["sobol", "monte-carlo"])
def test_points_do_not_depend_on_the_chunks(method):
    laws = [Uniform(), Normal(), Uniform(2, 3)]
    chunks = [points(laws, a, b, 7, method) for a, b in [(0, 1), (1, 1), (1, 37), (37, 1000)]]
    np.testing.assert_array_equal(np.concatenate(chunks), points(laws, 0, 1000, 7, method))
    assert stats.kstest(np.concatenate(chunks)[:, 1], "norm").pvalue > 0.01
    assert not np.any(chunks[0] == points(laws, 0, 1, 8, method))


def test_direction_numbers_are_scipys():
    np.testing.assert_array_equal(sampling.direction_numbers(60, 14), sampling._ask_scipy(60, 14))


def test_scrambled_points_keep_one_point_in_each_cell():
    u = points([Uniform(0, 1)] * 30, 0, 256, seed=3)
    assert np.all(np.sort((u * 256).astype(int), axis=0) == np.arange(256)[:, None])
    assert len(np.unique((u[:, :2] * 16).astype(int), axis=0)) == 256


@pytest.mark.parametrize("hits", [0, 7, 50])
def test_binomial_interval_is_scipys(hits):
    np.testing.assert_allclose(
        binomial_interval(hits, 50), stats.binomtest(hits, 50).proportion_ci()
    )

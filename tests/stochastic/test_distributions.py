import pickle

import numpy as np
import pytest
from scipy import stats

from gasjax.stochastic import (
    Beta,
    Normal,
    Triangular,
    TruncatedNormal,
    Uniform,
    karhunen_loeve,
    karhunen_loeve_terms,
)
from gasjax.stochastic.copula import Copula, slope_at_score
from gasjax.stochastic.distributions import Empirical, LogNormal
from tests.stochastic.laws import each_law


@each_law
def test_the_slope_by_a_score_is_a_ratio_of_densities(law, reference):
    scores = np.linspace(-3, 3, 12)
    expected = stats.norm.pdf(scores) / reference.pdf(reference.ppf(stats.norm.cdf(scores)))
    np.testing.assert_allclose(slope_at_score(law, scores), expected, rtol=1e-7)
    assert np.isfinite(slope_at_score(law, np.array([-9.0, -8.0, 8.0, 9.0]))).all()


def test_a_gradient_passes_back_through_a_copula():
    laws = Beta(2, 3), LogNormal(2, 1), Empirical((0, 0.4, 1), (0, 1, 5)), Uniform(), LogNormal()
    correlation = np.eye(5)
    correlation[:3, :3] = [[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]]
    copula, (scores, by_input) = Copula(laws, correlation), np.sin(np.arange(10)).reshape(2, 1, 5)
    ahead, behind = (
        copula.inputs(copula.germs_from(scores + h * np.eye(5))) for h in (1e-6, -1e-6)
    )
    expected = (ahead - behind) @ by_input[0] / 2e-6
    np.testing.assert_allclose(copula.pulled_back(scores, by_input)[0], expected, rtol=1e-7)


@each_law
def test_moments_and_quantiles_agree_with_scipy(law, reference):
    u = np.linspace(0, 1, 21)
    np.testing.assert_allclose(law.quantile(u), reference.ppf(u), atol=1e-9)
    np.testing.assert_allclose([law.mean, law.std], [reference.mean(), reference.std()], atol=1e-9)
    np.testing.assert_allclose(law.support, reference.support())
    assert {pickle.loads(pickle.dumps(law))} == {law}


@pytest.mark.parametrize(
    ("kind", "arguments", "remedy"),
    [
        (Uniform, (1, -1), "Swap"),
        (Uniform, (1, 1), "fixed value"),
        (Uniform, (0, np.inf), "finite"),
        (Normal, (0, -1), "above zero"),
        (Normal, ("much", 1), "finite number"),
        (TruncatedNormal, (0, 0, -1, 1), "TruncatedNormal: std"),
        (TruncatedNormal, (0, 1, 50, 60), "units"),
        (Beta, (0, 1, 0, 1), "above zero"),
        (Triangular, (0, 2, 1), "between low"),
    ],
)
def test_bad_parameters_get_a_remedy(kind, arguments, remedy):
    with pytest.raises(ValueError, match=remedy):
        kind(*arguments)


def test_karhunen_loeve_has_the_analytic_eigenvalues():
    """On [-a, a] they are 2c / (ω² + c²), where c = ω tan(ωa) or ω = −c tan(ωa)."""
    from scipy.optimize import brentq

    a, c = 3.0, 0.5
    equations = [lambda w: c - w * np.tan(w * a), lambda w: w + c * np.tan(w * a)]
    edges = np.arange(7) * np.pi / (2 * a)
    roots = np.array(
        [brentq(equations[k % 2], edges[k] + 1e-9, edges[k + 1] - 1e-9) for k in range(6)]
    )
    expansion = karhunen_loeve([1, 7], 1 / c, terms=6)
    np.testing.assert_allclose(expansion.eigenvalues, 2 * c / (roots**2 + c**2), rtol=1e-9)


def test_karhunen_loeve_modes_rebuild_the_covariance():
    times = np.array([3.0, 4.0, 9.5, 20.0, 27.0])
    modes = karhunen_loeve(times, 6.0, terms=4000).modes
    covariance = np.exp(-np.abs(times[:, None] - times) / 6)
    np.testing.assert_allclose(modes.T @ modes, covariance, atol=1e-3)


@pytest.mark.parametrize("correlation_time", [1, 6, 100])
def test_karhunen_loeve_takes_the_fewest_terms(correlation_time):
    times = np.linspace(0, 24, 5001)
    expansion = karhunen_loeve(times, correlation_time)
    by_term = np.trapezoid(expansion.modes**2, times) / 24
    assert by_term[:-1].sum() < 0.95 <= by_term.sum()
    assert expansion.variance_kept == pytest.approx(by_term.sum(), abs=1e-5)
    assert len(by_term) == karhunen_loeve_terms(24, correlation_time)

"""The filter and the smoother against the normal equations of the whole record."""

import numpy as np
import pytest

from gasjax.stochastic.kalman import Chain, Filter, Stage, principal_space

RANDOM = np.random.default_rng(0)
SHAPES = [(3, 4, 2), (0, 5, 3), (6, 4, 4), (2, 7, None)]  # readings, variables, handed on
CHAIN = Chain(
    [Stage(RANDOM.normal(size=(m, n)), r and RANDOM.normal(size=(n, r))) for m, n, r in SHAPES]
)
PRIOR, NOISE = RANDOM.uniform(0.5, 2, 11), RANDOM.uniform(0.01, 0.1, 11)
MATRIX = CHAIN @ np.eye(11)
COVARIANCE = MATRIX * PRIOR @ MATRIX.T + np.diag(NOISE)


def test_innovations_are_the_readings_whitened_in_their_order():
    whitening = Filter(CHAIN, PRIOR, NOISE).filtered(np.eye(11))[0]
    np.testing.assert_allclose(whitening, np.linalg.inv(np.linalg.cholesky(COVARIANCE)), atol=1e-10)


@pytest.mark.parametrize("lasting", [False, True])
def test_the_smoother_gives_the_posterior(lasting):
    filter = Filter(CHAIN.lasting(MATRIX) if lasting else CHAIN, PRIOR, NOISE)
    readings = RANDOM.normal(size=(11, 2))
    innovations, last = filter.filtered(readings)
    of_noise, of_unknowns = filter.smoothed(innovations)
    posterior = np.linalg.inv(MATRIX.T / NOISE @ MATRIX + np.diag(1 / PRIOR))
    mean = posterior @ (MATRIX.T / NOISE) @ readings
    np.testing.assert_allclose(PRIOR[:, None] * of_unknowns, mean, atol=1e-9)
    np.testing.assert_allclose(NOISE[:, None] * of_noise, readings - MATRIX @ mean, atol=1e-9)
    fresh = slice(None) if lasting else slice(-3, None)
    np.testing.assert_allclose(last[fresh], mean[fresh], atol=1e-9)
    np.testing.assert_allclose(filter.covariance[fresh, fresh], posterior[fresh, fresh], atol=1e-9)


def test_the_principal_space_leaves_out_only_small_effects():
    effects = RANDOM.normal(size=(40, 3)) @ RANDOM.normal(size=(3, 12)) * 100
    effects += 0.01 * RANDOM.normal(size=effects.shape)
    space = principal_space(effects)
    assert space.shape == (12, 3)
    np.testing.assert_allclose(space.T @ space, np.eye(3), atol=1e-12)
    assert np.linalg.norm(effects - effects @ space @ space.T, axis=0).max() < 1

import numpy as np
import pytest

from gasjax.stochastic import Normal, SparseGrid, Uniform, counting, draw, extremes, risk, surrogate
from gasjax.stochastic.statistics import risk_over_time

TIME = np.linspace(0, 1, 60)


def waves(laws, level, mixing, seed):
    """Series about 5e6, certain at first, whose response changes over time by `mixing`."""
    rng, grid = np.random.default_rng(seed), SparseGrid.isotropic(laws, level)
    shape = (len(laws), 40, 1)
    slopes = rng.normal(size=shape) + mixing * np.cos(9 * rng.normal(size=shape) * TIME)
    response = np.expm1(0.2 * np.tensordot(grid.points, slopes, 1)) * np.maximum(TIME - 0.1, 0)
    return grid.interpolate(5e6 + 1e5 * (response + rng.normal(size=shape[1:]) * np.sin(5 * TIME)))


@pytest.mark.parametrize("laws", [[Uniform()], [Uniform()] * 4, [Normal(), Uniform(0, 2)]])
@pytest.mark.parametrize("mixing", [0, 0.1, 3])
@pytest.mark.parametrize("block", [2**12, 2**21])
def test_bounded_counting_equals_brute_force(laws, mixing, block, monkeypatch):
    monkeypatch.setattr(surrogate, "BLOCK", block)
    monkeypatch.setattr(extremes, "KEPT", block)
    series, samples = waves(laws, 2, mixing, seed=1), draw(laws, 2048)
    rng, values = np.random.default_rng(2), series(samples.points)
    # From limits that are always broken to those that never are.
    lower, upper = 5e6 + 1e5 * rng.uniform(-0.3, 2, (2, 40)) * [[-1], [1]]
    lower[::5], upper[::7] = -np.inf, np.inf
    doubt = rng.choice([0, 2e3, 5e4], 40)
    found, *by_time = risk_over_time(
        series, lower=lower, upper=upper, value_error=doubt, samples=samples
    )

    one_point = 1.01 / 2048  # which single precision may put on the other side
    sides = [(found.below, lower, -1), (found.above, upper, 1)]
    for (probability, limit, sign), shares in zip(sides, by_time, strict=True):
        excess = sign * (values - limit[:, None])
        np.testing.assert_allclose(shares, (excess > 0).mean(axis=0), atol=one_point, rtol=0)
        value, error = samples.frequency(excess.max(axis=2) > 0)
        moved = [(excess.max(axis=2) > shift).mean(axis=0) for shift in (doubt, -doubt)]
        error = (error + np.abs(moved - value).max(axis=0)) * np.isfinite(limit)
        np.testing.assert_allclose(probability, [value, error], atol=one_point, rtol=0)
        assert {0, 1} < set(value)


def test_the_joint_risk_and_the_extremes_equal_brute_force():
    series = waves([Uniform()] * 3, 2, 1, seed=3)
    samples = draw(series.distributions, 2048)
    values = series(samples.points)
    least, greatest = values.min(axis=2), values.max(axis=2)
    lower, upper = np.quantile(least, 0.01, axis=0) - 1, np.quantile(greatest, 0.99, axis=0) + 1
    found = risk(series, lower=lower, upper=upper, samples=samples)
    assert 0.02 < found.joint.value < 1
    assert found.joint.value == ((least < lower) | (greatest > upper)).any(axis=1).mean()
    np.testing.assert_allclose([found.minima, found.maxima], [least, greatest], atol=10, rtol=0)


def test_limits_out_of_reach_are_not_evaluated(monkeypatch):
    monkeypatch.delattr(counting, "_count")
    assert risk(waves([Uniform()] * 3, 2, 1, seed=4), lower=4e6, upper=6e6).joint.value == 0

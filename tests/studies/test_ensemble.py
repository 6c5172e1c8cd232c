from types import SimpleNamespace

import jax
import numpy as np
import pytest

import gasjax
from tests.studies.station import BAR, DEMAND, HOUR, SPREAD, most_flow, power, station


@pytest.fixture(scope="module")
def statistics():
    """The mean and the probability, and their derivatives, as functions of the jump."""
    ensemble = gasjax.Ensemble(station(), pressure_tol=0.002)

    def both(jump):
        runs = ensemble({"unit": jump[None]})
        return ensemble.mean(runs.objective), ensemble.probability(runs)

    compiled = jax.jit(lambda jump: (both(jump), jax.jacrev(both)(jump)))

    def evaluate(jump):
        with jax.enable_x64():
            return np.array(compiled(np.float64(jump)))

    return evaluate


def exact(jump):
    return np.array([HOUR * power(jump, DEMAND), ((most_flow(jump) - DEMAND) / SPREAD + 1) / 2])


@pytest.mark.slow
@pytest.mark.parametrize("jump", [1 * BAR, 2.5 * BAR])
def test_values_and_slopes_have_their_closed_form(statistics, jump):
    values, slopes = statistics(jump)
    np.testing.assert_allclose(values, exact(jump), rtol=2e-3)
    np.testing.assert_allclose(slopes, (exact(jump + 1) - exact(jump - 1)) / 2, rtol=1e-2)


@pytest.mark.slow
def test_the_gradients_match_finite_differences(statistics):
    jump, step = 2 * BAR, 20.0
    differences = (statistics(jump + step)[0] - statistics(jump - step)[0]) / (2 * step)
    np.testing.assert_allclose(statistics(jump)[1], differences, rtol=1e-6)


def test_grids_that_miss_their_tolerance_are_refused(monkeypatch):
    missed = SimpleNamespace(converged=False)
    monkeypatch.setattr("gasjax.studies.quantify.ensemble.sparse_grid", lambda *_: (missed, missed))
    with pytest.raises(gasjax.SimulationError, match="Loosen rtol"):
        gasjax.Ensemble(station())


@pytest.mark.slow
def test_far_from_the_limit_it_is_certain_and_flat(statistics):
    (_, probability), (_, slope) = statistics(15 * BAR)
    assert (probability, slope) == pytest.approx((1, 0), abs=1e-12)

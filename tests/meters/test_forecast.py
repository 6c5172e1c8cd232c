"""An estimate as the start of another case."""

import jax
import numpy as np
import pytest

import gasjax
from gasjax import InputError
from gasjax.formats import dumps, loads

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def evening(today):
    return today.onward(horizon="2 h")


def test_the_rest_of_the_day_has_the_cases_own_series(today, evening):
    whole = gasjax.load("metered")
    assert today.onward().horizon == 12 * 3600 and str(evening.start) == "2027-01-18 18:00:00"
    assert evening.nodes["city"].demand.at(7200.0) == whole.nodes["city"].demand.at(14 * 3600.0)
    assert loads(dumps(evening)) == evening and loads(dumps(evening)).inputs == evening.inputs


def test_it_has_to_begin_when_the_estimate_ends(today):
    with pytest.raises(InputError, match='set start = "2027-01-18 18:00"'):
        gasjax.load("metered").replace(initial=today)


def test_a_forecast_draws_its_starts_and_frictions_from_the_estimate(today, evening):
    """Its inputs are standard normal, so a variance is the sum of the squared slopes."""
    with jax.enable_x64():
        simulator = gasjax.Simulator(evening, dt=600, dx=1e4, model="euler")
        slopes = jax.jacfwd(lambda y: simulator(y=y).pressure)(simulator.y)
        np.testing.assert_allclose(simulator.pipes.friction_ratio, today.pipes["friction_ratio"])
        mean = simulator().pressure
    value, std = today.nodes.to_numpy().T
    np.testing.assert_allclose(mean[0] / 1e5, value, atol=1e-9)
    np.testing.assert_allclose(np.linalg.norm(slopes[0], axis=-1) / 1e5, std, atol=0.002, rtol=0.03)
    # Both engines, and the adjoint through the start, agree.
    y, fixed = np.eye(len(evening.inputs))[0], {"dt": 600, "dx": 1e4, "model": "euler"}
    up, down = (
        gasjax.simulate(evening, at=side * y, gradient=True, **fixed) for side in (0.1, -0.1)
    )
    moved = (up.dataset["pressure"] - down.dataset["pressure"]) / 0.2
    np.testing.assert_allclose(moved, slopes[..., 0] / 1e5, atol=1e-5)
    slope = np.mean([one.gradient["uncertain"]["estimate[1]"] for one in (up, down)])
    assert slope == pytest.approx((up.objective - down.objective) / 0.2, rel=1e-3)


def test_a_friction_ratio_is_a_factor_on_the_friction():
    case = gasjax.load("metered").replace(horizon="1 h")
    changes = {"friction_ratio": 1.5}, {"friction_factor": 1.5 * 0.011}
    first, second = (gasjax.simulate(case.replace(pipes={"trunk": one})).nodes for one in changes)
    np.testing.assert_allclose(first, second, atol=1e-3)


@pytest.mark.campaign
def test_every_verb_starts_from_it(today, evening):
    lowest = gasjax.simulate(evening).nodes.loc["city", "pressure_min_bar"]
    control = {"compressor": "station", "min": "60 bar", "max": "70 bar", "times": [0, "2 h"]}
    case = evening.replace(
        nodes={"city": {"pressure_min": 1e5 * lowest}},
        optimize={"controls": [control], "probability": 0.9, "end_linepack": "free"},
    )
    assert gasjax.quantify(case).violation["city"]["below"] == pytest.approx(0.5, abs=0.1)
    assert gasjax.sweep(case, samples=256).joint_violation == pytest.approx(0.5, abs=0.15)
    assert gasjax.outages(case, only=["pipes"]).converged and gasjax.optimize(case).converged
    hole = {"pipe": "south", "position": "10 km", "diameter": "20 mm"}
    assert gasjax.simulate(case.replace(leaks={"hole": hole})).converged

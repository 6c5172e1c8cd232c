"""A whole network with a blend and heat, against the solver that follows parcels."""

import numpy as np
import pytest

from gasjax.formats import loads
from tests.blends.cases import BAR, HERE, HOUR, HYDROGEN, METHANE, crossings, run, slug
from tests.reference import blended, parcels

pytestmark = pytest.mark.slow


def test_the_parcels_meet_the_references_of_the_slug_and_the_warm_pipe():
    true = parcels.solve(slug(), dt=90, dx=1000)
    arrivals = crossings(true.times, true.share[:, 1], 0.1) / HOUR
    np.testing.assert_allclose(arrivals, [7.490, 9.273], atol=2e-3)
    np.testing.assert_allclose(true.pressure[[0, -1], 1] / BAR, [55.691, 49.781], atol=2e-3)
    gases = {"methane": METHANE, "hydrogen": HYDROGEN}
    warm = loads((HERE / "warm_pipe.toml").read_text("utf-8"))
    true = parcels.solve(warm.replace(horizon=60, gas={"composition": None}, gases=gases), dt=60)
    np.testing.assert_allclose(true.pressure[:, 1] / BAR, 79.6945, atol=2e-3)
    np.testing.assert_allclose(true.temperature[:, 1], 296.123, atol=5e-3)


def test_a_mesh_with_stations_agrees_with_the_parcels():
    case = loads(blended.text(1)).replace(horizon="3 h")
    found, true = run(case, dt=30, dx=400, model="euler"), parcels.solve(case, dt=30, dx=500)
    assert np.ptp(true.share, axis=0)[1:-1].max() > 0.05 and np.ptp(true.temperature) > 10
    assert true.missed_by("pressure", found.times, found.pressure) < 0.02 * BAR
    assert true.missed_by("share", found.times, found.share[..., 1], 30) < 0.002
    assert true.missed_by("temperature", found.times, found.quality["temperature"], 30) < 0.1
    assert true.missed_by("power", found.times, found.power / 1000, 30) < 1e-3 * true.power.max()

"""morgen publishes no results, so its networks meet the closed form of its steady state."""

import math

import pytest
from scipy.integrate import quad

import gasjax
from gasjax.formats.importers.convert import init


def test_a_pipeline_settles_where_morgens_equations_do(data, tmp_path):
    """100 km of 500 mm and a roughness of 0.1 mm; after an hour the demand steps to 25 kg/s."""
    folder = data / "morgen" / "networks"
    case = init(
        [folder / "pipeline.net", folder / "pipeline" / "day.ini"], tmp_path / "c.toml"
    ).case
    outlet = (
        gasjax.simulate(case, model="semilinear", dx=1000, dt=300).dataset["pressure"].sel(node="2")
    )
    slope = (0.257 - 0.533 * 190.555 / 283.15) / 45.988  # of z [1/bar]
    drag = 0.11 * (1e-4 / 0.5) ** 0.25 * 1e5 / 0.5 * 530 * 283.15 / (math.pi * 0.5**2 / 4) ** 2
    for index, flow in ((0, 21), (-1, 25)):
        fall = quad(lambda p: 2 * p / (1 + slope * p), float(outlet[index]), 50)[0]
        assert fall == pytest.approx(drag * flow**2 / 1e10, rel=1e-3)

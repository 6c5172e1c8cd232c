"""The reference solver meets theory and figures from elsewhere, and its results are current."""

import numpy as np
import pytest

import gasjax.formats
from tests import reference
from tests.effort import shared_out
from tests.reference import laws, make
from tests.reference.integrate import solve

LINE = """
format = 1
horizon = "{horizon}"
[gas]
temperature = "300 K"
gas_constant = "500 J/kg/K"
compressibility = "ideal"
[nodes]
well = {{ pressure = "50 bar" }}
town = {{ {town} }}
[pipes.line]
from = "well"
to = "town"
length = "10 km"
diameter = "300 mm"
friction_factor = {friction}
"""
SOUND_SPEED, AREA = np.sqrt(500 * 300), np.pi * 0.15**2


def line(folder, **settings):
    path = folder / "line.toml"
    path.write_text(LINE.format(**settings))
    return gasjax.formats.load(path)


def test_fast_steady_flow_meets_the_isothermal_closed_form(tmp_path):
    case = line(tmp_path, horizon="0 s", town='demand = "40 kg/s"', friction=0.012)
    inlet, outlet = solve(case, element_length=1e3).minimum
    resistance = 0.012 * 10e3 / 0.3 + 2 * np.log(inlet / outlet)
    assert inlet**2 - outlet**2 == pytest.approx((40 / AREA * SOUND_SPEED) ** 2 * resistance, 1e-7)


def test_still_gas_meets_the_barometric_formula(tmp_path):
    case = line(tmp_path, horizon="0 s", town='height = "2000 m"', friction=0.012)
    inlet, outlet = solve(case).minimum
    assert outlet / inlet == pytest.approx(np.exp(-laws.GRAVITY * 2000 / SOUND_SPEED**2), 1e-9)


def test_a_sound_wave_has_joukowskys_height_and_returns_on_time(tmp_path):
    town = 'demand = [["0 s", "0 kg/s"], ["10 s", "0.01 kg/s"]]'
    case = line(tmp_path, horizon="80 s", town=town, friction=1e-9)
    echo = 2 * 10e3 / SOUND_SPEED
    run = solve(case, times=[30, echo + 5, 75], element_length=500, tolerance=0.3)
    surge = 0.01 * SOUND_SPEED / AREA
    np.testing.assert_allclose((run.history[:, 1] - 50e5) / surge, [-1, 0, 1], atol=2e-3)


def test_no_pressure_rises_ahead_of_a_closed_valves_front(tmp_path):
    """The valve cuts the line off from the well, so the town's pressure can only fall."""
    text = LINE.format(horizon="45 s", town='demand = "1 kg/s"', friction=1e-9)
    valve = '[valves.gate]\nfrom = "well"\nto = "inlet"\nopen = [["0 s", true], ["5 s", false]]'
    path = tmp_path / "gate.toml"
    path.write_text(text.replace('from = "well"', 'from = "inlet"') + valve)
    run = solve(gasjax.formats.load(path), times=np.arange(5, 45, 0.1), element_length=1e3)
    town, surge = run.nodes.index("town"), 2 * SOUND_SPEED / AREA
    assert run.history[:, town].max() - 50e5 > 0.04 * surge  # the polynomials do ring
    assert run.maximum[town] - 50e5 < 0.01 * surge
    assert 50e5 - run.minimum[town] == pytest.approx(surge, rel=0.01)


@pytest.mark.parametrize(("name", "expected"), [("gaslib11", 0.12361277), ("gaslib40", 0.12037721)])
def test_examples_agree_with_a_staggered_finite_volume_solver(name, expected):
    assert reference.load(name)[0].objective == pytest.approx(expected, abs=2e-8)


@pytest.mark.parametrize(
    "name", shared_out(reference.NAMES, slow=["station_yard", "mountain", "random_04"])
)
def test_stored_results_belong_to_their_case(name):
    for stored in reference.load(name):
        run = make.at_level(gasjax.formats.load(stored.case), stored.y, stored.times, 0)
        assert sorted(run.nodes) == sorted(stored.nodes)
        final = run.history[-1][[run.nodes.index(id) for id in stored.nodes]]
        assert run.objective == pytest.approx(stored.objective, abs=1e-6)
        np.testing.assert_allclose(final / 1e5, stored.final, atol=0.002)

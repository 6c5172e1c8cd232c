"""Flows of energy, gauge pressures at a height, and notes on what is doubtful."""

import numpy as np
import pytest

import gasjax
from tests.network.cases import GAS, assert_names, line, link, refusal

CUBIC_FOOT = 0.3048**3 * 273.15 / 288.70556  # at 60 °F, in Nm³
HYDROGEN = {"gas_constant": "4124.5 J/kg/K", "norm_density": "0.0899 kg/m3"}


def demand(case):
    return case.nodes["town"].demand.values[0]


@pytest.mark.parametrize("calorific_value", ["50 MJ/kg", "40 MJ/Nm3", "11.11111111111 kWh/Nm3"])
@pytest.mark.parametrize(
    ("text", "watts"),
    [
        ("100 MW", 1e8),
        ("3600 kWh/h", 3.6e6),
        ("24 MWh/d", 1e6),
        ("86.4 GJ/d", 1e6),
        ("86400 Dth/d", 1055.05585262e6),
    ],
)
def test_flows_of_energy(text, watts, calorific_value):
    case = line(gas={"calorific_value": calorific_value}, nodes={"town": {"demand": text}})
    assert demand(case) == pytest.approx(watts / 50e6)


@pytest.mark.parametrize(
    ("text", "normal"),
    [
        ("86400 Mcf/d", 1e3 * CUBIC_FOOT),
        ("86.4 MMcf/d", 1e3 * CUBIC_FOOT),
        ("0.0864 mcm/d", 273.15 / 288.15),
        ("86.4 e3m3/d", 273.15 / 288.15),
        ("3600 scmh", 273.15 / 288.15),
    ],
)
def test_flows_by_volume(text, normal):
    assert demand(line(nodes={"town": {"demand": text}})) == pytest.approx(0.8 * normal)


@pytest.mark.parametrize(("text", "gauge"), [("10 inH2O(g)", 2490.889), ("250 mmH2Og", 2451.6625)])
def test_columns_of_water(text, gauge):
    case = line(nodes={"well": {"pressure": text}})
    assert case.nodes["well"].pressure.values[0] == pytest.approx(101325 + gauge, abs=1e-3)


def test_an_energy_stays_when_the_gas_changes_and_in_a_file(tmp_path):
    case = line(gas={"calorific_value": "40 MJ/Nm3"}, nodes={"town": {"demand": "100 MW"}})
    assert demand(case.replace(gas={"calorific_value": "25 MJ/kg"})) == pytest.approx(4)
    assert demand(case.replace(gas={"norm_density": "0.7 kg/m3"})) == pytest.approx(1.75)
    gasjax.save(case, tmp_path / "case.toml")
    assert gasjax.load(tmp_path / "case.toml") == case


def test_what_the_gas_lacks_is_named():
    assert_names(refusal(line, nodes={"town": {"demand": "9 MW"}}), '"calorific_value"')
    assert_names(refusal(line, units={"flow": "kWh/h"}), "units.flow", '"calorific_value"')
    gas = {"calorific_value": "11 kWh/Nm3", "norm_density": None}
    assert_names(refusal(line, gas=gas), '"norm_density"')


def riser(**changes):
    top = {"demand": 0.0, "height": "100 m", "pressure_min": "28 mbarg"}
    return gasjax.Case(
        horizon=0,
        gas=GAS,
        nodes={"foot": {"pressure": "30 mbarg"}, "top": top},
        pipes={"riser": link("foot", "top", length=100, diameter=0.05, friction_factor=0.012)},
    ).replace(**changes)


def test_a_gauge_on_a_hill_reads_against_thinner_air():
    assert_names(riser().notes[0], '"top"', "12 mbar", 'atmosphere = "by-height"')
    assert not riser(atmosphere="sea-level").notes
    case = riser(atmosphere="by-height")
    assert case.nodes["top"].pressure_min == pytest.approx(100129.4 + 2800, abs=0.1)  # ISO 2533
    assert case.replace(atmosphere=None) == riser()
    top = 104325 * np.exp(-9.80665 * 100 / (500 * 283.15)) - 100129.44
    assert f"{top / 100:.2f} mbarg" in repr(gasjax.simulate(case))


def test_a_set_point_in_gauge_counts_from_the_air_at_its_node():
    valve = link("top", "house", outlet_pressure="20 mbarg")
    case = riser(
        atmosphere="by-height", nodes={"house": {"height": "100 m"}}, control_valves={"v": valve}
    )
    assert case.control_valves["v"].outlet_pressure.values[0] == pytest.approx(102129.4, abs=0.1)


@pytest.mark.parametrize("law", ["aga", "papay", "cnga"])
def test_a_law_for_natural_gas_is_doubted_for_others(law):
    natural = {"critical_pressure": "46 bar", "critical_temperature": "190 K"}
    own = {"critical_pressure": "12.964 bar", "critical_temperature": "33.144 K"}
    assert not line(gas={"compressibility": law} | natural).notes
    for gas in (HYDROGEN | own, HYDROGEN | natural):
        case = line(gas={"compressibility": law} | gas, nodes={"well": {"pressure": "50 bar"}})
        assert_names(case.notes[0], law, "natural gas", '"0.0006 /bar"')


def test_the_law_that_the_note_offers_is_right_for_hydrogen():
    """z = 1.03 at 50 bar and 10 °C; the pressure and the linepack follow from that."""
    case = line(
        horizon=0,
        gas=HYDROGEN | {"compressibility": "linear", "z_slope": "0.0006 /bar"},
        nodes={"well": {"pressure": "50 bar"}, "town": {"demand": "8 kg/s"}},
        pipes={"main": {"length": "100 km", "friction_factor": 0.012}},
    )
    run = gasjax.simulate(case)
    assert not run.warnings
    assert run.nodes.loc["town", "pressure_final_bar"] == pytest.approx(44.96, abs=0.02)
    assert run.dataset["linepack"].item() == pytest.approx(77.6e3, rel=2e-3)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"gas": HYDROGEN | {"norm_density": "0.785 kg/m3"}}, ["0.785", "0.0899", "8.7 times"]),
        ({"nodes": {"town": {"demand": "9 ton/h"}}}, ["short tons", '"t/h"']),
        ({"nodes": {"town": {"demand": "9 mt/h"}}}, ["millitonnes", '"t/h"']),
        ({"atmosphere": "by-height", "nodes": {"well": {"height": 200}}}, ['"town"', "sea level"]),
        ({"nodes": {"town": {"pressure_min": "20 mbar"}}}, ['limit at "town"', "mbarg"]),
    ],
)
def test_what_is_doubtful_gets_a_note(changes, words):
    (note,) = line(**changes).notes
    assert_names(note, *words)

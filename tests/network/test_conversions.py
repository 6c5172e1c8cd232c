"""Flows of energy, cubic metres, gauge pressures, and units that have two readings."""

from pathlib import Path

import pytest

import gasjax
from gasjax.formats import loads
from gasjax.formats.case.writer import dumps
from gasjax.network.display import Display
from gasjax.network.gas import molar_of
from gasjax.network.limits import WOBBE
from tests.network.cases import assert_names, line, link, pipe, refusal

CUBIC_FOOT = 0.3048**3 * 273.15 / 288.70556  # at 60 °F, in Nm³
HYDROGEN = {"gas_constant": "4124.5 J/kg/K", "norm_density": "0.0899 kg/m3"}


def stored(name):
    return gasjax.load(Path(__file__).parent / "units" / f"{name}.toml")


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
    lighter = {"norm_density": "0.7 kg/m3", "gas_constant": 530}
    assert demand(case.replace(gas=lighter)) == pytest.approx(1.75)
    gasjax.save(case, tmp_path / "case.toml")
    assert gasjax.load(tmp_path / "case.toml") == case


def test_what_the_gas_lacks_is_named():
    assert_names(refusal(line, nodes={"town": {"demand": "9 MW"}}), '"calorific_value"')
    assert_names(refusal(line, units={"flow": "kWh/h"}), "units.flow", '"calorific_value"')
    gas = {"calorific_value": "11 kWh/Nm3", "norm_density": None}
    assert_names(refusal(line, gas=gas), '"norm_density"')


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("unit_ton", ["nodes.town.demand", '"t/h"']),
        ("unit_mt", ["nodes.town.demand", '"t/h"']),
        ("thousands_point", ['"120000 Nm3/h"', '"120 Nm3/h"']),
        ("bar_for_gauge", ["regulator.pressure", "house.pressure_min", '"mbarg"', '"mbara"']),
        ("mixed_bar_barg", ["works.pressure_min", "regulator.pressure", '"bara"']),
    ],
)
def test_a_unit_with_two_readings_is_refused(name, words):
    assert_names(refusal(stored, name), *words)


def test_the_barrel_and_the_price_are_the_trades():
    assert stored("barrels").nodes["town"].volume == pytest.approx(397_468, abs=1)
    assert stored("price_per_mmbtu").objective.price.at(0) == pytest.approx(0.3412, abs=1e-4)


def test_a_choice_may_be_in_capitals():
    assert line(gas={"compressibility": "IDEAL"}, atmosphere="By-Height") == line()


def test_a_plain_cubic_metre_is_the_same_throughout_a_case():
    case = stored("british")
    assert molar_of(case.gas, case.gas).calorific_value == pytest.approx(39.5e6)
    assert demand(case) == pytest.approx(1000 / 39.5 * 0.79 * 273.15 / 288.15)
    by_volume = case.replace(nodes={"town": {"demand": f"{1000 / 39.5} m3/s"}})
    assert demand(by_volume) == pytest.approx(demand(case))
    assert loads(dumps(by_volume)) == by_volume
    at_ice = by_volume.replace(gas={"reference_temperatures": "25/0"})
    assert demand(at_ice) == pytest.approx(1000 / 39.5 * 0.79)


def test_a_named_gas_has_that_cubic_metre_too():
    own = {"gas_constant": "470 J/kg/K", "calorific_value": "39.5 MJ/m3"}
    gas = {"reference_temperatures": "15/15", "gas_constant": None, "norm_density": None}
    case = line(gas=gas, gases={"usual": own, "other": own})
    assert molar_of(case.gases["other"], case.gas).calorific_value == pytest.approx(39.5e6)
    assert loads(dumps(case)) == case


def test_a_limit_per_normal_cubic_metre_is_converted():
    case = stored("british").replace(nodes={"town": {"calorific_value_min": "40 MJ/Nm3"}})
    assert case.nodes["town"].calorific_value_min == pytest.approx(40e6 * 273.15 / 288.15)
    assert loads(dumps(case)) == case


def test_a_cubic_foot_is_at_60_fahrenheit_whatever_the_case_meters_at():
    case = stored("upper_case")
    american = case.replace(gas={"reference_temperatures": "15.55/15.55"}).gas
    btu_per_scf = molar_of(american, american).wobbe * 0.3048**3 / 1055.05585
    wobbe = molar_of(case.gas, case.gas).wobbe
    assert btu_per_scf == pytest.approx(1331, abs=0.5)
    assert Display(case).of(WOBBE)(wobbe / 1e6) == pytest.approx(btu_per_scf, rel=3e-5)
    assert case.nodes["town"].wobbe_min / wobbe == pytest.approx(1370 / btu_per_scf, rel=3e-5)


def test_a_gauge_on_a_hill_reads_against_thinner_air():
    case = stored("gauge_height")
    assert case.nodes["hill"].pressure_min == pytest.approx(100129.4 + 1800, abs=0.1)  # ISO 2533
    assert Display(case).pressure(1.001294 + 0.0272, "hill") == pytest.approx(27.2, abs=0.01)
    level = case.replace(atmosphere="sea-level")
    assert level.nodes["hill"].pressure_min == 101325 + 1800
    assert not case.notes and loads(dumps(level)) == level


def test_a_set_point_in_gauge_counts_from_the_air_at_its_node():
    valve = link("hill", "house", outlet_pressure="20 mbarg")
    nodes = {"house": {"height": "100 m"}}
    case = stored("gauge_height").replace(nodes=nodes, control_valves={"v": valve})
    assert case.control_valves["v"].outlet_pressure.values[0] == pytest.approx(102129.4, abs=0.1)


def test_a_pressure_may_say_that_it_is_absolute():
    case = line(nodes={"well": {"pressure": "4 barg"}, "town": {"pressure_min": "0.5 bara"}})
    assert case.nodes["town"].pressure_min == 0.5e5
    edited = loads(dumps(case)).replace(nodes={"town": {"pressure_max": "5 barg"}})
    assert edited.nodes["well"].pressure.values == (501325,)
    assert line(nodes={"town": {"pressure_min": "4 barg"}}).nodes["well"].pressure.values == (6e6,)
    assert_names(refusal(line, nodes={"town": {"pressure_min": 45}}), "in Python are in Pa")


def test_a_node_without_a_height_amid_high_ones_is_refused():
    high = {"well": {"height": "500 m"}, "town": {"height": "520 m"}}
    pipes = {"main": {"to": "tee"}, "spur": pipe("tee", "town")}
    assert_names(line(nodes=high, pipes=pipes).notes[0], '"tee"', "at 0 m")
    gauge = high | {"well": {"height": "500 m", "pressure": "60 barg"}}
    assert_names(refusal(line, nodes=gauge, pipes=pipes), '"tee"', '"well"', '"height"')
    station = {"pipes": {"main": {"from": "out"}}, "compressors": {"cs": link("well", "out")}}
    assert_names(refusal(line, nodes=high, **station), '"out"', '"height"')
    case = line(nodes=high | {"out": {"height": 0}}, **station)
    assert loads(dumps(case)) == case
    source = {"pressure": "50 mbarg", "height": "500 m"}
    assert_names(refusal(line, nodes={"well": source}), '"town"', '"height"')


def test_heights_may_count_from_the_source():
    assert not line(nodes={"well": {"pressure": "4 barg"}, "town": {"height": "500 m"}}).notes


@pytest.mark.parametrize("law", ["aga", "papay", "cnga"])
def test_a_law_for_natural_gas_is_refused_for_hydrogen(law):
    natural = {"critical_pressure": "46 bar", "critical_temperature": "190 K"}
    own = {"critical_pressure": "12.964 bar", "critical_temperature": "33.144 K"}
    assert not line(gas={"compressibility": law} | natural).notes
    for gas in (HYDROGEN | own, HYDROGEN | natural):
        assert_names(refusal(line, gas={"compressibility": law} | gas), law, "natural gas")

"""The default law of z against GERG-2008, and the gases and pressures that a law refuses."""

import subprocess
import sys

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

import gasjax
from gasjax.formats import dumps, loads
from gasjax.network.composition import fractions
from gasjax.network.gas import fluid, properties_of
from gasjax.network.gas_range import highest_pressure
from gasjax.physics.components import COMPONENTS
from gasjax.physics.gerg import Gerg
from gasjax.solver.mixtures import species_of
from tests.network.cases import assert_names, refusal

BAR = 1e5
H_GASES = {
    "methane": {"C1": 100},
    "Russian": {"C1": 96.9, "C2": 1.4, "C3": 0.5, "nC4": 0.2, "N2": 0.8, "CO2": 0.2},
    "usual": {"C1": 92, "C2": 5, "N2": 2, "CO2": 1},
    "Amarillo": {"C1": 90.7, "C2": 4.5, "C3": 0.8, "nC4": 0.4, "N2": 3.1, "CO2": 0.5},
    "North Sea": {"C1": 90, "C2": 5.5, "C3": 1.2, "nC4": 0.4, "N2": 1.2, "CO2": 1.7},
}
HEAVIER = {
    "Groningen": {"C1": 81.3, "C2": 2.9, "C3": 0.4, "nC4": 0.2, "N2": 14.3, "CO2": 0.9},
    "Ekofisk": {"C1": 85.9, "C2": 8.5, "C3": 2.3, "nC4": 0.8, "N2": 1, "CO2": 1.5},
    "rich LNG": {"C1": 87.3, "C2": 8.4, "C3": 3.2, "nC4": 1, "N2": 0.1},
}
HYDROGEN = {"gas_constant": 4124.5}


def at_rest(pressure=70 * BAR, temperature=283.15, gases=None, **gas):
    gas, nodes = {"temperature": temperature, **gas}, {"well": {"pressure": pressure}}
    return gasjax.Case(horizon=0, gas=gas, gases=gases, nodes=nodes)


def constants(composition):
    """By what else than its composition a gas may be known."""
    gas, shares = at_rest(composition=composition).gas, fractions(composition)
    kay = {
        f"critical_{key}": sum(x * PropsSI(own, COMPONENTS[n].coolprop) for n, x in shares.items())
        for key, own in (("pressure", "pcrit"), ("temperature", "Tcrit"))
    }
    r = {"gas_constant": gas.gas_constant}
    return {"R": r, "energy": r | {"calorific_value": gas.calorific_value}, "critical": r | kay}


def gerg(composition, pressure, temperature):
    shares = fractions(composition)
    blends = np.tile(list(shares.values()), (len(pressure), 1))
    return Gerg(list(shares)).states(pressure, np.full(len(pressure), temperature), blends)[0]


@pytest.mark.parametrize("name", H_GASES | HEAVIER)
@pytest.mark.parametrize("temperature", [273.15, 288.15, 323.15])
def test_the_default_is_within_1_5_per_cent_of_gerg_2008(name, temperature):
    composition = (H_GASES | HEAVIER)[name]
    for known, keys in constants(composition).items():
        gas = at_rest(BAR, temperature, **keys).gas
        pressure = np.linspace(BAR, highest_pressure(gas, {}), 12)
        assert pressure[-1] > BAR * (14 if known == "R" and name in HEAVIER else 65)
        true = gerg(composition, pressure, temperature)
        np.testing.assert_allclose(fluid(gas).z(pressure), true, rtol=0.015, err_msg=known)


def test_more_constants_take_a_gas_to_a_higher_pressure():
    known = constants(H_GASES["usual"])
    assert_names(refusal(at_rest, 150 * BAR, **known["R"]), '"calorific_value"')
    z = fluid(at_rest(150 * BAR, **known["energy"]).gas).z(150 * BAR)
    assert z == pytest.approx(gerg(H_GASES["usual"], np.array([150 * BAR]), 283.15), rel=0.015)


def test_r_tells_hydrogen():
    gas, pressure = at_rest(**HYDROGEN).gas, BAR * np.linspace(1, 250, 6)
    true = gerg({"H2": 1}, pressure, 283.15)
    np.testing.assert_allclose(fluid(gas).z(pressure), true, rtol=0.01)
    assert gas.isentropic_exponent == pytest.approx(1.41, abs=0.003)


@pytest.mark.parametrize("composed", [False, True])
def test_natural_gas_and_hydrogen_mix_as_in_gerg_2008(composed):
    usual = H_GASES["usual"]
    natural = {"composition": usual} if composed else constants(usual)["energy"]
    gases = species_of(at_rest(gases={"natural": natural, "hydrogen": HYDROGEN}))
    real = species_of(at_rest(gases={"natural": usual, "hydrogen": {"H2": 1}}))
    pressure, share = map(np.ravel, np.meshgrid([10e5, 50e5, 100e5], [0, 0.1, 0.2, 0.5, 1]))
    states = pressure, np.full(len(share), 283.15), np.column_stack([1 - share, share])
    np.testing.assert_allclose(gases.states(*states)[0], real.states(*states)[0], rtol=0.015)


@pytest.mark.parametrize(
    ("gas", "words"),
    [
        ({"gas_constant": 446}, ["lean gas from rich", '"calorific_value"']),
        ({"gas_constant": 189}, ["neither", '"composition"']),  # CO2, or propane
        ({"gas_constant": 630}, ["neither", '"composition"']),  # a fifth is hydrogen
        (
            {"gas_constant": 470, "calorific_value": 3e7},
            ["no natural gas", '"net_calorific_value"'],
        ),
        (HYDROGEN | {"compressibility": "cnga"}, ["made for natural gas", "drop"]),
        ({"gases": {"natural": {"gas_constant": 480}, "inert": {"gas_constant": 297}}}, ["inert"]),
    ],
)
def test_a_gas_that_its_law_does_not_know_is_refused_where_z_matters(gas, words):
    assert_names(refusal(at_rest, **gas), "nodes.well.pressure", *words)
    at_rest("100 mbarg", **gas)


def test_the_default_needs_neither_coolprop_nor_a_program_of_its_own():
    real, ideal = (
        fluid(at_rest(gas_constant=470, compressibility=law).gas) for law in (None, "ideal")
    )
    assert type(real) is type(ideal) and real.coefficients.shape == ideal.coefficients.shape
    script = (
        "import sys, gasjax.network.gas as g\n"
        "print(g.law_of(own := g.Gas(temperature=283, gas_constant=470), own).z(7e6, 283))\n"
        "assert 'CoolProp' not in sys.modules"
    )
    assert 0.8 < float(subprocess.check_output([sys.executable, "-c", script])) < 0.85


@pytest.mark.parametrize("name", ["Methane", "Hydrogen", "CarbonDioxide"])
@pytest.mark.parametrize("temperature", [260, 350])
def test_a_composition_gives_the_exponent_and_the_viscosity(name, temperature):
    (component,) = (key for key, one in COMPONENTS.items() if one.coolprop == name)
    gas, state = at_rest(BAR, temperature, composition={component: 1}).gas, ("P", 1e3, "T")
    cp, cv, viscosity = (PropsSI(key, *state, temperature, name) for key in ("C", "O", "V"))
    assert gas.isentropic_exponent == pytest.approx(cp / cv, rel=0.006)
    assert gas.viscosity == pytest.approx(viscosity, rel=0.005)


def test_stated_properties_overrule_a_composition_also_once_the_case_is_saved():
    gases = {"methane": {"C1": 1}, "hydrogen": {"composition": {"H2": 1}, "viscosity": 9e-6}}
    case = loads(dumps(at_rest(gases=gases, viscosity=1e-5)))
    found = [properties_of(own, case.gas) for own in case.gases.values()]
    np.testing.assert_allclose(found, [[1e-5, 1.309], [9e-6, 1.408]], rtol=1e-3)


@pytest.mark.parametrize(
    ("gas", "words"),
    [
        ({"gas_constant": 470, "norm_density": 0.61}, ["0.61", "0.789", "relative"]),
        ({"gas_constant": 470, "norm_density": 0.748}, ["0.789", "15 °C", "check_norm_density"]),
        ({"gas_constant": 470, "check_norm_density": False}, ["check_norm_density", "drop"]),
        ({"composition": {"C1": 1}, "compressibility": "ideal"}, ["GERG-2008", "drop"]),
        ({"gas_constant": 470, "critical_pressure": 46e5}, ['"critical_temperature"']),
        ({"gas_constant": 470, "gases": {"a": {"C1": 1}, "b": {"H2": 1}}}, ['"gas_constant"']),
        ({"gas_constant": 470, "fit_includes": [{"pressure": 1e7}]}, ["fit_includes", "drop"]),
    ],
)
def test_a_key_that_contradicts_or_does_nothing_is_refused(gas, words):
    assert_names(refusal(at_rest, **gas), *words)


def test_a_norm_density_that_is_kept_against_r_is_saved_and_noted():
    keys = {"gas_constant": 448, "norm_density": 0.785, "check_norm_density": False}
    case = loads(dumps(at_rest(BAR, **keys)))
    assert case.gas.norm_density == 0.785 and "5 % from" in " ".join(case.notes)

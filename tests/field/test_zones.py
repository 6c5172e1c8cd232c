"""Linepack by zone, velocities and uncertainty in per cent, on steady flows with closed forms."""

import numpy as np
import pytest
from scipy.stats import norm

import gasjax
from gasjax.formats import dumps, loads
from tests.blends import cases as blends
from tests.effort import shared_out
from tests.field.cases import BAR, FIXED, HOUR, RT, behind, line

AREA, RATIO = np.pi / 4 * 0.5**2, 1.3
SHARE = {"name": "cold", "nodes": ["town"], "demand": "5 %", "distribution": "normal"}
ZONES = {"east": {"pipes": ["main"]}, "all": {"pipes": ["feed", "main"]}}


def ends(flow, ratio=RATIO):
    outlet = ratio * behind(50 * BAR, flow)
    return outlet, behind(outlet, flow)


def mass(start, end):
    return AREA * 4e4 / RT * 2 / 3 * (start**3 - end**3) / (start**2 - end**2)


def velocity(flow, ratio=RATIO):
    return flow * RT / (AREA * ends(flow, ratio)[1])


def case(flow=55.0, horizon=0.0, **changes):
    own = line({"demand": flow}, horizon=horizon, ratio=RATIO)
    return own.replace(zones=ZONES).replace(**changes)


def test_zones_and_velocities_match_their_closed_forms():
    found = gasjax.simulate(case(), model="semilinear", pressure_tol=0.002).to_dict()
    zones = {name: own["linepack_kg"]["final"] for name, own in found["zones"].items()}
    assert zones["east"] == pytest.approx(mass(*ends(55.0)), rel=0.002 / 40)
    assert zones["all"] == pytest.approx(found["linepack_kg"]["final"], rel=1e-12)
    assert found["edges"]["main"]["velocity_max_m_s"] == pytest.approx(velocity(55.0), rel=1e-6)


@pytest.fixture(scope="module")
def limited():
    """The velocity's limit breaks above 1 standard deviation, and the zone's above 1.5."""
    least, fastest = mass(*ends(55 * 1.075)), velocity(55 * 1.05)
    limits = {
        "zones": {"east": {"linepack_min": least}},
        "pipes": {"main": {"velocity_max": fastest}},
    }
    return case(uncertain=[SHARE], **limits)


@pytest.mark.parametrize(
    "verb", shared_out([gasjax.quantify, gasjax.sweep], slow=[gasjax.quantify])
)
def test_both_are_limits_under_uncertainty(limited, verb):
    found = verb(limited).to_dict()
    # Convection, which the closed forms leave out, moves both by less than 0.002.
    assert found["velocity_max_violation"]["main"] == pytest.approx(norm.sf(1.0), abs=0.005)
    assert found["linepack_min_violation"]["east"] == pytest.approx(norm.sf(1.5), abs=0.005)


@pytest.mark.slow
def test_a_schedule_keeps_a_velocity():
    control = {"compressor": "unit", "times": [0.0], "min": 1.2, "max": 1.6}
    own = case(horizon=HOUR, pipes={"main": {"velocity_max": velocity(55.0, 1.4)}})
    best = gasjax.optimize(own.replace(optimize={"controls": [control]}))
    assert best.controls["unit"][0][1] == pytest.approx(1.4, abs=2e-3)


@pytest.mark.campaign
def test_a_blend_counts_by_the_kind_of_its_limit():
    """Gross energies [J/mol] and masses [kg/mol] of methane and hydrogen are ISO 6976's."""
    nodes = {"well": {"pressure": 50 * BAR, "gas": {"hydrogen": 0.2}}, "town": {"demand": 20.0}}
    zones = {"all": {"pipes": ["main"], "linepack_min": "1 TJ"}}
    own = blends.real(nodes, pipes={"main": blends.pipe("well", "town")}, zones=zones)
    found = gasjax.simulate(own).dataset.isel(time=0, zone=0)
    per_kg = np.dot([0.8, 0.2], [890.6e3, 285.8e3]) / np.dot([0.8, 0.2], [16.043e-3, 2.016e-3])
    energy = found["zone_linepack"].item() * 890.6e3 / 16.043e-3
    assert energy == pytest.approx(per_kg * found["zone_mass"].item(), rel=2e-3)


def test_per_cent_are_of_each_nodes_own_demand():
    demand = [[0, 30.0], [HOUR, 50.0]]
    own = case(demand, 2 * HOUR, zones=None, uncertain=[SHARE])
    assert loads(dumps(own)) == own and '"5 %"' in dumps(own)
    scaled = own.replace(
        nodes={"town": {"demand": [[t, 1.1 * q] for t, q in demand]}}, uncertain=[]
    )
    run, same = (
        gasjax.simulate(own, at=[2.0], gradient=True, **FIXED),
        gasjax.simulate(scaled, **FIXED),
    )
    np.testing.assert_allclose(run.dataset["pressure"], same.dataset["pressure"], rtol=1e-9)
    low, high = (gasjax.simulate(own, at=[y], **FIXED).objective for y in (1.999, 2.001))
    assert run.gradient["uncertain"]["cold"] == pytest.approx((high - low) / 2e-3, rel=1e-5)


def test_a_part_with_a_supply_alone_finds_its_pressure():
    """Its regulator stands wide open, since the town needs more than the field gives."""
    own = line({"demand": 30.0}, ratio=1.0).replace(
        nodes={"field": {"supply": 10.0}},
        control_valves={"cock": {"from": "field", "to": "town", "outlet_pressure": 60 * BAR}},
    )
    found = gasjax.simulate(own, model="semilinear").nodes.pressure_final_bar
    assert found["field"] * BAR == pytest.approx(behind(behind(50 * BAR, 20.0), 20.0), rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"zones": {"east": {"pipes": ["unit"]}}}, "only pipes hold gas"),
        ({"zones": {"east": {"linepack_min": "2 t", "linepack_max": "1 t"}}}, "swap"),
        ({"zones": {"east": {"linepack_min": "2 t", "linepack_max": "1 TJ"}}}, "differ in kind"),
        ({"uncertain": [SHARE | {"nodes": ["inlet"]}]}, "no demand to take a share of"),
        ({"uncertain": [SHARE | {"demand": [[0, "5 %"], [1, 3.0]]}]}, "take one for all"),
    ],
)
def test_it_is_refused(changes, words):
    with pytest.raises(gasjax.InputError, match=words):
        case(**changes)

"""What stations do if a case says nothing more, and what none of them can."""

import numpy as np
import pytest

import gasjax
from tests.field.cases import BAR, FIXED, HOUR, RT, final, line, pipe, regimes, resistance
from tests.network.cases import GAS, assert_names, link, refusal

AGAINST = {"pressure": 66 * BAR}  # a town's, which no station here reaches


@pytest.mark.parametrize("set_point", [{"outlet_pressure": 60 * BAR}, {"ratio": 1.2}])
def test_a_running_compressor_passes_no_gas_backwards(set_point):
    run = gasjax.simulate(line(AGAINST, **set_point))
    assert final(run, "unit") == pytest.approx(0, abs=1e-5)
    assert run.dataset["power"].item() == 0
    assert final(run, "outlet") == pytest.approx(66 * BAR, rel=1e-8)
    assert regimes(run) == [("unit", "closed")] and not run.warnings


def test_it_does_if_the_case_says_so():
    run = gasjax.simulate(line(AGAINST, outlet_pressure=60 * BAR, non_return=False), **FIXED)
    assert final(run, "unit") == pytest.approx(-BAR * np.sqrt((66**2 - 60**2) / resistance()))
    assert run.objective <= 0 and "backwards" in run.warnings[0]


def test_a_source_that_takes_gas_back_is_named_and_an_exit_is_not():
    (note,) = gasjax.simulate(line(AGAINST, table="short_pipes"), **FIXED).warnings
    assert_names(note, 'back into the given pressure at "well".', "non_return")
    assert not gasjax.simulate(line({"pressure": 40 * BAR}, table="short_pipes"), **FIXED).warnings


@pytest.mark.parametrize("keys", [{}, {"non_return": True}])
def test_a_bypassed_compressor_passes_gas_both_ways(keys):
    run = gasjax.simulate(line(AGAINST, **keys), **FIXED)
    assert final(run, "unit") == pytest.approx(-BAR * np.sqrt((66**2 - 50**2) / 2 / resistance()))


def test_a_compressor_that_never_closes_keeps_the_grid_and_the_method_of_one_that_cannot():
    town = {"demand": [[20 * HOUR, 30.0], [21 * HOUR, 40.0]], "pressure_min": 53 * BAR}
    cases = [
        line(town, horizon=24 * HOUR, ratio=1.2, **keys) for keys in ({}, {"non_return": False})
    ]
    default, free = map(gasjax.simulate, cases)
    assert (default.grid.models == 0).any() and (default.grid.models == free.grid.models).all()
    assert default.dataset["work"] == free.dataset["work"]
    assert default.objective == pytest.approx(free.objective, rel=1e-6)
    uncertain = [{"name": "y", "nodes": ["town"], "demand": 2.0}]
    assert gasjax.quantify(cases[0].replace(uncertain=uncertain)).method == "collocation"


def test_the_algebraic_model_does_not_hide_that_a_compressor_closes():
    """A short, wide pipe has hardly any friction. It holds its gas while the set point falls."""
    falling = [[2 * HOUR, 60 * BAR], [3 * HOUR, 55 * BAR]]
    case = line({"demand": 0.5}, horizon=6 * HOUR, outlet_pressure=falling)
    case = case.replace(pipes={"main": {"length": 2e3, "diameter": 1.0}})
    algebraic = gasjax.Grid.uniform(case, dt=600, dx=4e3, model="algebraic")
    fall = 0.5 * RT / (np.pi / 4 * 2e3) * HOUR
    for run in (gasjax.simulate(case), gasjax.simulate(case, start=algebraic)):
        town = run.dataset["pressure"].sel(node="town").interp(time=4 * HOUR)
        assert BAR * float(town) == pytest.approx(60 * BAR - 2 * fall, abs=2e3)


@pytest.mark.parametrize("keys", [{"caps": {"ratio": 1.5}}, {"fuel_efficiency": 0.3}])
def test_caps_and_fuel_need_a_set_point(keys):
    assert_names(refusal(line, **keys), *keys, "set point")


def test_given_pressures_that_leave_a_compressors_flow_unbounded_are_refused():
    nodes = {"inlet": {"pressure": 50 * BAR}, "outlet": {"pressure": 55 * BAR}}
    assert_names(refusal(line(ratio=1.2).replace, nodes=nodes), "nothing bounds", '"unit"')


def test_a_unit_runs_and_a_valve_is_open_until_their_first_time():
    unit = line(ratio=1.2, running=[["6 h", False]]).compressors["unit"]
    valve = line(table="valves", open=[["6 h", False]]).valves["unit"]
    for states in (unit.running, valve.open):
        assert states.at([0, 6 * HOUR - 1, 6 * HOUR]).tolist() == [True, True, False]


@pytest.mark.slow
def test_a_planned_stop_takes_the_ramp_and_a_trip_none():
    running = [[0, True], [HOUR, False]]
    trip = line({"demand": 20.0}, horizon=2 * HOUR, flow=20.0, running=running)
    trip = trip.replace(nodes={"outlet": {"volume": 1e5, "initial_pressure": 60 * BAR}})
    control = {"compressor": "unit", "times": [0, HOUR, 2 * HOUR], "switch": True}
    for case, expected in (
        (trip, [20, 20, 0, 0]),
        (trip.replace(optimize={"controls": [control]}), [20, 10, 5, 0]),
    ):
        flow = gasjax.simulate(case, **FIXED | {"dt": 25.0}).dataset["flow"].sel(edge="unit")
        found = flow.interp(time=HOUR + np.array([-150, 0, 75, 150]))
        assert found.values == pytest.approx(expected, abs=1e-4)


def vent(beyond, way=("well", "air"), **keys):
    nodes = {"well": {"pressure": 60 * BAR}, "air": {"pressure": beyond}}
    stack = link(*way, drag=1.0, diameter=0.1) | keys
    return gasjax.Case(horizon=0.0, gas=GAS, nodes=nodes, resistors={"stack": stack})


@pytest.mark.parametrize("beyond", [1.01325 * BAR, 30 * BAR])
def test_no_more_passes_a_resistor_than_a_nozzle_of_its_bore(beyond):
    gamma, area = 1.296, np.pi * 0.1**2 / 4
    choked = (
        area * 60 * BAR * np.sqrt(gamma / RT * (2 / (gamma + 1)) ** ((gamma + 1) / (gamma - 1)))
    )
    assert final(gasjax.simulate(vent(beyond)), "stack") == pytest.approx(choked)
    assert final(gasjax.simulate(vent(beyond, ("air", "well"))), "stack") == pytest.approx(-choked)


def test_below_that_it_follows_its_drag():
    flow = np.pi * 0.1**2 / 4 * np.sqrt(2 * 60 * BAR / RT * 5 * BAR)
    assert final(gasjax.simulate(vent(55 * BAR)), "stack") == pytest.approx(flow)


def overfed(supply=25.0):
    """The town takes 30 kg/s. What more a field beside it supplies cannot get back to the well."""
    limits = {"pressure_min": 20 * BAR, "pressure_max": 90 * BAR}
    return line({"demand": 30.0} | limits, ratio=1.2).replace(
        nodes={"field": {"supply": supply}, "inlet": limits},
        pipes={"spur": pipe("field", "town")},
        uncertain=[{"name": "y", "nodes": ["field"], "supply": 10.0}],
    )


def test_too_much_gas_is_told_as_such_with_the_station_in_its_way():
    assert_names(refusal(overfed, 35.0), 'supply at "field" cannot leave', '"unit"')
    with pytest.raises(gasjax.SimulationError) as caught:
        gasjax.simulate(overfed(), at=[0.6])
    assert_names(str(caught.value), "rises", '"field"', 'cannot leave through "unit"')


@pytest.mark.slow
def test_too_much_gas_breaks_the_upper_limits_of_its_zone_alone():
    case = overfed()
    for result in (gasjax.sweep(case, samples=64), gasjax.quantify(case, risk_tol=0.02)):
        assert result.joint_violation == pytest.approx(0.25, abs=0.02)
        assert result.violation["town"] == pytest.approx({"below": 0, "above": 0.25}, abs=0.02)
        assert result.violation["inlet"] == {"below": 0, "above": 0}


def test_a_tolerance_that_is_given_holds_on_a_fixed_grid_too():
    case = line({"demand": [[0, 30], [600, 40]]}, horizon=HOUR, ratio=1.2)
    coarse = FIXED | {"dt": 1800.0, "dx": 4e4}
    for verb, keys in ((gasjax.simulate, {}), (gasjax.sweep, {"samples": 2})):
        assert verb(case, **coarse, **keys).converged
        assert not verb(case, pressure_tol=0.001, **coarse, **keys).converged
        assert verb(case, pressure_tol=5.0, **coarse, **keys).converged


def test_units_side_by_side_share_the_flow_again_once_their_set_points_agree():
    lower = [[HOUR, 58 * BAR], [2 * HOUR, 60 * BAR]]
    twin = link("inlet", "outlet", outlet_pressure=lower)
    case = line(horizon=3 * HOUR, outlet_pressure=60 * BAR).replace(compressors={"twin": twin})
    flow = gasjax.simulate(case).dataset["flow"].sel(edge=["unit", "twin"]).values
    assert flow[[0, -1]] == pytest.approx(np.array([[30, 0], [15, 15]]), abs=1e-4)

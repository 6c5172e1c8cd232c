"""Caps, flow set points, trips and fuel."""

import numpy as np
import pytest
from scipy.optimize import brentq

import gasjax
from tests.field.cases import (
    BAR,
    FIXED,
    HEAT,
    HOUR,
    assert_gradient,
    behind,
    final,
    line,
    pipe,
    power,
    regimes,
    resistance,
    uncertain,
)
from tests.network.cases import assert_names, link, refusal
from tests.reference.integrate import solve

GROSS = line().gas.calorific_value  # [J/kg] in which flows of energy count
INLET = behind(50 * BAR, 30.0)
PEAK = [[HOUR, 25.0], [2 * HOUR, 45.0], [4 * HOUR, 45.0], [5 * HOUR, 20.0]]
CAPS = {
    "power": 1.5e6,
    "ratio": 1.3,
    "flow": 33.0,
    "inlet_pressure": 46.5 * BAR,
    "outlet_pressure": 58 * BAR,
}


def steady(case):
    return gasjax.simulate(case, model="semilinear", pressure_tol=1e-4)


def test_a_unit_within_its_caps_is_a_plain_one():
    roomy = {"power": 9e6, "ratio": 2, "flow": 99, "inlet_pressure": BAR, "outlet_pressure": 99e5}
    plain, capped = (
        gasjax.simulate(line({"demand": PEAK}, horizon=6 * HOUR, ratio=1.3, **keys), **FIXED)
        for keys in ({}, {"caps": roomy})
    )
    assert capped.objective == pytest.approx(plain.objective, rel=1e-6) and capped.events.empty


@pytest.mark.parametrize("cap", CAPS)
def test_each_cap_holds_a_steady_unit(cap):
    """Between two given pressures, the flow is where the cap's equation holds."""

    def excess(flow):
        inlet, outlet = behind(50 * BAR, flow), behind(55 * BAR, -flow)
        reached = power(flow, outlet / inlet), outlet / inlet, flow, inlet, outlet
        return dict(zip(CAPS, reached, strict=True))[cap] - CAPS[cap]

    run = steady(line({"pressure": 55 * BAR}, outlet_pressure=70 * BAR, caps={cap: CAPS[cap]}))
    assert final(run, "unit") == pytest.approx(brentq(excess, 1, 60), rel=1e-5)
    assert regimes(run) == [("unit", cap)]


def test_a_unit_that_cannot_lift_enough_closes_and_one_that_need_not_lets_gas_pass():
    closed = steady(line({"pressure": 70 * BAR}, ratio=1.2, non_return=True))
    assert final(closed, "unit") == pytest.approx(0, abs=1e-6) and not closed.dataset["power"].any()
    assert regimes(closed) == [("unit", "closed")]
    passing = steady(line({"pressure": 30 * BAR}, ratio=1.2, caps={"flow": 5.0}))
    free = np.sqrt((50**2 - 30**2) * BAR**2 / (2 * resistance()))
    assert final(passing, "unit") == pytest.approx(free, rel=1e-5)


@pytest.mark.parametrize(
    ("table", "town", "keys"),
    [
        ("compressors", 55, {"flow": 20.0}),
        ("compressors", 55, {"flow": "72 t/h", "non_return": True}),
        ("control_valves", 30, {"flow": 20.0}),
        ("control_valves", 30, {"outlet_pressure": 45 * BAR, "caps": {"flow": f"{20 * GROSS} W"}}),
        ("control_valves", 30, {"caps": {"inlet_pressure": behind(50 * BAR, 20.0)}}),
    ],
)
def test_a_station_passes_the_flow_that_it_may(table, town, keys):
    run = steady(line({"pressure": town * BAR}, table, **keys))
    assert final(run, "unit") == pytest.approx(20, rel=1e-5)


def test_a_control_valve_that_is_wide_open_falls_short_of_its_flow():
    run = steady(line({"pressure": 49 * BAR}, "control_valves", flow=50.0))
    assert final(run, "inlet") == pytest.approx(final(run, "outlet")) and final(run, "unit") < 15


def test_units_side_by_side_share_equally_until_one_meets_its_cap_and_afterwards():
    case = line({"demand": PEAK}, horizon=9 * HOUR, ratio=1.3, caps={"flow": 15.0})
    case = case.replace(compressors={"twin": link("inlet", "outlet", ratio=1.3, non_return=True)})
    flow = gasjax.simulate(case, **FIXED).dataset["flow"]
    own, twin = flow.sel(edge="unit"), flow.sel(edge="twin")
    np.testing.assert_allclose(own, np.minimum((own + twin) / 2, 15), rtol=1e-4)
    assert own.max() == pytest.approx(15) and own[-1] < 11


def test_units_in_series_each_keep_their_cap():
    case = line(outlet_pressure=60 * BAR, caps={"ratio": 1.1}).replace(
        pipes={"main": {"from": "last"}},
        compressors={"second": link("outlet", "last", pressure_jump=9 * BAR, caps={"ratio": 1.05})},
    )
    assert final(steady(case), "last") == pytest.approx(INLET * 1.1 * 1.05, rel=1e-6)


def test_a_start_at_rest_and_a_zone_that_is_shut_in_between_two_units():
    """The first unit stops, and the second meets its floor: the pipe between keeps its gas."""
    stops = [[0, True], [2 * HOUR, False]]
    demand = {"demand": [[600, 0.0], [HOUR, 5.0]]}
    case = line(demand, horizon=8 * HOUR, ratio=1.3, non_return=True, running=stops).replace(
        pipes={"main": {"to": "middle"}, "last": pipe("beyond", "town", 2e5)},
        compressors={
            "second": link("middle", "beyond", ratio=1.1, caps={"inlet_pressure": "62 bar"})
        },
    )
    run = gasjax.simulate(case, **FIXED)
    start = run.dataset["pressure"].isel(time=0).to_series()
    assert start[["outlet", "town"]].tolist() == pytest.approx([65, 71.5], rel=1e-6)
    assert [final(run, id) for id in ("unit", "second")] == pytest.approx([0, 0], abs=0.02)
    assert final(run, "outlet") == pytest.approx(62 * BAR, rel=1e-3)


def test_a_unit_that_is_off_is_a_check_valve_and_costs_nothing():
    keys = {"horizon": HOUR, "ratio": 1.3, "drive": [500, 1, 0], "running": False}
    run = gasjax.simulate(line(**keys), **FIXED)
    assert run.objective == 0 and final(run, "outlet") == pytest.approx(INLET, rel=1e-6)
    back = gasjax.simulate(line({"pressure": 60 * BAR}, **keys), **FIXED)
    assert final(back, "unit") == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("non_return", [False, True])
def test_fuel_leaves_at_the_inlet(non_return):
    run = steady(line(ratio=1.3, fuel_efficiency=0.25, non_return=non_return))
    fuel = power(30, 1.3) / (0.25 * HEAT)
    assert [final(run, id) for id in ("feed", "unit")] == pytest.approx([30 + fuel, 30], rel=1e-7)
    assert run.dataset["fuel"].item() == pytest.approx(fuel, rel=1e-7)


def test_the_mass_balance_closes_to_rounding():
    town = {"demand": PEAK, "curtail_below": 50 * BAR, "volume": 3e3}
    case = line(town, horizon=6 * HOUR, ratio=1.3, caps={"power": 1e6}, fuel_efficiency=0.3)
    run = gasjax.simulate(case)
    data, keys = run.dataset, run.to_dict()
    net = data["flow"].sel(edge="feed") - case.nodes["town"].demand.at(data["time"].values)
    gained = float(data["duration"] @ net) - keys["fuel_kg"] + keys["unserved_kg"]
    first, last = keys["linepack_kg"].values()
    assert keys["fuel_kg"] > 1e3 and keys["unserved_kg"] > 1e3
    assert last - first == pytest.approx(gained, abs=1e-9 * first)


@pytest.mark.parametrize(
    ("keys", "regime"),
    [
        *(({"outlet_pressure": 60 * BAR, "caps": {c: v}}, c) for c, v in CAPS.items()),
        ({"flow": [[0, 25.0], [3 * HOUR, 35.0]], "caps": {"ratio": 1.2}}, "ratio"),
        (
            {
                "ratio": 1.3,
                "non_return": True,
                "running": [[0, True], [HOUR, False], [3 * HOUR, True]],
            },
            "off",
        ),
        ({"pressure_jump": [[HOUR, 15 * BAR], [1.2 * HOUR, BAR]], "non_return": True}, "closed"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_gradients_meet_differences_through_changes_of_regime(keys, regime):
    town = {"demand": PEAK, "curtail_below": 40 * BAR}
    case = uncertain(line(town, horizon=6 * HOUR, fuel_efficiency=0.3, **keys))
    assert ("unit", regime) in regimes(assert_gradient(case))


def test_the_gradient_is_finite_right_at_a_change_of_regime():
    case = uncertain(line(horizon=HOUR, ratio=1.3, caps={"power": power(30, 1.3), "ratio": 1.3}))
    slopes = gasjax.simulate(case, gradient=True, **FIXED).gradient
    assert np.isfinite([slopes["uncertain"]["y"], *slopes["controls"]["unit"]]).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cold_day", "trip"])
def test_field_days_meet_the_second_solver(data, name):
    case = gasjax.load(data.parent / "field" / f"{name}.toml")
    # The third solver burnt the gross value.
    case = case.replace(gas={"net_calorific_value": case.gas.calorific_value})
    run, true = gasjax.simulate(case), solve(case, times=[case.horizon])
    for column, pressures in zip(
        run.nodes, (true.minimum, true.maximum, true.history[0]), strict=True
    ):
        np.testing.assert_allclose(run.nodes[column], pressures / BAR, atol=0.02)
    assert run.objective == pytest.approx(true.objective, rel=1e-4)
    assert [run.unserved.sum(), run.fuel.sum()] == pytest.approx(
        [true.unserved, true.fuel], rel=0.005
    )
    # The figures in the files' headers are of a third solver.
    stated = {
        "cold_day": (0.256117, 29003, 2537080, 2552040),
        "trip": (0.0140456, 0, 1694667, 1412144),
    }
    assert (true.objective, true.unserved) == pytest.approx(stated[name][:2], rel=2e-5)
    assert tuple(run.to_dict()["linepack_kg"].values()) == pytest.approx(stated[name][2:], rel=1e-4)


def test_a_collapse_names_the_cap_behind_it():
    case = line(
        {"demand": PEAK}, "control_valves", 5 * HOUR, outlet_pressure=30 * BAR, caps={"flow": 26}
    )
    with pytest.raises(
        gasjax.SimulationError, match=r'(?s)collapsed at node "town".*"unit" \(flow\)'
    ):
        gasjax.simulate(case, **FIXED)


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        ("compressors", {"ratio": 1.2, "flow": 3}, ['"ratio"', '"flow"', "exclude"]),
        (
            "compressors",
            {"ratio": 1.2, "caps": {"ratio": 2}, "non_return": False},
            ['"caps"', '"non_return"'],
        ),
        ("compressors", {"ratio": 1.2, "caps": {"power": "5 mW"}}, ["caps.power", '"MW"']),
        ("compressors", {"caps": {"powr": 1}}, ["caps.powr", '"power"']),
        ("compressors", {"flow": -1}, ["flow", "at least"]),
        ("control_valves", {"caps": {"power": 1}}, ["caps.power", "unknown key"]),
        ("control_valves", {"outlet_pressure": BAR, "flow": 3}, ['"flow"', "exclude"]),
    ],
)
def test_keys_that_contradict_each_other_are_named(table, keys, words):
    assert_names(refusal(line, table=table, **keys), f"{table}.unit", *words)


def test_fuel_needs_a_calorific_value_and_a_bypass_is_still_a_short_circuit():
    case = line(ratio=1.2, non_return=True, fuel_efficiency=0.3)
    assert_names(
        refusal(case.replace, gas={"net_calorific_value": None}),
        "fuel_efficiency",
        "calorific_value",
    )
    assert_names(refusal(case.replace, valves={"by": link("inlet", "outlet")}), "short-circuited")


def test_caps_keep_their_units_and_survive_a_file(tmp_path):
    caps = {"flow": "90000 Nm3/h", "inlet_pressure": "30 barg", "power": "4 MW"}
    case = line(flow="900 MW", caps=caps, running=[[0, True], [HOUR, False]])
    unit = case.compressors["unit"]
    assert (unit.flow.values[0], unit.caps.flow) == pytest.approx((900e6 / GROSS, 25 * 0.74))
    assert unit.caps.inlet_pressure == 30 * BAR + 101325
    gasjax.save(case, tmp_path / "case.toml")
    assert gasjax.load(tmp_path / "case.toml") == case


def test_events_begin_at_their_jump_and_name_an_overrun():
    trip = line(horizon=3 * HOUR, ratio=1.3, non_return=True, running=[[0, True], [HOUR, False]])
    assert gasjax.simulate(trip, **FIXED).events.values.tolist() == [
        ["unit", "off", HOUR, 3 * HOUR]
    ]
    assert regimes(steady(line(flow=5.0, non_return=True))) == [("unit", "overrun")]
    assert not regimes(steady(line({"pressure": 60 * BAR}, flow=0.0, non_return=True)))

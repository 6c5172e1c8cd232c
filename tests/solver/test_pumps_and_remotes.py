"""Compressors with a curve, and regulators that hold a distant node, against closed forms."""

import numpy as np
import pytest

import gasjax
from tests.network.cases import GAS, assert_names, link, refusal
from tests.reference.integrate import solve
from tests.solver.runs import run

BAR, RT = 1e5, 500 * 283.15
FIXED = {"dt": 20.0, "dx": 500.0, "model": "semilinear"}


def pipe(start, end, length=2e3, diameter=0.2):
    return link(start, end, length=length, diameter=diameter, friction_factor=0.015)


def squares(flow, length=2e3, diameter=0.2):
    """p² at the start of a steady pipe, less that at its end."""
    return 0.015 * length / diameter * RT * (4 * flow / (np.pi * diameter**2)) ** 2


def final(case):
    """The pressures [Pa], in the size class of `simulate` but without its error estimate."""
    pressures = run(case, padding="generous", **FIXED).pressure
    return {id: history[-1] for id, history in pressures.items()}


def pumped(demand, droop, **changes):
    return gasjax.Case(
        horizon=3600,
        gas=GAS,
        nodes={"well": {"pressure": 10 * BAR}, "town": {"demand": demand}},
        pipes={"main": pipe("outlet", "town")},
        compressors={
            "pump": link("well", "outlet", pressure_jump=3 * BAR, droop=droop, non_return=False)
        },
    ).replace(**changes)


@pytest.mark.parametrize("flow", [-0.5, 0.0, 0.5, 2.0])
def test_a_pump_follows_its_curve_down_to_no_lift(flow):
    volume = max(3600 * flow * RT / (10 * BAR), 0)
    lift = max(3 - 2e-3 * volume - 4e-6 * volume**2, 0)
    assert final(pumped(flow, [2e-3, 4e-6]))["outlet"] / BAR == pytest.approx(10 + lift, abs=1e-8)


def test_a_curve_can_take_the_volume_at_the_mean_pressure():
    # lift = 3 − d V / (1 + lift / 20) bar, with the inlet's volume V, is a quadratic.
    fall = 2e-3 * 3600 * RT / (10 * BAR)
    lift = np.roots([1, 17, 20 * (fall - 3)]).max()
    case = pumped(1.0, [2e-3], compressors={"pump": {"droop_at": "mean"}})
    assert final(case)["outlet"] / BAR == pytest.approx(10 + lift, abs=1e-8)


@pytest.mark.slow
def test_a_pump_agrees_with_the_second_solver():
    case = pumped([[600, 0.4], [1500, 1.0]], [2e-3, 4e-6])
    assert gasjax.simulate(case).objective == pytest.approx(solve(case).objective, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("droop", [[2e-3, 4e-6], [-4e-5, 2e-8]], ids=["falling", "on a hump"])
def test_the_gradient_of_a_pump(droop):
    uncertain = [{"name": "y", "nodes": ["town"], "demand": [[0, 0], [900, 0.2]]}]
    assert_gradient(pumped(0.4, droop, uncertain=uncertain))


def assert_gradient(case):
    slope = gasjax.simulate(case, at=[0.5], gradient=True, **FIXED).gradient["uncertain"]["y"]
    low, high = (gasjax.simulate(case, at=[y], **FIXED).objective for y in (0.49, 0.51))
    assert slope == pytest.approx((high - low) / 0.02, rel=1e-4)


def regulated(demand=1.0, inlet=20 * BAR, **valve):
    """A second regulator holds a farm, so that all these tests have the same programs."""
    keys = {"outlet_pressure": 8 * BAR, "controlled_node": "town"} | valve
    return gasjax.Case(
        horizon=3600,
        gas=GAS,
        nodes={"well": {"pressure": inlet}, "town": {"demand": demand}, "farm": {"demand": 1.5}},
        pipes={"main": pipe("outlet", "town"), "branch": pipe("second", "farm")},
        control_valves={
            "valve": link("well", "outlet", **keys),
            "other": link("well", "second", outlet_pressure=7.8 * BAR, controlled_node="farm"),
        },
    )


@pytest.mark.parametrize(("flow", "inlet"), [(2.0, 20 * BAR), (0.0, 20 * BAR), (2.0, 8.2 * BAR)])
def test_a_distant_node_is_held_unless_the_valve_is_wide_open(flow, inlet):
    outlet = min(np.sqrt((8 * BAR) ** 2 + squares(flow)), inlet)
    found = final(regulated(flow, inlet))
    assert found["outlet"] == pytest.approx(outlet, rel=1e-6)
    assert found["town"] == pytest.approx(np.sqrt(outlet**2 - squares(flow)), rel=1e-6)


@pytest.mark.slow
def test_the_outlet_follows_with_the_response_time():
    """Behind a wide pipe the node has the outlet's pressure, which then relaxes exponentially."""
    set_point = {"steps": [[0, 8 * BAR], [600, 9 * BAR]]}
    case = regulated(0.01, outlet_pressure=set_point, response_time="15 min")
    case = case.replace(pipes={"main": {"length": 50.0}})
    town = gasjax.simulate(case, pressure_tol=1e-3).dataset["pressure"].sel(node="town")
    # The step is a ramp from 450 s to 750 s: a slope that begins, less one that begins later.
    since = np.maximum(town["time"].values - [[450], [750]], 0)
    first, second = (since + 900 * np.expm1(-since / 900)) / 300
    assert town.values == pytest.approx(8 + first - second, abs=2e-3)


def one_zone():
    return regulated(1.0).replace(
        nodes={"well": None, "field": {"pressure": 18 * BAR}},
        compressors={"unit": link("field", "well", pressure_jump=2 * BAR)},
        pipes={"tie": pipe("town", "farm", diameter=0.1)},
        uncertain=[{"name": "y", "nodes": ["town"], "demand": [[0, 0], [900, 0.4]]}],
    )


def test_two_regulators_in_one_zone_hold_both_nodes():
    found = final(one_zone())
    assert [found["town"], found["farm"]] == pytest.approx([8 * BAR, 7.8 * BAR], abs=0.1)


@pytest.mark.slow
def test_they_have_gradients_and_run_in_batches():
    assert_gradient(one_zone())
    assert gasjax.sweep(one_zone(), samples=16, **FIXED).failed == 0


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"controlled_node": "twon"}, ['did you mean "town"']),
        ({"controlled_node": "well"}, ["does not follow the outlet"]),
        ({"outlet_pressure": None}, ['needs the "outlet_pressure"']),
    ],
)
def test_a_node_that_cannot_be_held_is_refused(keys, words):
    assert_names(refusal(regulated, **keys), "control_valves.valve", *words)


def test_a_droop_needs_a_jump():
    changes = {"pump": {"ratio": 1.2}}
    assert_names(refusal(pumped, 1.0, [1e-3], compressors=changes), '"pressure_jump"')
    changes = {"pump": {"droop_at": "mean"}}
    assert_names(refusal(pumped, 1.0, None, compressors=changes), '"droop"')

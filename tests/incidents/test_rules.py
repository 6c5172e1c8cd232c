"""Rules, on a vessel whose pressure is a straight line, and against the second solver."""

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import gasjax
from gasjax.formats import dumps, loads
from tests.blends import cases as blends
from tests.effort import shared_out
from tests.field.cases import BAR, HOUR, RT, line, pipe
from tests.network.cases import GAS, link
from tests.reference import generated
from tests.reference.rules import errors_of, solve_ruled, truth_of, with_incidents

VOLUME, DRAWN, FED, RAMP, DELAY = 1e4, 10.0, 30.0, 300.0, 600.0
FALL, RISE = DRAWN * RT / VOLUME, (FED - DRAWN) * RT / VOLUME  # [Pa/s]
REFILL = {
    "name": "refill",
    "when": {"node": "tank", "pressure_below": 45 * BAR},
    "until": {"node": "tank", "pressure_above": 50 * BAR},
    "delay": DELAY,
    "then": {"node": "well", "supply": FED},
}


def vessel(horizon=4 * HOUR, rules=(REFILL,), **changes):
    nodes = {
        "well": {"supply": 0.0},
        "tank": {"volume": VOLUME, "initial_pressure": 50 * BAR, "demand": DRAWN},
    }
    own = {"gas": GAS, "nodes": nodes, "short_pipes": {"feed": link("well", "tank")}}
    return gasjax.Case(horizon=horizon, rules=list(rules), **own).replace(**changes)


def switches(delay=DELAY):
    """A ramp feeds what a jump in its middle would."""
    on = 5 * BAR / FALL + delay
    lowest = 50 * BAR - FALL * (on + RAMP / 2)
    return on, on + RAMP / 2 + (50 * BAR - lowest) / RISE + delay


def spans(run, name="refill"):
    return run.events.query("id == @name")[["from_s", "to_s"]].to_numpy()


@pytest.mark.parametrize("delay", [0.0, DELAY])
def test_it_switches_within_the_step_after_its_delay_and_back(delay):
    run = gasjax.simulate(vessel(rules=[REFILL | {"delay": delay}]))
    on, off = switches(delay)
    assert spans(run)[0] == pytest.approx([on, off], abs=10)
    assert spans(run)[0, 0] == pytest.approx(on, abs=1e-3) and not run.warnings
    lowest = 50 * BAR - FALL * (on + RAMP * DRAWN / FED / 2)
    assert run.nodes.pressure_min_bar["tank"] == pytest.approx(lowest / BAR, abs=0.02)
    table = gasjax.table(run).query("`refill rule` == 'active'")
    assert table["time"].iloc[0].total_seconds() == 60 * np.ceil(on / 60)


def test_a_condition_that_does_not_last_does_nothing():
    demand = [[0, DRAWN], [3600, DRAWN], [3700, -30.0], [3800, -30.0], [3900, 0.0]]
    run = gasjax.simulate(vessel(nodes={"tank": {"demand": demand}}))
    assert run.nodes.pressure_min_bar["tank"] < 45 and not spans(run).size


@pytest.mark.slow
@pytest.mark.parametrize("cut", [3800.0, 4200.0, 5000.0], ids=["delay", "ramp", "active"])
def test_a_saved_state_goes_on_where_it_was(cut, tmp_path):
    gasjax.simulate(vessel(cut)).save(tmp_path / "first.nc")
    case = vessel(4 * HOUR - cut, initial=tmp_path / "first.nc")
    assert loads(dumps(case)) == case
    expected = np.maximum(np.array(switches()) - cut, 0)
    assert spans(gasjax.simulate(case))[0] == pytest.approx(expected, abs=10)


@pytest.mark.slow
def test_the_fall_of_a_pressure_is_measured_with_its_lag_also_across_a_saved_state():
    """From rest, the measured rate nears the true one as 1 − exp(−t / 60 s)."""
    rule = REFILL | {"when": {"node": "tank", "pressure_fall_above": 0.9 * FALL}, "delay": 100.0}
    expected = 60 * np.log(10) + 100
    whole = gasjax.simulate(vessel(600.0, rules=[rule]), dt=5.0)
    assert spans(whole)[0, 0] == pytest.approx(expected, abs=0.1)
    first = gasjax.simulate(vessel(90.0, rules=[rule]), dt=5.0)
    case = vessel(510.0, rules=[rule], initial=first)
    assert loads(dumps(case)).initial == case.initial
    assert spans(gasjax.simulate(case, dt=5.0))[0, 0] == pytest.approx(expected - 90, abs=0.1)


def test_the_error_control_covers_the_line_that_places_a_switch():
    """The pressure is a parabola, which the scheme gets right and a chord does not."""
    bend, horizon = 0.01 * RT / VOLUME / 2, 1800.0  # [Pa/s²]
    rule = REFILL | {"when": {"node": "tank", "pressure_below": 50 * BAR - bend * 250**2}}
    rule |= {"until": None, "then": {"node": "well", "supply": 10 * FED}}
    case = vessel(horizon, [rule], nodes={"tank": {"demand": [[0, 0.0], [horizon, 18.0]]}})
    fed = 10 * FED * RT / VOLUME * (horizon - 250 - DELAY - RAMP / 2)
    run = gasjax.simulate(case, pressure_tol=0.005)
    assert run.converged and spans(run)[0, 0] == pytest.approx(250 + DELAY, abs=0.2)
    expected = (50 * BAR - bend * horizon**2 + fed) / BAR
    assert run.nodes.pressure_final_bar["tank"] == pytest.approx(expected, abs=0.005)


def test_gradients_have_the_shift_of_the_switch():
    """The vessel ends as much higher as the supply began earlier."""
    with jax.enable_x64():
        simulator = gasjax.Simulator(vessel(5400.0), dt=100.0, dx=1e3, model="semilinear")
        slopes = jax.grad(lambda own: simulator.run(own).pressure[-1, 1])(simulator.parameters)
    per_second = -FED * RT / VOLUME
    assert slopes.rules.when[0] == pytest.approx(-per_second / FALL, rel=1e-3)
    assert slopes.rules.delay[0] == pytest.approx(per_second, rel=1e-3)
    by_demand = -5400 * RT / VOLUME - per_second * 5 * BAR / FALL / DRAWN
    assert slopes.demand["tank"][0] == pytest.approx(by_demand, rel=1e-3)


@pytest.fixture(scope="module")
def boosted():
    town = {"demand": [[0, 30.0], [HOUR, 44.0], [3 * HOUR, 44.0], [4 * HOUR, 25.0]]}
    rule = {
        "name": "boost",
        "when": {"node": "town", "pressure_below": 40 * BAR},
        "until": {"node": "town", "pressure_above": 52 * BAR},
        "delay": "2 min",
        "then": {"compressor": "unit", "running": True},
    }
    own = line(town | {"pressure_min": 39 * BAR}, horizon=6 * HOUR, ratio=1.25, running=False)
    cold = {"name": "y", "nodes": ["town"], "demand": "2 %", "distribution": "normal"}
    return own.replace(rules=[rule], uncertain=[cold])


@pytest.mark.slow
def test_a_unit_starts_and_stops_as_in_the_second_solver(boosted):
    run = gasjax.simulate(boosted)
    true, times = solve_ruled(boosted.replace(uncertain=[]), times=[boosted.horizon])
    assert len(times["boost"]) == 2 and spans(run, "boost")[0] == pytest.approx(
        times["boost"], abs=15
    )
    pressures = np.column_stack([true.minimum, true.maximum, true.history[0]]) / BAR
    np.testing.assert_allclose(run.nodes.to_numpy(), pressures, atol=0.02)
    assert run.objective == pytest.approx(true.objective, rel=2e-4)


@pytest.mark.parametrize("seed", shared_out(range(50), slow=(1,)))
def test_rules_and_holes_meet_the_second_solver_on_a_random_network(seed):
    case = with_incidents(loads(generated.text(seed)).replace(uncertain=[]), seed)
    late, off = errors_of(gasjax.simulate(case), *truth_of(case, seed))
    assert late.size and late.max() < 60 and off.max() < 0.02


@pytest.mark.slow
def test_gradients_by_a_threshold_a_demand_and_a_hole_match_finite_differences(boosted):
    hole = {"pipe": "main", "position": 1e4, "diameter": 0.02, "open": [[1800.0, True]]}
    case = boosted.replace(horizon=3 * HOUR, leaks={"hole": hole}, uncertain=[])
    with jax.enable_x64():
        simulator = gasjax.Simulator(case, dt=100.0, dx=5e3, model="semilinear")

        def cost(factors):
            def leaves(own):
                return own.rules.when, own.demand["town"], own.leak_diameter["hole"]

            scaled = list(map(jax.numpy.multiply, factors, leaves(simulator.parameters)))
            return simulator.run(eqx.tree_at(leaves, simulator.parameters, scaled)).objective

        both = jax.jit(jax.value_and_grad(cost))
        slopes = np.asarray(both(np.ones(3))[1])
        differences = [(both(1 + h)[0] - both(1 - h)[0]) / 2e-5 for h in 1e-5 * np.eye(3)]
    assert slopes[0] > 0  # which only the shift of the start can make
    np.testing.assert_allclose(slopes, differences, rtol=1e-4)


@pytest.mark.slow
def test_each_sample_switches_at_its_own_time_and_pays_for_its_start(boosted):
    fixed = {"dt": 150.0, "dx": 4000.0, "model": "semilinear"}
    case = boosted.replace(compressors={"unit": {"start_cost": 1e9}})
    ys = [-15.0, 0.0, 2.0]
    runs = [gasjax.simulate(case, at=[y], gradient=True, **fixed) for y in ys]
    assert [round(run.objective / 1e9) for run in runs] == [0, 1, 1]
    swept = gasjax.sweep(case, points=pd.DataFrame({"y": ys}), **fixed)
    np.testing.assert_allclose(swept.dataset["objective"], [one.objective for one in runs], 1e-8, 1)
    low, high = (gasjax.simulate(case, at=[h], **fixed).objective for h in (-1e-3, 1e-3))
    assert runs[1].gradient["uncertain"]["y"] == pytest.approx((high - low) / 2e-3, rel=1e-3)


@pytest.mark.campaign
def test_the_risk_is_that_of_the_network_with_its_rule():
    """The vessel falls on for the delay, and for a part of the ramp."""
    cold = {"name": "y", "nodes": ["tank"], "demand": 1.0, "distribution": "normal"}
    lowest = 45 * BAR - 11 * RT / VOLUME * (DELAY + RAMP * 11 / FED / 2)
    case = vessel(2 * HOUR, uncertain=[cold], nodes={"tank": {"pressure_min": lowest}})
    study = gasjax.quantify(case)
    error = float(study.dataset["joint_violation_error"])
    assert study.converged and abs(study.joint_violation - norm.sf(1.0)) <= error


@pytest.mark.campaign
def test_a_valve_shuts_on_its_flow_and_no_rule_starts_a_unit_that_has_failed(boosted):
    shut = {
        "name": "shut",
        "when": {"edge": "spur", "flow_above": 4.0},
        "then": {"valve": "cock", "open": False},
    }
    case = boosted.replace(
        nodes={"village": {"demand": [[0, 1.0], [HOUR, 6.0], [2 * HOUR, 0.0]]}},
        valves={"cock": link("inlet", "gate")},
        pipes={"spur": pipe("gate", "village", 1e4)},
        rules=[*boosted.rules, shut],
        uncertain=[{"name": "trip", "outage": "unit", "probability": 0.1}],
    )
    run = gasjax.simulate(case, at=[0.0], pressure_tol=0.1)
    (begin, end), flow = spans(run, "shut")[0], run.dataset["flow"]
    assert np.interp(begin, flow["time"], flow.sel(edge="spur")) == pytest.approx(4.0, abs=0.1)
    assert (
        end == case.horizon
        and abs(flow.sel(edge="cock", time=slice(begin + 400, None))).max() < 1e-9
    )
    assert spans(run, "boost").size and not run.dataset["power"].any()


@pytest.mark.campaign
def test_a_rule_changes_what_is_fed_to_a_blend():
    nodes = {
        "well": {"pressure": 50 * BAR},
        "plant": {"supply": 0.1, "gas": "hydrogen"},
        "town": {"demand": [[0, 10.0], [HOUR, 30.0]]},
    }
    pipes = {"a": blends.pipe("well", "plant"), "b": blends.pipe("plant", "town")}
    rule = {
        "name": "more",
        "when": {"edge": "a", "flow_above": 20.0},
        "then": {"node": "plant", "supply": 0.3},
    }
    run = gasjax.simulate(blends.real(nodes, 4 * HOUR, pipes=pipes, rules=[rule]))
    flow = run.dataset["flow"].sel(edge="a")
    assert np.interp(spans(run, "more")[0, 0], flow["time"], flow) == pytest.approx(20, abs=0.05)
    moles = 0.3 / 2.016, 29.7 / 16.043
    hydrogen = run.dataset["hydrogen"].sel(node="town")[-1]
    assert hydrogen == pytest.approx(moles[0] / sum(moles), rel=1e-3)


@pytest.mark.slow
def test_rules_that_fight_in_the_run_are_named_with_their_time():
    more = REFILL | {"name": "more", "delay": 0.0, "then": {"node": "well", "supply": 5.0}}
    (warning,) = gasjax.simulate(vessel(2 * HOUR, rules=[REFILL, more])).warnings
    assert (
        f'"refill" and "more" fight over the supply of "well" after {switches()[0] / HOUR:.2f} h'
        in warning
    )


def test_a_rule_that_undoes_itself_is_named():
    rule = REFILL | {"delay": 0.0, "until": {"edge": "feed", "flow_above": 1.0}}
    assert "fights itself" in gasjax.simulate(vessel(2 * HOUR, rules=[rule]), dt=60.0).warnings[0]


def test_thresholds_count_like_their_nodes_own():
    rule = REFILL | {"when": {"node": "tank", "pressure_below": "44 barg"}}
    case = vessel(rules=[rule], nodes={"tank": {"height": 900, "pressure_min": "44 barg"}})
    assert case.rules[0].when.pressure_below == case.nodes["tank"].pressure_min < 45 * BAR
    assert loads(dumps(case)) == case


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"until": {"node": "tank", "pressure_above": 44 * BAR}}, "can hold at once"),
        ({"when": {"node": "tnk", "pressure_below": BAR}}, 'unknown node "tnk"'),
        ({"when": {"node": "tank", "flow_below": 1.0}}, 'measured at one "edge"'),
        ({"then": {"node": "well", "pressure": 60 * BAR}}, 'has no "pressure" to change'),
        ({"then": {"node": "well", "open": True}}, "a rule sets one of"),
        ({"then": {"valve": "cock", "open": True}}, "would do nothing"),
        ({"name": "other", "then": {"node": "well", "supply": 1.0}}, "fight: on the same"),
        ({"then": {"leak": "hole", "open": False}}, "unknown key"),
        ({"when": {"node": "tank"}}, "give one of"),
        ({}, "duplicate name"),
    ],
)
def test_it_is_refused(changes, words):
    with pytest.raises(gasjax.InputError, match=words):
        vessel(valves={"cock": link("tank", "spare")}).replace(rules=[REFILL, REFILL | changes])

"""Least power, the cost of a start, and caps that vary."""

import itertools

import numpy as np
import pytest

import gasjax
from gasjax.formats import dumps, loads
from tests.field.cases import BAR, FIXED, HEAT, HOUR, assert_gradient, final, line, power, uncertain

PRICE = {"price": "100 EUR/MWh"}


@pytest.mark.parametrize("ratio", [1.0, 1.05, 1.3])
def test_a_unit_takes_its_least_power_and_recycles_the_rest(ratio):
    case = line(ratio=ratio, power_min="1 MW", fuel_efficiency=0.3)
    run, free = (
        gasjax.simulate(one, **FIXED) for one in (case, line(ratio=ratio, fuel_efficiency=0.3))
    )
    watts = max(power(30.0, ratio), 1e6)
    assert 1000 * run.dataset["power"].item() == pytest.approx(watts, rel=1e-6)
    assert run.dataset["fuel"].item() == pytest.approx(watts / 0.3 / HEAT, rel=1e-6)
    assert final(run, "town") == pytest.approx(final(free, "town"), rel=1e-3)
    assert ("recycling" in set(run.events["regime"])) == (ratio < 1.3)


def test_the_gradient_is_that_of_the_hours_above_the_least_power():
    town = {"demand": [[0, 20.0], [2 * HOUR, 50.0]]}
    assert_gradient(uncertain(line(town, horizon=3 * HOUR, ratio=1.2, power_min="1 MW")))


@pytest.mark.parametrize(
    ("initial", "starts"), [("steady", 1), pytest.param("periodic", 2, marks=pytest.mark.slow)]
)
def test_each_start_is_paid_and_a_unit_that_is_off_takes_nothing(initial, starts):
    running = [[0, True], [HOUR, False], [2 * HOUR, True], [3 * HOUR, False], [5 * HOUR, True]]
    case = line(horizon=4 * HOUR, ratio=1.01, power_min="1 MW", running=running, start_cost=70)
    run = gasjax.simulate(case.replace(objective=PRICE, initial=initial), **FIXED)
    assert run.objective == pytest.approx(2 * 100 + 70 * starts, rel=1e-6)


@pytest.mark.campaign
@pytest.mark.parametrize("start_cost", [5.0, 400.0])
def test_the_plan_is_the_best_of_all(start_cost):
    """Every plan is simulated. Cheap starts pay for a pause between two peaks; dear ones do not."""
    hours = HOUR * np.arange(1, 6)
    demand = {
        "steps": [[0, 30.0], [HOUR, 42.0], [2 * HOUR, 25.0], [4 * HOUR, 42.0], [5 * HOUR, 30.0]]
    }
    town = {"demand": demand, "pressure_min": 41 * BAR}
    case = line(
        town, horizon=6 * HOUR, ratio=1.15, power_min="1 MW", start_cost=start_cost, running=False
    )
    control = {"compressor": "unit", "times": list(hours), "switch": True}
    case = case.replace(objective=PRICE, optimize={"controls": [control], "end_linepack": "free"})
    costs = {}
    for plan in itertools.product([False, True], repeat=len(hours)):
        running = [[0, False], *map(list, zip(hours, plan, strict=True))]
        run = gasjax.simulate(
            case.replace(compressors={"unit": {"running": running}}),
            dt=100.0,
            dx=4e3,
            model="euler",
        )
        if run.nodes.pressure_min_bar["town"] >= 41:
            costs[plan] = run.objective
    best, cheapest = gasjax.optimize(case), min(costs, key=costs.get)
    assert sum(np.diff(cheapest, prepend=False) & cheapest) == (2 if start_cost < 100 else 1)
    assert best.converged and best.mean == pytest.approx(costs[cheapest], rel=0.01)


HOT = {"steps": [["06:00", "1.5 MW"], ["07:00", "0.6 MW"], ["09:00", "1.5 MW"]]}


def test_a_cap_follows_its_series():
    case = line(horizon=4 * HOUR, ratio=1.3).replace(
        start="2027-07-01 06:00", compressors={"unit": {"caps": {"power": HOT}}}
    )
    assert loads(dumps(case)) == case
    run = gasjax.simulate(case, **FIXED)
    kilowatts = run.dataset["power"].sel(compressor="unit").interp(time=[0, 2 * HOUR, 3.1 * HOUR])
    assert kilowatts.values == pytest.approx([power(30.0, 1.3) / 1000, 600, 1500], rel=1e-5)


def test_a_cap_comes_from_a_sheet(tmp_path):
    (tmp_path / "caps.csv").write_text("time [h],unit [kW]\n0,1500\n1,600\n2,700\n")
    text = dumps(line(horizon=2 * HOUR, ratio=1.3, caps={"power": "1 MW"}))
    case = loads(text.replace('"1 MW"', '{ file = "caps.csv" }'), folder=tmp_path)
    assert case.compressors["unit"].caps.power.at(HOUR) == 6e5


@pytest.mark.campaign
def test_a_floor_of_a_regulator_and_a_sources_capacity_follow_theirs():
    floor = {"inlet_pressure": [[0, "40 barg"], [HOUR, "48 barg"]]}
    case = line(table="control_valves", horizon=2 * HOUR, outlet_pressure=40 * BAR, caps=floor)
    assert final(gasjax.simulate(case, **FIXED), "inlet") == pytest.approx(49.01325 * BAR, rel=1e-6)
    case = case.replace(nodes={"well": {"supply_max": [[0, 40.0], [HOUR, 10.0]]}})
    assert final(gasjax.simulate(case, **FIXED), "feed") == pytest.approx(10.0, rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"power_min": "2 MW", "caps": {"power": [[0, "3 MW"], [1, "1 MW"]]}}, "could never run"),
        ({"power_min": "1 MW", "non_return": False}, "implies"),
        ({"ratio": None, "start_cost": 5}, "would do nothing"),
    ],
)
def test_it_is_refused(keys, words):
    with pytest.raises(gasjax.InputError, match=words):
        line(**{"ratio": 1.2} | keys)

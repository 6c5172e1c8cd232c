"""A check valve loses nothing forwards, and passes nothing backwards."""

import numpy as np
import pytest

import gasjax

from .networks import BAR, HOUR, RT, link, network, pipe, ramp
from .runs import Sensitivity, run

LENGTH, DIAMETER, FRICTION = 20e3, 0.5, 0.012
AREA = np.pi * DIAMETER**2 / 4
RESISTANCE = FRICTION * LENGTH * RT / (DIAMETER * AREA**2)  # (p₁² − p₂²) / q²


def line(start, end):
    return pipe(start, end, LENGTH, DIAMETER, friction_factor=FRICTION)


def standby(demand, horizon=0.0, **more):
    """A second source, at a lower pressure, helps once the town's has fallen that far."""
    return network(
        horizon,
        nodes={
            "well": {"pressure": 60 * BAR},
            "spare": {"pressure": 55 * BAR},
            "town": {"demand": demand},
        },
        pipes={"main": line("well", "town")},
        check_valves={"flap": link("spare", "town")},
        **more,
    )


@pytest.mark.parametrize("demand", [0.0, 20.0, 54.0, 60.0, 90.0])
def test_it_opens_where_the_pressure_falls_to_that_of_its_inlet(demand):
    result = run(standby(demand), model="semilinear")
    through_main = min(demand, np.sqrt((60**2 - 55**2) * BAR**2 / RESISTANCE))
    expected = np.sqrt((60 * BAR) ** 2 - RESISTANCE * through_main**2)
    assert result.pressure["town"][0] == pytest.approx(expected, rel=1e-7)
    assert result.flow["flap"][0] == pytest.approx(demand - through_main, abs=1e-5)


def test_it_keeps_the_linepack_from_flowing_back_to_a_failing_source():
    case = network(
        nodes={"well": {"pressure": ramp((1, 60 * BAR), (1.01, 20 * BAR))}, "town": {"demand": 2}},
        pipes={"main": line("behind", "town")},
        check_valves={"flap": link("well", "behind")},
    )
    result = run(case, dt=60)
    later = result.times >= 1.5 * HOUR
    assert np.abs(result.flow["flap"][later]).max() < 1e-9
    np.testing.assert_allclose(
        np.diff(result.solution.linepack[later]), -2 * np.diff(result.times[later]), rtol=1e-5
    )


@pytest.mark.parametrize("ends", [("town", "stub"), ("stub", "town")])
def test_an_idle_part_on_either_side_starts_at_the_pressure_of_the_other(ends):
    case = network(
        nodes={"well": {"pressure": 60 * BAR}, "town": {"demand": 30}},
        pipes={"main": line("well", "town"), "idle": line("stub", "end")},
        check_valves={"flap": link(*ends)},
    )
    result = run(case)
    np.testing.assert_allclose(result.pressure["end"], result.pressure["town"], rtol=1e-6)


def test_a_supply_takes_its_pressure_from_behind_the_valve():
    case = network(
        nodes={"field": {"supply": 30}, "grid": {"pressure": 50 * BAR}},
        pipes={"main": line("field", "inlet")},
        check_valves={"flap": link("inlet", "grid")},
    )
    expected = np.sqrt((50 * BAR) ** 2 + RESISTANCE * 30**2)
    np.testing.assert_allclose(run(case, model="semilinear").pressure["field"], expected, 1e-7)


def test_as_a_bypass_it_closes_when_the_compressor_starts():
    case = network(
        nodes={"well": {"pressure": 60 * BAR}, "town": {"demand": 30}},
        pipes={"feed": line("well", "in"), "main": line("out", "town")},
        compressors={"unit": link("in", "out", pressure_jump=ramp((1, 0), (2, 8 * BAR)))},
        check_valves={"flap": link("in", "out")},
    )
    result = run(case)
    assert result.imbalance() < 1e-6
    assert result.flow["flap"].min() > -1e-6
    assert np.abs(result.flow["flap"][result.times > HOUR]).max() < 1e-9


def test_gradients_meet_differences_while_it_opens_and_closes():
    case = network(
        nodes={
            "well": {"pressure": 55 * BAR},
            "spare": {"pressure": 55 * BAR},
            "town": {"demand": ramp((0.5, 20), (1, 80), (2, 80), (2.5, 10))},
        },
        pipes={"main": pipe("out", "town"), "spur": pipe("spare", "gate")},
        compressors={"unit": link("well", "out", pressure_jump=ramp((1, 5 * BAR), (3, 6 * BAR)))},
        check_valves={"flap": link("gate", "town")},
        uncertain=[{"name": "cold", "nodes": ["town"], "demand": 3}],
        objective={"scale": 1e-6},
    )
    flow = run(case, dt=600).flow["flap"]
    assert flow.max() > 5 and abs(flow[0]) < 1e-5 and abs(flow[-1]) < 1e-9
    quantity = Sensitivity(case)
    for name, slopes in quantity.gradient().items():
        values = quantity.point[name]
        direction = {key: np.zeros_like(value) for key, value in quantity.point.items()}
        direction[name] = 1e-4 * np.where(values, values, 1.0)
        assert slopes @ direction[name] == pytest.approx(quantity.difference(direction), 1e-5), name


def test_it_is_saved_and_shown(tmp_path):
    result = gasjax.simulate(standby(ramp((1, 20), (2, 90)), 4 * HOUR))
    result.save(tmp_path / "run.nc")
    again = gasjax.load_result(tmp_path / "run.nc")
    assert again.case.check_valves == {"flap": gasjax.CheckValve(start="spare", end="town")}
    assert again.nodes.loc["town", "pressure_min_bar"] == pytest.approx(55)
    legend = gasjax.plot.network(again).get_legend()
    assert "check valve" in [text.get_text() for text in legend.get_texts()]


@pytest.mark.parametrize(
    ("table", "keys", "most"),
    [("check_valves", {}, np.inf), ("control_valves", {"outlet_pressure": 57 * BAR}, 57)],
)
def test_an_idle_outlet_without_linepack_has_the_pressure_that_is_offered(table, keys, most):
    well = ramp((2, 60 * BAR), (3, 50 * BAR))
    case = network(
        nodes={"well": {"pressure": well}, "boiler": {"demand": ramp((0.5, 3), (1, 0))}},
        pipes={"main": line("well", "inlet")},
        **{table: {"flap": link("inlet", "boiler", **keys)}},
    )
    result = gasjax.simulate(case)
    inlet, outlet = result.dataset["pressure"].sel(node=["inlet", "boiler"]).T
    assert result.converged
    np.testing.assert_allclose(outlet, np.minimum(inlet, most), atol=1e-4)


def test_gas_that_is_shut_in_keeps_the_highest_pressure_that_it_was_given():
    case = network(
        nodes={
            "well": {
                "pressure": ramp((0.5, 52 * BAR), (1.5, 60 * BAR), (2, 60 * BAR), (3, 52 * BAR))
            }
        },
        pipes={"stub": pipe("behind", "end", 300.0)},
        check_valves={"flap": link("well", "behind")},
    )
    result = gasjax.simulate(case)
    assert result.converged
    assert result.nodes.loc["end", "pressure_final_bar"] == pytest.approx(60, abs=0.02)


def test_one_that_faces_the_wrong_way_is_named():
    case = network(
        nodes={"well": {"pressure": 60 * BAR}, "town": {"demand": ramp((1, 0), (2, 50))}},
        pipes={"main": line("behind", "town")},
        check_valves={"flap": link("behind", "well")},
    )
    with pytest.raises(gasjax.SimulationError, match='No gas comes in through "flap"'):
        gasjax.simulate(case)


@pytest.mark.parametrize(
    ("table", "keys"), [("check_valves", {}), ("control_valves", {"outlet_pressure": 70 * BAR})]
)
def test_an_inlet_without_linepack_behind_a_closed_valve_has_the_outlets_pressure(table, keys):
    case = network(
        nodes={"well": {"pressure": 60 * BAR}, "town": {"demand": 2}},
        pipes={"main": line("outlet", "town")},
        valves={"gate": link("well", "inlet", open=[[0, True], [HOUR, False]])},
        **{table: {"flap": link("inlet", "outlet", **keys)}},
    )
    result = run(case, dt=60)
    np.testing.assert_allclose(result.pressure["inlet"], result.pressure["outlet"], rtol=1e-6)


@pytest.mark.parametrize("demand", [20.0, 40.0])
def test_a_regulator_behind_a_closed_valve_changes_nothing_above_its_set_point(demand):
    nodes = {"well": {"pressure": 60e5}, "town": {"demand": [[0, 30.0], [3600, demand]]}}
    pipe = {"start": "well", "end": "town", "length": 2e4, "diameter": 0.5, "roughness": 5e-5}
    gas = {"temperature": 283.0, "gas_constant": 480.0}
    plain = gasjax.Case(horizon=3600, gas=gas, nodes=nodes, pipes={"main": pipe})
    idle = plain.replace(
        valves={"gate": {"start": "well", "end": "yard", "open": False}},
        control_valves={"regulator": {"start": "yard", "end": "town", "outlet_pressure": 50e5}},
    )
    without, found = (
        gasjax.simulate(case, dt=300, dx=2000, model="semilinear").dataset["pressure"]
        for case in (plain, idle)
    )
    np.testing.assert_allclose(found.sel(node="town"), without.sel(node="town"), rtol=1e-6)
    np.testing.assert_allclose(found.sel(node="yard")[1:], found.sel(node="town")[1:], rtol=1e-6)


def test_a_regulator_at_rest_keeps_its_set_point_between_two_parts_without_pipes():
    case = network(
        HOUR,
        nodes={"well": {"pressure": 60 * BAR}, "town": {"demand": ramp((0, 10.0), (0.25, 0.0))}},
        pipes={"main": line("well", "site")},
        valves={"gate": link("site", "yard", open=ramp((0, True), (0.8, False)))},
        control_valves={"regulator": link("yard", "town", outlet_pressure=40 * BAR)},
    )
    result = run(case, dt=60)
    np.testing.assert_allclose(result.pressure["town"][:45], 40 * BAR, rtol=1e-6)


BACK = {
    "check_valves": {},
    "control_valves": {"outlet_pressure": 80 * BAR},
    "compressors": {"pressure_jump": 0.0},
}


@pytest.mark.parametrize("ahead", ["check_valves", "valves"])
@pytest.mark.parametrize("back", BACK)
def test_no_gas_circles_back_through_a_one_way_station(ahead, back):
    """The demand falls and turns, and the pipe's flow passes one of the two links alone."""
    tables = {ahead: {}, back: {}}
    tables[ahead]["ahead"], tables[back]["back"] = link("a", "b"), link("b", "a", **BACK[back])
    demand = ramp((0, 30), (1, 10), (2, 30), (3, -10), (4, -5))
    case = network(
        nodes={"well": {"pressure": 60 * BAR}, "town": {"demand": demand}},
        pipes={"feed": line("well", "a"), "main": line("b", "town")},
        **tables,
    )
    flow = run(case).flow
    np.testing.assert_allclose(abs(flow["ahead"]) + abs(flow["back"]), abs(flow["main"]), atol=1e-5)

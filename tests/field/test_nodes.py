"""Floors, limited sources and volumes."""

import numpy as np
import pytest

import gasjax
from tests.adapt import characteristics
from tests.field.cases import (
    BAR,
    FIXED,
    HOUR,
    RT,
    assert_gradient,
    behind,
    final,
    line,
    pipe,
    regimes,
    resistance,
    uncertain,
)
from tests.network.cases import GAS, assert_names, link, refusal
from tests.reference.integrate import solve


def main(well=None, horizon=HOUR, **town):
    nodes = {"well": {"pressure": 50 * BAR} | (well or {}), "town": town}
    return gasjax.Case(horizon=horizon, gas=GAS, nodes=nodes, pipes={"main": pipe("well", "town")})


@pytest.mark.parametrize(("floor", "served"), [(30, 40.0), (47, None), (55, 0.0)])
def test_as_much_is_cut_as_holds_the_floor(floor, served):
    served = np.sqrt((50**2 - floor**2) * BAR**2 / resistance()) if served is None else served
    run = gasjax.simulate(main(demand=40.0, curtail_below=floor * BAR), model="semilinear")
    assert run.unserved["town"] == pytest.approx((40 - served) * HOUR, rel=1e-4, abs=1e-9)
    assert final(run, "town") == pytest.approx(behind(50 * BAR, served), rel=1e-5)
    assert run.to_dict()["nodes"]["town"]["unserved_kg"] == run.unserved["town"]


def test_a_limit_at_the_floor_holds():
    case = main(demand=40.0, curtail_below=47 * BAR, pressure_min=47 * BAR)
    assert gasjax.simulate(case).nodes.pressure_min_bar["town"] >= 47


def test_a_source_gives_way_at_its_bounds():
    short = gasjax.simulate(main({"supply_max": 20.0}, pressure=30 * BAR), model="semilinear")
    assert final(short, "well") == pytest.approx(behind(30 * BAR, -20.0), rel=1e-5)
    assert regimes(short) == [("well", "supply_max")]
    shut = gasjax.simulate(main({"non_return": True}, pressure=60 * BAR))
    assert final(shut, "well") == pytest.approx(60 * BAR) and regimes(shut) == [("well", "closed")]
    idle = gasjax.simulate(main({"non_return": True}))
    assert final(idle, "town") == pytest.approx(50 * BAR)


def test_a_demand_behind_a_closed_valve_is_cut_whole():
    case = main().replace(
        nodes={"works": {"demand": 2.0, "curtail_below": 20 * BAR}},
        valves={"gate": link("town", "works", open=[[0, True], [900, False]])},
    )
    assert gasjax.simulate(case, **FIXED).unserved["works"] == pytest.approx(2 * 2700, rel=1e-6)


def cavern(**keys):
    """It takes 10 kg/s for two hours, and then gives 4 kg/s back."""
    return line(horizon=4 * HOUR).replace(
        nodes={"cavern": {"volume": "20000 m3", **keys}},
        compressors={
            "in": link("inlet", "cavern", flow={"steps": [[0, 10], [2 * HOUR, 0]]}, non_return=True)
        },
        control_valves={"out": link("cavern", "outlet", flow={"steps": [[0, 0], [2 * HOUR, 4]]})},
    )


def test_a_cavern_holds_what_it_was_given():
    run = gasjax.simulate(cavern(initial_pressure=90 * BAR))
    gained = (10 - 4) * 2 * HOUR
    assert final(run, "cavern") == pytest.approx(90 * BAR + gained * RT / 2e4, rel=1e-6)
    stored = run.dataset["stored"].sel(node="cavern").values
    assert stored[-1] - stored[0] == pytest.approx(gained, rel=1e-6)
    assert run.dataset["linepack"][0] > stored[0] == pytest.approx(2e4 * 90 * BAR / RT)


def test_a_cavern_that_is_filled_from_the_start_asks_for_its_pressure():
    assert any("initial_pressure" in note for note in cavern().notes)
    with pytest.raises(gasjax.SimulationError, match="initial_pressure"):
        gasjax.simulate(cavern())


def test_the_time_error_of_a_volume_is_controlled():
    """Without any pipe, a vessel fills as the integral of a ramp."""
    case = gasjax.Case(
        horizon=HOUR,
        gas=GAS,
        nodes={"well": {"pressure": 99 * BAR}, "tank": {"volume": 100.0, "initial_pressure": BAR}},
        control_valves={"fill": link("well", "tank", flow=[[0, 0], [HOUR, 3]])},
    )
    run = gasjax.simulate(case, pressure_tol=1e-3)
    assert final(run, "tank") == pytest.approx(BAR + 1.5 * HOUR * RT / 100, abs=1e-3 * BAR)


def strained():
    town = {"demand": [[HOUR, 25.0], [2 * HOUR, 45.0], [4 * HOUR, 45.0], [5 * HOUR, 20.0]]}
    case = line(town | {"curtail_below": 44 * BAR}, horizon=8 * HOUR, ratio=1.2, non_return=True)
    return case.replace(nodes={"well": {"supply_max": 33.0}, "outlet": {"volume": 2e3}})


def test_all_three_meet_the_second_solver():
    case = strained()
    run, true = gasjax.simulate(case), solve(case, times=[case.horizon])
    assert set(regimes(run)) == {("well", "supply_max"), ("town", "curtailed")}
    np.testing.assert_allclose(run.nodes.pressure_min_bar, true.minimum / BAR, atol=0.02)
    np.testing.assert_allclose(run.nodes.pressure_final_bar, true.history[0] / BAR, atol=0.02)
    assert run.unserved.sum() == pytest.approx(true.unserved, rel=0.005)


def test_their_gradients():
    assert_gradient(uncertain(strained()))
    pressure = {"name": "y", "nodes": ["well"], "pressure": BAR}
    assert_gradient(strained().replace(uncertain=[pressure]))


@pytest.mark.slow
def test_a_dense_demand_can_be_cut():
    times = np.arange(0, 4 * HOUR + 1, 60)
    demand = gasjax.Series(times, 30 + 15 * np.sin(times / HOUR) + 0.1 * np.cos(times))
    case = main({"supply_max": 40.0}, 4 * HOUR, demand=demand, curtail_below=45 * BAR)
    fine = gasjax.simulate(case, dt=15, dx=1000, model="euler")
    assert gasjax.simulate(case).unserved.sum() == pytest.approx(fine.unserved.sum(), rel=0.01)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"supply_max": 3}, ['"supply_max"', '"pressure"']),
        ({"demand": 1, "non_return": True}, ['"non_return"', '"pressure"']),
        ({"supply": 1, "curtail_below": BAR}, ['"curtail_below"', '"supply"']),
        ({"volume": "3 bar"}, ["volume"]),
    ],
)
def test_keys_that_contradict_each_other_are_named(keys, words):
    assert_names(refusal(main, **keys), "nodes.town", *words)


def draining(volume, length=4e4, flow=20.0):
    """The store's flow stops at once at its floor, at a time that no series tells."""
    out = link("cavern", "town", flow=flow, caps={"inlet_pressure": 70 * BAR})
    return main({"non_return": True}, demand=40.0).replace(
        horizon=12 * HOUR,
        nodes={"cavern": {"volume": volume, "initial_pressure": 100 * BAR}},
        pipes={"main": {"length": length}},
        control_valves={"out": out},
    )


def test_a_stop_just_before_the_horizon_has_joukowskys_surge():
    run = gasjax.simulate(draining(1e4).replace(horizon=1e4 * 30 * BAR / RT / 20 + 0.2))
    surge = np.sqrt(RT) * 20 / (np.pi * 0.25**2)
    assert run.converged
    assert final(run, "town") == pytest.approx(behind(50 * BAR, 20) - surge, abs=2e3)


@pytest.mark.parametrize("volume", [30.0, 1e4])
def test_a_store_that_reaches_its_floor_converges(volume):
    run = gasjax.simulate(draining(volume))
    assert run.converged
    assert final(run, "cavern") == pytest.approx(70 * BAR, abs=2e3)
    floor = run.events.set_index("id")["from_s"]["out"]
    assert floor == pytest.approx(volume * 30 * BAR / RT / 20, abs=10)


@pytest.mark.parametrize(
    ("length", "flow"),
    [(2e3, 20.0), pytest.param(1e4, 38.0, marks=pytest.mark.campaign)],
)
def test_its_stop_sends_the_front_that_a_jump_of_the_demand_does(length, flow):
    """On a short line, that takes the pressure below any steady one."""
    run = gasjax.simulate(draining(1e4, length, flow))
    jump = main(horizon=120.0, demand=[[0, 40 - flow], [1e-3, 40]])
    _, true = characteristics.solve(jump.replace(pipes={"main": {"length": length}}), length / 200)
    assert run.converged
    assert BAR * run.nodes.pressure_min_bar["town"] == pytest.approx(true[:, 1].min(), abs=2e3)

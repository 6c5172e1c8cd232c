"""A price makes the objective money, in every verb."""

import jax
import numpy as np
import pytest

import gasjax
from gasjax.formats import dumps, loads
from gasjax.physics.laws import OperatingPoint
from gasjax.physics.stations import Stations
from gasjax.solver.problem import Discretiser
from tests.field.test_maps import TURBO, mapped
from tests.reference.integrate import solve
from tests.schedules.cases import curtailed
from tests.studies.station import BAR, DEMAND, HOUR, power, station

EXACT = {"non_return": False}  # a flap gives way by 1e-8 of the pressure
STEPS = {"steps": [[0, 40], [0.37 * HOUR, 150], [0.81 * HOUR, -20]]}
MEAN_OF_STEPS = 0.37 * 40 + 0.44 * 150 - 0.19 * 20


@pytest.mark.parametrize(
    ("price", "mean"),
    [(70, 70), (STEPS, MEAN_OF_STEPS), ([[0.5 * HOUR, 10], [2 * HOUR, 100]], 17.5)],
)
def test_a_steady_power_costs_its_energy_at_the_mean_price(price, mean):
    run = gasjax.simulate(station(unit=EXACT, objective={"price": price}))
    assert run.objective == pytest.approx(power(2 * BAR, DEMAND) / 1000 * mean, rel=1e-9)


@pytest.mark.slow
def test_every_verb_counts_money():
    case, cost = (
        station(unit=EXACT, objective={"price": STEPS}),
        power(2 * BAR, DEMAND) / 1000 * MEAN_OF_STEPS,
    )
    assert gasjax.quantify(case).mean == pytest.approx(cost, rel=1e-6)
    assert gasjax.sweep(case, samples=64).mean == pytest.approx(cost, rel=2e-3)
    slope = (power(2.001 * BAR, DEMAND) / power(1.999 * BAR, DEMAND) - 1) / 0.002 * cost
    found = gasjax.simulate(case, gradient=True).gradient["controls"]["unit"]
    assert found == pytest.approx([slope], rel=1e-3)
    with jax.enable_x64():
        simulator = gasjax.Simulator(case, dt=HOUR, dx=5e4, model="euler")
        assert simulator().objective == pytest.approx(cost, rel=1e-9)


def test_the_error_estimate_holds_for_prices_that_change_within_steps():
    random = np.random.default_rng(0)
    price = {"steps": np.column_stack([np.arange(0, HOUR, 170.0), random.uniform(0, 200, 22)])}
    case = station([[0, 2 * BAR], [0.6 * HOUR, 9 * BAR]], objective={"price": price})
    run = gasjax.simulate(case, rtol=1e-3)
    assert abs(run.objective - solve(case).objective) <= run.error_estimate <= 1e-3 * run.objective


def test_prices_come_from_a_sheet_with_dates_and_are_saved(tmp_path):
    rows = "Time;price\n01.02.2026 06:00;40,5\n01.02.2026 06:30;90\n01.02.2026 07:00;90\n"
    (tmp_path / "prices.csv").write_text(rows)
    sheet = '[objective]\nprice = { file = "prices.csv", interpolation = "step" }\n'
    text = dumps(station()).replace("format = 1", 'format = 1\nstart = "2026-02-01 06:15"')
    case = loads(text + sheet, folder=tmp_path)
    assert case.objective.price == gasjax.Series([-900, 900, 2700], [40.5, 90, 90], steps=True)
    assert loads(dumps(case)) == case


@pytest.mark.parametrize(
    ("header", "value"),
    [("price [EUR/MWh]", 40.5), ("price (ct/kWh)", 4.05), ("price\n,€/kWh", 0.0405)],
)
def test_a_sheet_may_name_the_unit_of_its_prices(tmp_path, header, value):
    (tmp_path / "prices.csv").write_text(f"time [h],{header}\n0,{value}\n1,0\n", "utf-8")
    text = dumps(station()) + '[objective]\nprice = { file = "prices.csv" }\n'
    case = loads(text, folder=tmp_path)
    assert case.objective.price.values == pytest.approx([40.5, 0]) and loads(dumps(case)) == case


def test_a_price_has_no_other_unit():
    with pytest.raises(gasjax.InputError, match=r"objective\.price"):
        station(objective={"price": "40 bar"})


@pytest.mark.parametrize(
    ("unit", "objective", "cost"),
    [
        ({}, {"price": 50}, 50 / 1000 / 0.3),
        ({"drive": (0, 1, 0)}, {"price": 50}, 50 / 1000),
        ({}, {}, HOUR),
    ],
)
def test_the_price_of_a_drive_that_burns_fuel_is_that_of_its_fuel(unit, objective, cost):
    """Unless a `drive` says what it takes. Without a price, the objective is the shaft's work."""
    case = curtailed(
        9 * BAR, compressors={"unit": {"fuel_efficiency": 0.3} | unit}, objective=objective
    )
    run = gasjax.simulate(loads(dumps(case)))
    assert run.objective == pytest.approx(cost * power(9 * BAR, DEMAND), rel=1e-6)


def test_each_machine_of_a_map_pays_for_what_it_takes():
    """One burns 900 kW + 2.5 P, and the other has a motor."""
    machines = {"a": TURBO, "b": TURBO | {"fuel": None}}
    case = mapped({"demand": 40.0}, [["a", "b"]], ratio=1.25).replace(
        objective={"price": 50}, compressors={"unit": {"map": {"machines": machines}}}
    )
    problem = Discretiser(case)(gasjax.Grid.uniform(case, dt=HOUR, dx=1e4))
    stations = problem.system.stations.widened(8, problem.system.machines)
    values = (np.full(8, value) for value in (1.25, 40 * BAR, 50 * BAR, 40.0))
    with jax.enable_x64():
        at = OperatingPoint(problem.system.fluid, np.array(True), *values)
        watts, _, used = (float(one[0]) for one in jax.jit(Stations.running)(stations, at))
    assert used == pytest.approx(900 + 2.5 * watts / 2000 + watts / 2000)

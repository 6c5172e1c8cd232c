"""Series whose values hold until their next time."""

import numpy as np
import pytest

import gasjax
from gasjax import Series
from tests.network.cases import GAS, link
from tests.reference.integrate import solve
from tests.studies.station import BAR, DEMAND, HOUR, jump_needed, power, station

HOURS = HOUR * np.arange(24)


def hourly(mean, seed):
    noise = 0.05 * np.random.default_rng(seed).normal(size=24)
    return mean * (1 + 0.3 * np.sin(HOURS / HOUR * np.pi / 6 + seed) + noise)


def line(horizon=24 * HOUR, **nodes):
    pipe = link("well", "town", length=100e3, diameter=0.5, friction_factor=0.012)
    nodes = {"well": {"pressure": 60 * BAR}} | nodes
    return gasjax.Case(horizon=horizon, gas=GAS, nodes=nodes, pipes={"main": pipe})


def test_a_value_holds_until_the_next_time_and_survives_a_file(tmp_path):
    case = line(town={"demand": {"steps": [["1 h", "10 kg/s"], ["2 h", "72 t/h"]]}})
    demand = case.nodes["town"].demand
    assert demand.at([0, 2 * HOUR - 1, 2 * HOUR, 9 * HOUR]).tolist() == [10, 10, 20, 20]
    assert (
        demand == Series([HOUR, 2 * HOUR], [10, 20], steps=True) != Series(demand.times, [10, 20])
    )
    gasjax.save(case, tmp_path / "case.toml")
    assert gasjax.load(tmp_path / "case.toml") == case


@pytest.mark.parametrize("count", [6, 360], ids=["hourly", "dense"])
@pytest.mark.parametrize("options", [{}, {"dt": 700.0}], ids=["adaptive", "fixed"])
def test_the_mass_fed_is_the_exact_integral(count, options):
    """Behind a check valve that stays shut, all of it is linepack."""
    values = np.append(0, np.random.default_rng(0).uniform(1, 3, count - 1))
    supply = Series(6 * HOUR * np.arange(count) / count, values, steps=True)
    case = line(6 * HOUR, town={"supply": supply}).replace(
        pipes={"main": {"from": "flap"}}, check_valves={"flap": link("well", "flap")}
    )
    linepack = gasjax.simulate(case, **options).dataset["linepack"].values
    assert linepack[-1] - linepack[0] == pytest.approx(6 * HOUR * values.mean(), rel=1e-6)


def test_the_true_error_is_within_the_tolerance():
    times = HOURS[:4]
    case = line(4 * HOUR, town={"demand": Series(times, [30, 38, 33, 41], steps=True)}).replace(
        pipes={"main": {"from": "outlet"}},
        compressors={
            "unit": link("well", "outlet", pressure_jump={"steps": [[0, 2e5], [9000, 2.3e5]]})
        },
    )
    run, probes = gasjax.simulate(case), np.arange(300, 4 * HOUR, 600)
    true = solve(case, times=probes, element_length=8e3)
    assert run.converged
    assert run.objective == pytest.approx(true.objective, rel=1e-4)
    town = true.nodes.index("town")
    extremes = np.array([true.minimum[town], true.maximum[town]]) / BAR
    assert run.nodes.loc["town"].values[:2] == pytest.approx(extremes, abs=0.02)
    history = run.dataset["pressure"].sel(node="town").interp(time=probes).values
    assert np.sqrt(np.mean((history - true.history[:, town] / BAR) ** 2)) < 0.02


def test_a_day_of_steps_takes_at_most_twice_the_work_of_a_line():
    work = [
        gasjax.simulate(
            line(town={"demand": Series(HOURS, hourly(35, 1), steps=steps)})
        ).dataset.work
        for steps in (True, False)
    ]
    assert work[0] <= 2 * work[1]


def test_gradients_by_stepping_set_points_and_inputs_match_differences():
    steps = {"steps": [[0, 2 * BAR], [1200, 2 * BAR], [2400, 3 * BAR]]}
    case = station(steps, law={"demand": {"steps": [[0, 0], [1800, 5]]}})
    slopes = gasjax.simulate(case, gradient=True, dt=100, dx=5e3, model="euler").gradient

    def cost(point=0, bars=0.0, y=0.0):
        values = np.array([2, 2, 3]) + bars * (np.arange(3) == point)
        changed = Series([0, 1200, 2400], BAR * values, steps=True)
        other = case.replace(compressors={"unit": {"pressure_jump": changed}})
        return gasjax.simulate(other, at=[y], dt=100, dx=5e3, model="euler").objective

    expected = [(cost(k, 1e-3) - cost(k, -1e-3)) / 2e-3 for k in range(3)]
    assert slopes["controls"]["unit"] == pytest.approx(expected, rel=1e-4)
    assert slopes["uncertain"]["cold"] == pytest.approx((cost(y=0.01) - cost(y=-0.01)) / 0.02, 1e-4)


def test_a_fluctuation_of_steps_keeps_its_variance():
    noise = {"demand": {"steps": [[0, 1.0], [1800, 3.0]]}, "correlation_time": "30 min"}
    case = station(law=noise)
    times = np.arange(0.5, HOUR)
    scaled = [term.series.at(times) / np.where(times < 1800, 1, 3) for term in case.inputs]
    assert np.square(scaled).sum(0).mean() == pytest.approx(case.variance_kept["cold"], rel=1e-3)


def test_an_optimised_schedule_of_steps_stays_one(tmp_path):
    steps = {"steps": [[0, 9 * BAR], [1800, 9 * BAR]]}
    case = station(steps, control={"times": [0.0]}, uncertain=[])
    case = case.replace(
        optimize={"controls": [vars(case.optimize.controls[0]) | {"times": [1800]}]}
    )
    best = gasjax.optimize(case)
    series = best.case.compressors["unit"].pressure_jump
    assert (
        series.steps and series.values[0] == 9 * BAR > jump_needed(DEMAND) >= series.values[1] - 3e3
    )
    assert best.mean < HOUR / 2 * (power(9 * BAR, DEMAND) + power(jump_needed(DEMAND), DEMAND))
    best.save_case(tmp_path / "best.toml")
    assert gasjax.load(tmp_path / "best.toml") == best.case
    assert gasjax.plot.schedule(best).lines[1].get_drawstyle() == "steps-post"


@pytest.mark.parametrize("ramp", [1.0, 0.01])
def test_the_estimate_at_a_fixed_step_is_of_the_size_of_the_error(ramp):
    points = [[4000, 40], [4000 + ramp, 50], [5200, 50], [5200 + ramp, 40]]
    case = line(4 * HOUR, well={"supply": points}, town={"pressure": 50 * BAR})
    coarse, fine = gasjax.simulate(case, dt=300), gasjax.simulate(case, pressure_tol=0.01)
    of_extremes = np.abs(coarse.nodes - fine.nodes).max(axis=None)
    true = fine.dataset["pressure"]
    largest = abs(coarse.dataset["pressure"].interp(time=true.time) - true).max()
    assert of_extremes < coarse.dataset["pressure_error"].max() < 3 * largest


def test_steps_in_the_pressure_of_a_short_line_do_not_resolve_its_ringing():
    """Each step of 2 bar echoes for minutes. An hour later the line is steady again."""
    levels = [[hour * HOUR, (60 + 2 * hour) * BAR] for hour in range(6)]
    keys = {"horizon": 6 * HOUR, "pipes": {"main": {"length": 3e4}}}
    stepped, straight, steady = (
        gasjax.simulate(line(HOUR, well={"pressure": one}, town={"demand": 20.0}).replace(**keys))
        for one in ({"steps": levels}, levels, 70 * BAR)
    )
    assert stepped.converged and stepped.grid.cells.sum() == straight.grid.cells.sum()
    final = (run.nodes.pressure_final_bar["town"] for run in (stepped, steady))
    assert next(final) == pytest.approx(next(final), abs=0.02)


def test_a_towns_extremes_are_those_of_its_settled_hours():
    """The sound of a step is over in seconds there, and neither a minimum nor a risk has any."""
    pipe = link("well", "town", length=1500.0, diameter=0.15, friction_factor=0.025)
    flows = [[0, 0.01], [HOUR, 0.04], [2 * HOUR, 0.02]]
    nodes = {"well": {"pressure": "23 mbarg"}, "town": {"demand": {"steps": flows}}}
    case = gasjax.Case(horizon=3 * HOUR, gas=GAS, nodes=nodes, pipes={"main": pipe})
    energy = case.gas.gas_constant * case.gas.temperature
    squares = 0.025 * 1500 / 0.15 * energy * (0.04 / (np.pi * 0.15**2 / 4)) ** 2
    settled = np.sqrt(103625**2 - squares)
    assert gasjax.simulate(case).nodes.pressure_min_bar["town"] * BAR == pytest.approx(
        settled, abs=4
    )

    uncertain = [{"name": "y", "nodes": ["town"], "demand": 0.004}]
    study = gasjax.quantify(
        case.replace(nodes={"town": {"pressure_min": settled}}, uncertain=uncertain)
    )
    assert study.converged and study.joint_violation == pytest.approx(0.5, abs=0.03)

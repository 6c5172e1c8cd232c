"""Series whose values hold until their next time, and the ramps by which they change."""

import numpy as np
import pytest

import gasjax
from gasjax import Series
from gasjax.solver.problem import Discretiser
from tests.network.cases import GAS, link
from tests.reference.integrate import solve
from tests.studies.station import BAR, DEMAND, HOUR, jump_needed, power, station

HOURS = HOUR * np.arange(24)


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


def ramped(times, values, ramp=300.0):
    """The same steps, written as a line."""
    corners = np.add.outer(times[1:], [-ramp / 2, ramp / 2]).ravel()
    return Series(corners, np.repeat(values, 2)[1:-1])


def given_pressure(case, at):
    """As the solver is given it, at the well [bar]."""
    problem = Discretiser(case)(gasjax.Grid.uniform(case, dt=600, dx=25e3))
    return np.interp(at, problem.times, problem.schedule.timetable.boundary[:, 0] / BAR).tolist()


@pytest.mark.parametrize(
    ("keys", "times", "at"),
    [
        ({}, [0, 3600, 7200], [3450, 3600, 3750, 7050]),
        ({"ramp": "20 min"}, [0, 3600, 7200], [3000, 3600, 4200, 6600]),
        ({}, [0, 3600, 3800], [3550, 3600, 3650, 3750]),  # half of the interval after it
        ({}, [-500, 120, 7200], [90, 120, 150, 7050]),  # and of that since time 0
    ],
)
def test_a_ramp_is_centred_on_its_step(keys, times, at):
    well = {"pressure": Series(times, [60 * BAR, 61 * BAR, 59 * BAR], steps=True)}
    case = line(3 * HOUR, well=well, town={"demand": 30.0}).replace(**keys)
    assert given_pressure(case, at) == pytest.approx([60, 60.5, 61, 61], abs=1e-6)


def test_a_period_takes_the_step_from_its_end_to_its_start_as_a_ramp():
    well = {"pressure": Series([0, HOUR], [60 * BAR, 61 * BAR], steps=True)}
    case = line(3 * HOUR, well=well, town={"demand": 30.0}).replace(initial="periodic")
    found = given_pressure(case, [0, 150, 3 * HOUR - 150, 3 * HOUR])
    assert found == pytest.approx([60.5, 60, 61, 60.5], abs=1e-6)


def test_a_pressure_goes_on_from_a_saved_state_by_a_ramp():
    case = line(HOUR, town={"demand": 30.0})
    case = case.replace(initial=gasjax.simulate(case), nodes={"well": {"pressure": 62 * BAR}})
    assert given_pressure(case, [0, 300, HOUR]) == pytest.approx([60, 62, 62], abs=1e-6)
    run = gasjax.simulate(case.replace(nodes={"town": {"demand": 35.0}}))
    halfway = run.dataset["pressure"].sel(node="well").interp(time=150)
    assert run.converged and halfway == pytest.approx(61, abs=1e-6)


@pytest.mark.parametrize(
    ("count", "ramp", "options"),
    [(6, 300, {}), (6, 300, {"dt": 700.0}), (6, 0, {"dt": 700.0}), (360, 300, {})],
    ids=["hourly", "fixed", "jumps", "dense"],
)
def test_the_mass_fed_is_the_exact_integral(count, ramp, options):
    """Behind a check valve that stays shut, all of it is linepack."""
    values = np.append(0, np.random.default_rng(0).uniform(1, 3, count - 1))
    supply = Series(6 * HOUR * np.arange(count) / count, values, steps=True)
    case = line(6 * HOUR, town={"supply": supply}).replace(
        pipes={"main": {"from": "flap"}}, check_valves={"flap": link("well", "flap")}, ramp=ramp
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
    as_lines = case.replace(
        nodes={"town": {"demand": ramped(times, [30, 38, 33, 41])}},
        compressors={"unit": {"pressure_jump": ramped([0, 9000], [2e5, 2.3e5])}},
    )
    true = solve(as_lines, times=probes, element_length=8e3)
    assert run.converged
    assert run.objective == pytest.approx(true.objective, rel=1e-4)
    town = true.nodes.index("town")
    extremes = np.array([true.minimum[town], true.maximum[town]]) / BAR
    assert run.nodes.loc["town"].values[:2] == pytest.approx(extremes, abs=0.02)
    history = run.dataset["pressure"].sel(node="town").interp(time=probes).values
    assert np.sqrt(np.mean((history - true.history[:, town] / BAR) ** 2)) < 0.02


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
    control = vars(case.optimize.controls[0]) | {"times": [1800]}
    case = case.replace(optimize={"controls": [control], "end_linepack": "free"})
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


@pytest.mark.parametrize("ramp", [300.0, 5.0])
def test_the_sound_of_a_step_is_in_the_result(ramp):
    """A plant at the end of a spur of 5 km sheds three quarters of its load."""
    spur = link("well", "town", length=5e3, diameter=0.4, friction_factor=0.0115)
    times, flows = [0, 600], [40, 10]
    case = line(1200.0, well={"pressure": 50 * BAR}, town={"demand": ramped(times, flows, ramp)})
    case = case.replace(pipes={"main": spur})
    true = solve(case, times=[1200.0], element_length=500.0)
    steps = {"town": {"demand": Series(times, flows, steps=True)}}
    run = gasjax.simulate(case.replace(nodes=steps, ramp=ramp))
    peak = true.maximum[true.nodes.index("town")] / BAR
    assert run.converged and (peak > 50.2) == (ramp < 10)
    assert run.nodes.pressure_max_bar["town"] == pytest.approx(peak, abs=0.02)

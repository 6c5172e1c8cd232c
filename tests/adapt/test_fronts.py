"""Error control ends on closing valves, tripping stations and stepping demands, and is right."""

import itertools

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import gasjax
from gasjax.adapt import loop, refine
from gasjax.adapt.pressures import below_top
from gasjax.solver.system import controls_of
from gasjax.studies.options import Options, set_up
from tests.adapt import characteristics
from tests.adapt.test_cases import CASES, line
from tests.effort import shared_out
from tests.solver.networks import BAR, HOUR, RT, link, network, pipe

SOUND = np.sqrt(RT)


def sudden(kind, ramp, seed, lift=2 * BAR):
    """A station that feeds a ring with a valve, and an event while the demand is falling."""
    draw = np.random.default_rng(seed)
    time = draw.choice([0.5 * HOUR - ramp, 0.5 * HOUR, draw.uniform(0.4, 0.7) * HOUR])
    ways = ("well", "s"), ("d", "n"), ("n", "town"), ("d", "v"), ("u", "mill"), ("mill", "town")
    sizes = draw.integers(3, 25, len(ways)) * 1e3, draw.choice([0.4, 0.5, 0.7], len(ways))
    pipes = {
        f"{a}_{b}": pipe(a, b, length, diameter, friction_factor=0.012)
        for (a, b), length, diameter in zip(ways, *sizes, strict=True)
    }

    def changing(own, before, after):
        return [[time, before], [time + ramp, after]] if own in kind else before

    nodes = {
        "well": {"pressure": 60 * BAR},
        "town": {"demand": [[0.1 * HOUR, 35.0], [0.3 * HOUR, 25.0]]},
        "mill": {"demand": changing("step", 12.0, draw.choice([0.0, 25.0]))},
    }
    moves = [[0, True], [time, False]] if "close" in kind else True
    # As in the method of characteristics, nothing stops gas that flows back after a trip.
    unit = link("s", "d", pressure_jump=changing("trip", lift, 0.0), non_return=False)
    valves = {"gate": link("v", "u", open=moves)}
    return network(HOUR, nodes=nodes, pipes=pipes, valves=valves, compressors={"unit": unit})


EVENTS = [("close", 0, 0), ("step", 1e-3, 0), ("close, step", 1.0, 0)]
EVENTS += itertools.product(["step", "trip", "close, step"], [1e-3, 1.0, 10.0], [1, 2])


@pytest.mark.parametrize(
    ("kind", "ramp", "seed"), shared_out(EVENTS, slow=[*EVENTS[:3], ("trip", 1.0, 1)])
)
def test_the_tolerance_holds_against_the_method_of_characteristics(kind, ramp, seed):
    case = sudden(kind, ramp, seed)
    result = gasjax.simulate(case, pressure_tol=0.02, model="semilinear")
    assert result.converged
    assert characteristics.worst_error(case, result, dx=125) <= 0.02


@pytest.mark.campaign
def test_a_study_with_a_closing_valve_ends():
    assert gasjax.quantify(CASES / "closing_valve.toml", tol=1e-5).converged


@pytest.mark.parametrize("ramp", [1e-3, 0.1])
def test_an_instant_feeds_the_mass_of_its_ramp_and_sends_nothing_ahead(ramp):
    case = line([[1800, 20.0], [1800 + ramp, 30.0]], horizon=1830)
    case = case.replace(pipes={"line": {"length": 40e3}})
    data = gasjax.simulate(case, dt=2, dx=500, model="semilinear", scheme="box").dataset
    # Sound takes 105 s to the well, which feeds 20 kg/s until then.
    np.testing.assert_allclose(data["flow"], 20, atol=1e-5)
    lost = data["linepack"][0] - data["linepack"][-1]
    assert float(lost) == pytest.approx(10 * (30 - ramp / 2), abs=1e-4)


def test_a_front_has_the_height_that_joukowsky_gives():
    """Nothing is lost to friction, so the jump is the speed of sound times that of the flux."""
    nodes = {"well": {"pressure": 60 * BAR}, "town": {"demand": [[60, 20.0], [60.01, 0.0]]}}
    case = network(150, nodes=nodes, pipes={"line": pipe("well", "town", friction_factor=1e-6)})
    result = gasjax.simulate(case, model="semilinear")
    height = SOUND * 20 / (np.pi * 0.25**2) / BAR
    assert result.converged
    assert result.nodes.pressure_max_bar["town"] == pytest.approx(60 + height, abs=0.02)


@pytest.mark.parametrize("width", [1.0, 0.3, 0.1, 0.03])
def test_the_error_of_a_peak_that_a_front_cuts_off_falls_with_the_true_one(width):
    """A pressure rises until a front arrives at time 0, which diffusion has smeared."""
    z, slope, height = np.linspace(-8, 8, 1601)[:, None], 1e3, 5e4
    pressure = slope * width * z - height * norm.cdf(z)
    bound = 3 * height * abs(z) * norm.pdf(z) / 2  # the response to that diffusion, with its margin
    estimate = (bound - below_top(pressure, np.ones(len(z), bool))).max()
    assert 1 < estimate / -pressure.max() < 1.7


@pytest.mark.campaign
def test_a_section_that_is_shut_in_at_full_flow_converges():
    shut, ways = [[0, True], [60, False]], {"west": 2e4, "mid": 1.6e4, "east": 3e4}
    ends = ("entry", "w1"), ("w2", "e1"), ("e2", "town")
    case = network(
        2 * HOUR,
        nodes={"entry": {"pressure": 66 * BAR}, "town": {"demand": 30.0}},
        pipes={
            id: pipe(*own, length, 0.5, friction_factor=0.012)
            for (id, length), own in zip(ways.items(), ends, strict=True)
        },
        valves={"vw": link("w1", "w2", open=shut), "ve": link("e1", "e2", open=shut)},
    )
    result = gasjax.simulate(case, model="semilinear")
    assert result.converged
    assert characteristics.worst_error(case, result, dx=100) <= 0.02


@pytest.mark.parametrize(
    ("errors", "gives_up"),
    [
        ([1.67, 1.19, 1.17, 1.15], True),
        ([1.15, 1.30, 1.28], True),
        ([1.67, 1.19, 1.17], False),
        ([1.5, 3.4, 2.0], False),
        ([1.04, 1.02, 1.01], False),
    ],
)
def test_costly_rounds_end_when_they_come_no_nearer_to_the_tolerance(errors, gives_up):
    case = stub(8000.0)
    cheap, costly = (
        refine.first_grid(case, refine.Fixed(dt=dt, dx=1.0), "box2") for dt in (1.0, 0.02)
    )
    assert refine.is_at_limit(case, costly, errors) == gives_up
    assert not refine.is_at_limit(case, cheap, errors)


def test_a_cheap_round_is_the_last_if_the_whole_budget_could_not_remove_its_error():
    case = stub(8000.0)
    grid = refine.first_grid(case, refine.Fixed(dt=1.0, dx=1.0), "box2")
    assert refine.is_at_limit(case, grid, [1000.0, 900.0, 2000.0])
    assert not refine.is_at_limit(case, grid, [8000.0, 4000.0, 2000.0])


def trip_at_rest(lift, ramp, feed, line):
    """A unit that holds `lift` [bar] between pipes with these friction factors, and then fails."""
    jump = [[60, lift * BAR], [60 + ramp, 0]]
    return network(
        75,  # [s] before any echo
        nodes={"well": {"pressure": 60 * BAR}, "town": {}},
        pipes={
            "feed": pipe("well", "suction", 1e4, 0.6, friction_factor=feed),
            "line": pipe("discharge", "town", 1e4, 0.6, friction_factor=line),
        },
        compressors={"unit": link("suction", "discharge", pressure_jump=jump, non_return=False)},
    )


def riemann(low, high):
    """The pressure at which the shock and the fan leave isothermal gas the same velocity."""
    return brentq(lambda p: (p - low) / np.sqrt(low * p) - np.log(high / p), low, high)


@pytest.mark.slow
def test_the_peak_at_the_moment_of_a_trip_is_found():
    """The line's friction wears it down at once."""
    result = gasjax.simulate(trip_at_rest(8, 1e-3, feed=0.008, line=0.016), tol=1.0)
    assert result.converged
    assert result.nodes.pressure_max_bar["suction"] == pytest.approx(riemann(60, 68), abs=0.02)


@pytest.mark.campaign
def test_an_overshoot_that_no_grid_removes_is_owned_up_to_and_the_remedy_works():
    """A first step has 4/3 of a jump's convection, and here that is the lowest pressure."""
    result = gasjax.simulate(trip_at_rest(12, 1e-3, feed=0.012, line=0.012), tol=1.0)
    error = abs(result.nodes.pressure_min_bar["discharge"] - riemann(60, 72))
    assert error <= result.dataset["pressure_error"].max() and not result.converged
    assert any("spread sudden changes" in warning for warning in result.warnings)
    assert gasjax.simulate(trip_at_rest(12, 2.0, feed=0.012, line=0.012), rtol=0.01).converged


def stub(length, **tables):
    """A dead end, which doubles a jump of 0.1 bar until its echo is back."""
    nodes = {"well": {"pressure": [[10, 60e5], [10.001, 60.1e5]]}}
    pipes = {"stub": pipe("well", "end", length, 0.3, friction_factor=0.012)}
    return network(60.0, nodes=nodes, **(tables or {"pipes": pipes}))


@pytest.mark.parametrize("length", [500.0, 50.0])
def test_the_estimate_knows_of_an_echo_that_is_shorter_than_a_step(length):
    """Steps of 5 s show next to nothing of it."""
    run = gasjax.simulate(stub(length), dt=5.0, dx=100.0, model="semilinear", pressure_tol=0.05)
    error = 60.2 - run.nodes.pressure_max_bar["end"]
    assert not run.converged and 0.08 < error < run.dataset["pressure_error"].sel(node="end")


def test_an_echo_that_no_step_can_follow_is_named_and_the_remedy_works():
    run = gasjax.simulate(stub(1.0))
    assert not run.converged and 'echoes in pipe "stub" every 0.0053 s' in run.warnings[0]
    assert gasjax.simulate(stub(1.0, short_pipes={"stub": link("well", "end")})).converged


def test_the_surge_in_a_short_pipe_before_a_valve_counts():
    """It is over long before sound has crossed a cell of the main."""
    case = network(
        20.0,
        nodes={"well": {"pressure": 60 * BAR}, "air": {"pressure": 59 * BAR}},
        pipes={"spur": pipe("well", "gate", 10.0, 0.3), "main": pipe("behind", "air")},
        valves={"valve": link("gate", "behind", open=[[0, True], [10, False]])},
    )
    run = gasjax.simulate(case, dt=2.0, dx=1000.0, model="semilinear")
    surge = SOUND * run.dataset["flow"].values[0, 0] / (np.pi * 0.15**2) / BAR
    missed = 60 + surge - run.nodes.pressure_max_bar["gate"]
    assert 1 < missed < 1.05 * run.dataset["pressure_error"].sel(node="gate")


def test_a_run_that_does_not_converge_gives_its_finest_grid(monkeypatch):
    """A coarser one may see less of its errors, as with a slug that it smears."""
    grids, ratios = [], iter([2.0, 3.0])
    case = stub(8000.0)
    start, goal = set_up(case, Options(), padding="generous")
    monkeypatch.setattr(loop, "_ROUNDS", 2)
    monkeypatch.setattr(
        type(goal),
        "ratios",
        lambda _, outcome: grids.append(outcome.errors.grid) or np.array([0.0, next(ratios)]),
    )
    (outcome,) = loop.adapt(start, goal, controls_of(case), np.zeros((1, 0))).outcomes
    assert not outcome.converged
    assert outcome.errors.grid is grids[1] is not grids[0]

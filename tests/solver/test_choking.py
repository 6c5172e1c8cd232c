"""A pipe whose flow would choke says so, and where."""

import numpy as np
import pytest
from scipy.optimize import brentq

from gasjax.studies.explain import describe_failure

from .networks import BAR, RT, link, network, pipe
from .runs import run

WELL, AIR = {"pressure": 60 * BAR}, {"pressure": 1 * BAR}


def stack(start="well", end="air"):
    return pipe(start, end, 100.0, 0.1, friction_factor=0.012)


def failure(case, model="euler"):
    solution = run(case, dt=30, dx=2e3, model=model, must_solve=False).solution
    return "" if solution.ok else describe_failure(case, solution)


def test_it_does_below_the_critical_pressure_of_isothermal_flow():
    """With r the ratio of the pressures, the outlet is sonic where r² − 1 − 2 ln r = λ L / D."""
    critical = 60 * BAR / brentq(lambda r: r**2 - 1 - 2 * np.log(r) - 12, 1, 10)
    above, below = (
        network(0, nodes={"well": WELL, "air": {"pressure": by * critical}}, pipes={"p": stack()})
        for by in (1.1, 0.9)
    )
    assert not failure(above)
    assert 'pipe "p" chokes at node "air" in the steady state' in failure(below)


@pytest.mark.parametrize("model", ["semilinear", "euler"])
@pytest.mark.parametrize("end", [AIR, {"demand": 110.0}])
@pytest.mark.parametrize("way", [("site", "air"), ("air", "site")])
def test_the_pipe_and_its_end_are_named(way, end, model):
    pipes = {"main": pipe("well", "site", 2e3), "stack": stack(*way) | {"length": 10.0}}
    case = network(0, nodes={"well": WELL, "air": end}, pipes=pipes)
    assert 'pipe "stack" chokes at node "air"' in failure(case, model)


def test_so_is_the_end_at_a_valve_that_opens_to_the_air():
    case = network(
        120,
        nodes={"well": WELL, "air": AIR},
        pipes={"main": pipe("well", "site")},
        valves={"gate": link("site", "air", open=[[0, False], [60, True]])},
    )
    assert 'pipe "main" chokes at node "site" after' in failure(case)


def test_through_a_resistor_of_half_its_bore_the_gas_gets_out():
    case = network(
        0,
        nodes={"well": WELL, "air": AIR},
        pipes={"stack": stack(end="tip")},
        resistors={"opening": link("tip", "air", drag=1.0, diameter=0.05)},
    )
    found = run(case, dx=2.0)
    mach = found.flow["stack"] * np.sqrt(RT) / (np.pi * 0.05**2 * found.pressure["tip"])
    assert 4 * mach == pytest.approx(np.sqrt(1.296 * (2 / 2.296) ** (2.296 / 0.296)))


def test_a_steady_start_finds_a_fast_flow_that_does_not_choke():
    """Through a resistor of its full bore, the gas leaves the pipe at Mach 0.67."""
    case = network(
        0,
        nodes={"well": WELL, "air": AIR},
        pipes={"stack": stack(end="tip")},
        resistors={"opening": link("tip", "air", drag=1.0, diameter=0.1)},
    )
    found = run(case, dx=2.0, model="euler")
    mach = found.flow["stack"] * np.sqrt(RT) / (np.pi * 0.05**2 * found.pressure["tip"])
    assert mach == pytest.approx(np.sqrt(1.296 * (2 / 2.296) ** (2.296 / 0.296)))

"""The true error, measured against an independent solver, is within every tolerance."""

import numpy as np
import pytest

import gasjax
from tests import reference
from tests.effort import shared_out

QUICK = ("fast_ramps", "high_velocity", "idle_compressor", "slow_tree")
QUICK += ("random_04", "random_07", "random_09")  # the second closes a valve


def check(case, expected, *, rtol, pressure_tol=0.02, **options):
    at = np.pad(expected.y, (0, len(case.inputs) - len(expected.y)))
    result = gasjax.simulate(case, rtol=rtol, pressure_tol=pressure_tol, at=at, **options)
    assert result.converged

    error = abs(result.objective - expected.objective) - expected.objective_error
    assert error <= rtol * abs(expected.objective)
    assert error <= result.error_estimate

    pressure = result.dataset["pressure"].sel(node=expected.nodes)
    history = pressure.interp(time=expected.times) if case.horizon else pressure
    errors = {
        "minimum": abs(pressure.min("time") - expected.minimum),
        "maximum": abs(pressure.max("time") - expected.maximum),
        "final": abs(pressure[-1] - expected.final),
        "history": np.sqrt(((history - expected.history) ** 2).mean("time")),
    }
    for name, errors_by_node in errors.items():
        certain = errors_by_node - getattr(expected, f"{name}_error")
        assert pressure_tol == "off" or certain.max() <= pressure_tol, name

    error, worst = abs(result.objective - expected.objective), max(map(np.max, errors.values()))
    print(
        f"error/tolerance {error / max(rtol * abs(expected.objective), 1e-9):.2f}",
        f"pressure {0 if pressure_tol == 'off' else float(worst) / pressure_tol:.2f}",
    )


@pytest.mark.parametrize("name", QUICK)
@pytest.mark.parametrize(("rtol", "pressure_tol"), [(1e-2, 0.02), (1e-3, "off"), (1e-4, 0.02)])
def test_usual_tolerances_hold(name, rtol, pressure_tol):
    for expected in reference.load(name):
        check(gasjax.load(expected.case), expected, rtol=rtol, pressure_tol=pressure_tol)


@pytest.mark.parametrize(
    "options",
    [{"by_window": True}, {"stop": "signed"}, {"scheme": "box"}],
    ids=["by window", "signed", "box"],
)
def test_the_papers_options_reach_the_tolerance(options):
    expected = reference.load("slow_tree")[0]
    check(gasjax.load(expected.case), expected, rtol=1e-3, **options)


@pytest.mark.slow
def test_no_gas_starts_to_circle_in_a_rigid_loop_over_many_steps():
    result = gasjax.simulate(reference.source("station_yard"), rtol=1e-6)
    left, right, total = result.dataset["flow"].sel(edge=["left", "right", "cooling"]).T
    np.testing.assert_allclose([left, -right], [total / 2] * 2, atol=1e-3)


TOLERANCES = (1e-2, 0.02), (1e-2, 0.005), (1e-3, "off"), (1e-4, 0.02), (1e-5, "off"), (1e-6, 0.02)
# Each case runs at the default tolerances, and a few at the tightest.
SLOW = [(name, 1e-4, 0.02) for name in reference.NAMES if name not in QUICK]
SLOW += [("gaslib11", 1e-6, 0.02), ("slow_tree", 1e-5, "off"), ("random_04", 1e-2, 0.005)]


@pytest.mark.parametrize(
    ("name", "rtol", "pressure_tol"),
    shared_out([(name, *own) for name in reference.NAMES for own in TOLERANCES], slow=SLOW),
)
def test_every_tolerance_holds(name, rtol, pressure_tol):
    for expected in reference.load(name):
        check(gasjax.load(expected.case), expected, rtol=rtol, pressure_tol=pressure_tol)

"""What fresh samples say of a schedule, for excesses that are spread evenly."""

import numpy as np
import pytest
import xarray as xr

import gasjax
from gasjax.studies.optimize.verdict import Verdict
from gasjax.studies.schedules.runs import Summary

COUNT = 4096


def verdict(error):
    """A tenth of the excesses is above zero, and a hundredth lies in each 0.01."""
    excess = ((np.arange(COUNT) + 0.5) / COUNT - 0.9)[:, None]
    zero, ok = np.zeros((COUNT, 1)), np.ones(COUNT, bool)
    runs = Summary(
        excess[..., None],
        zero[..., None],
        zero - np.inf,
        zero,
        zero[:, 0],
        np.zeros((COUNT, 2, 1)),
        ok,
    )
    return Verdict.of(runs, per_limit=False, converged=True, errors=np.array([error]))


def test_the_interval_covers_the_error_of_the_grid():
    exact, rough = verdict(0.0), verdict(0.02)
    assert exact.interval == pytest.approx((0.9, 0.9), abs=0.002)
    assert rough.interval == pytest.approx((0.88, 0.92), abs=0.002)
    assert (rough.probability, rough.margin) == (exact.probability, exact.margin)


def test_the_time_most_at_risk_is_when_most_break_and_not_when_they_are_worst():
    """Six of ten samples are at their worst in the morning, but all break in the evening."""
    parts = np.array([[[0.2, 0.1]]] * 6 + [[[-0.1, 0.1]]] * 4).repeat(8, axis=0)
    time, zero = np.broadcast_to([10.0, 20.0], parts.shape), np.zeros((80, 1))
    runs = Summary(
        parts, time, zero - np.inf, zero, zero[:, 0], np.zeros((80, 2, 1)), zero[:, 0] == 0
    )
    assert Verdict.of(runs, per_limit=False, converged=True).risks[3, 0] == 20


@pytest.mark.parametrize(("risk", "refutes"), [(0.104, False), (0.11, True), (0.05, False)])
def test_a_study_that_finds_more_risk_refutes_it(risk, refutes):
    dataset = xr.Dataset({"joint_violation": risk, "joint_violation_error": 0.005})
    study = gasjax.Study(gasjax.load("gaslib11"), dataset)
    assert verdict(0.0).is_refuted_by(study, per_limit=False) == refutes

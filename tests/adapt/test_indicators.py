"""Each indicator against the true error of its own kind."""

import dataclasses

import numpy as np
import pytest

import gasjax
from gasjax.adapt.goal import ErrorGoal, Tolerance
from gasjax.adapt.loop import Discretisation, evaluate
from gasjax.adapt.response import Kinds
from gasjax.solver.problem import Discretiser
from gasjax.solver.system import controls_of
from tests.solver.networks import BAR, link, network, pipe, ramp
from tests.solver.runs import run

CASE = network(
    8 * 3600,
    nodes={"well": {"pressure": 60 * BAR}, "town": {"demand": ramp((1, 30.0), (7, 42.0))}},
    pipes={"up": pipe("well", "in", 4e4), "down": pipe("out", "town", 4e4)},
    compressors={"unit": link("in", "out", outlet_pressure=66 * BAR)},
)


def estimated(**choices):
    case = CASE
    grid = gasjax.Grid.uniform(case, **choices)
    on, goal = (
        Discretisation(Discretiser(case), grid),
        ErrorGoal(Tolerance(), np.ones(len(case.nodes))),
    )
    (outcome,) = evaluate(on, goal, controls_of(case)[None], np.zeros((1, 0)))
    return outcome.errors


def removed_by(better, **choices):
    return (
        run(CASE, **choices | better).solution.objective - run(CASE, **choices).solution.objective
    )


@pytest.mark.parametrize("dx", [2e4, 1e4])
def test_space(dx):
    true = removed_by({"dx": 1e3}, dt=300, dx=dx)
    assert estimated(dt=300, dx=dx).space.sum() == pytest.approx(true, rel=0.1)


def test_time_of_first_order():
    choices = {"dt": 60, "dx": 5e3, "scheme": "box"}
    errors, true = estimated(**choices), removed_by({"dt": 15, "scheme": "box2"}, **choices)
    assert errors.time.sum() + errors.quadrature.sum() == pytest.approx(true, rel=0.1)


@pytest.mark.parametrize("dt", [120, 60])
def test_time_of_second_order(dt):
    """The restart after a kink disturbs the values from which its own defect is reconstructed.

    So this indicator has the right order and sign but not the right digits, and needs the guard.
    """
    errors, true = estimated(dt=dt, dx=5e3), removed_by({"dt": 15}, dt=dt, dx=5e3)
    signed = errors.time.sum() + errors.quadrature.sum()
    assert 0.5 < signed / true < 2
    alone = dataclasses.replace(errors, counted=Kinds(space=0, time=1, storage=0, convection=0))
    assert alone.safeguarded > abs(true)


@pytest.mark.parametrize("model", ["semilinear", "algebraic"])
def test_model(model):
    choices = {"dt": 300, "dx": 5e3, "model": model}
    true = removed_by({"model": "euler"}, **choices)
    assert estimated(**choices).model.sum() == pytest.approx(true, rel=0.01)

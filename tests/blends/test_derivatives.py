"""Gradients through blends and heat, against finite differences."""

import jax
import numpy as np
import pytest

import gasjax
from gasjax.solver.batch import Outputs
from gasjax.solver.system import controls_of
from tests.blends.cases import BAR, HOUR, network, pipe, samples_of


def station(horizon=5 * HOUR, **tables):
    """A pulse passes a compressor and a loop, on its way to a demand in energy."""
    fed = {"hydrogen": [[0, 0.05], [HOUR, 0.2], [2 * HOUR, 0.2], [3 * HOUR, 0.05]]}
    nodes = {
        "well": {"pressure": 50 * BAR, "gas": fed, "temperature": 295},
        "town": {"demand": [[0, "1500 MW"], [2 * HOUR, "2000 MW"], [5 * HOUR, "1500 MW"]]},
    }
    pipes = {
        "a": pipe("well", "in", 10),
        "b": pipe("out", "town", 15),
        "c": pipe("out", "town", 25, 0.4),
    }
    control = {"node": "well", "gas": "hydrogen", "times": [HOUR], "min": 0, "max": 0.3}
    return network(
        nodes,
        horizon,
        pipes=pipes,
        compressors={"unit": {"start": "in", "end": "out", "outlet_pressure": 60 * BAR}},
        heat={"transfer": 4.0},
        uncertain=[
            {"name": "blend", "nodes": ["well"], "gas": {"hydrogen": 0.02}},
            {"name": "soil", "soil_temperature": 3.0},
            {"name": "inlet", "nodes": ["well"], "temperature": 3.0},
            {"name": "load", "nodes": ["town"], "demand": "100 MW"},
        ],
        optimize={"controls": [control]},
        **tables,
    )


def slopes(function, at, steps):
    return np.array(
        [(function(at + step) - function(at - step)) / (2 * step.sum()) for step in np.diag(steps)]
    )


@pytest.mark.slow
@pytest.mark.parametrize("of", ["cost", "pressure", "wobbe", "temperature"])
def test_the_adjoint_gives_the_slopes_by_shares_temperatures_and_demands(of):
    case, options = station(), {"dt": 300, "dx": 1000}
    samples = samples_of(case, **options)
    history = samples.march()
    weights = jax.tree.map(np.zeros_like, Outputs.of(history.records))
    own = weights.quality.get(of, getattr(weights, of, None))
    own.reshape(len(own), -1)[:, int(of != "cost")] = np.linspace(0, 1, len(own))

    def goal(**changes):
        outputs = Outputs.of(samples_of(case, **options, **changes).march().records)
        return sum(map(np.vdot, jax.tree.leaves(weights), jax.tree.leaves(outputs)))

    by_control, by_input = samples.gradient(history, weights)
    expected = slopes(lambda y: goal(y=y), np.zeros(4), np.full(4, 0.05))
    np.testing.assert_allclose(by_input[0], expected, rtol=5e-3, atol=1e-3 * np.abs(expected).max())
    # The ends of the plateau are kinks of the limiter, so they move together.
    controls, plateau = controls_of(case), np.array([0, 0, 1.0, 1.0, 0])
    expected = slopes(lambda by: goal(controls=controls + by * plateau), np.zeros(1), [2e-3])
    assert by_control[0] @ plateau == pytest.approx(expected[0], rel=5e-3)


@pytest.mark.campaign
def test_a_simulator_has_gradients_by_a_share_and_by_the_soil():
    simulator = gasjax.Simulator(station(2 * HOUR), dt=600, dx=2500, model="semilinear")

    @jax.jit
    def goal(x):
        shares = {"well.hydrogen": simulator.controls["well.hydrogen"] * x[0]}
        run = simulator.with_pipes(soil_temperature=283 * x[1])(shares)
        return run.objective * run.quality["temperature"][-1, 1]

    with jax.enable_x64():
        found, expected = jax.grad(goal)(np.ones(2)), slopes(goal, np.ones(2), [1e-2, 1e-3])
    np.testing.assert_allclose(found, expected, rtol=2e-3)

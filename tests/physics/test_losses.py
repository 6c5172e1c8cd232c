"""The losses within stations, and their derivatives, against closed forms for an ideal gas."""

import jax
import numpy as np
import pytest

from gasjax.physics.compressibility import Law
from gasjax.physics.compressors import Compressors
from gasjax.physics.gas import Fluid
from gasjax.physics.laws import OperatingPoint, Site
from gasjax.physics.losses import inside

RT, GAMMA = 470.0 * 283.15, 1.3
IDEAL = Law("ideal", 470.0, None, 46e5, 192.0).coefficients(283.15)
FLUID = Fluid(np.array(IDEAL), RT, 1e-5, GAMMA)
LOSSES = FIXED_IN, FIXED_OUT, DRAG_IN, DRAG_OUT = 0.8e5, 0.2e5, 1800.0, 1600.0


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64():
        yield


def exact_power(inlet, outlet, flow):
    """Each drag goes with the density upstream, which at the outlet takes a quadratic's root."""
    suction = inlet - FIXED_IN - DRAG_IN * flow**2 * RT / inlet
    half = (outlet + FIXED_OUT) / 2
    discharge = half + np.sqrt(half**2 + DRAG_OUT * flow**2 * RT)
    exponent = (GAMMA - 1) / GAMMA
    return flow * RT * ((discharge / suction) ** exponent - 1) / exponent


def test_the_power_and_its_gradient_include_the_losses():
    unit = Compressors.of(Site(1.0, 1.0, GAMMA), "ratio", losses=LOSSES).pruned(capped=False)
    unit = jax.tree.map(lambda leaf: np.asarray(leaf)[..., None], unit)

    def power(state):
        at = OperatingPoint(FLUID, np.array(True), np.ones(1), *state[:, None])
        return unit.duty(at).power[0]

    state = np.array([50e5, 60e5, 60.0])
    value, gradient = jax.jit(jax.value_and_grad(power))(state)
    slopes = [exact_power(*(state + 1e-20j * step)).imag / 1e-20 for step in np.eye(3)]
    # The law iterates twice for that root, which leaves the cube of the loss's share.
    assert value == pytest.approx(exact_power(*state), rel=1e-3)
    np.testing.assert_allclose(gradient, slopes, rtol=1e-3)


@pytest.mark.parametrize("flow", [0.0, -5.0])
def test_without_a_forward_flow_only_the_fixed_losses_count(flow):
    def pressures(state):
        return inside(np.array(LOSSES), FLUID, *state)

    state = np.array([50e5, 60e5, flow])
    assert pressures(state) == pytest.approx((50e5 - FIXED_IN, 60e5 + FIXED_OUT))
    np.testing.assert_array_equal(jax.jit(jax.jacrev(pressures))(state), np.eye(3)[:2])

"""The gas, friction and compressor laws against their formulas."""

import jax
import numpy as np
import pytest
from scipy.optimize import brentq

from gasjax.physics.arithmetic import inverse_tenth_root, log
from gasjax.physics.compressibility import Law
from gasjax.physics.compressors import Compressors
from gasjax.physics.friction import FRICTION_LAWS, rough_factor, viscous_drag
from gasjax.physics.gas import Fluid
from gasjax.physics.laws import Site

T, R, PC, TC = 283.15, 470.0, 46e5, 192.0
P = np.array([1e5, 20e5, 70e5, 120e5])
PR, TR = P / PC, T / TC
PSIG, RANKINE = (P - 101325) / 6894.757293, 1.8 * T
Z = {
    "ideal": np.ones(4),
    "aga": 1 + (0.257 - 0.533 / TR) * PR,
    "papay": 1 - 3.52 * PR * np.exp(-2.26 * TR) + 0.274 * PR**2 * np.exp(-1.878 * TR),
    "cnga": 1 / (1 + 344400 * PSIG * 10 ** (1.785 * 287.05 / R) / RANKINE**3.825),
    "linear": 0.99 - 2e-8 * P,
}


def colebrook(re, k):
    return brentq(lambda x: x + 2 * np.log10(k / 3.71 + 2.51 * x / re), 1, 30, xtol=1e-14) ** -2


LAMBDA = {
    "nikuradse": lambda re, k: (2 * np.log10(1 / k) + 1.138) ** -2,
    "nikuradse-laminar": lambda re, k: (2 * np.log10(1 / k) + 1.14) ** -2 + 64 / re,
    "swamee-jain": lambda re, k: 0.25 / np.log10(k / 3.7 + 5.74 / re**0.9) ** 2,
    "hofer": lambda re, k: 0.25 / np.log10(k / 3.71 + 4.518 / re * np.log10(re / 7)) ** 2,
    "colebrook": np.vectorize(colebrook),
}
BLENDED = ("swamee-jain", "hofer", "colebrook")


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64():
        yield


def fluid(law):
    terms = Law(law, R, None, PC, TC, z_offset=0.99, z_slope=-2e-8).coefficients(T)
    return Fluid(np.array(terms), R * T, 1e-5, 1.3)


def drag_of(law, flow, roughness):
    return viscous_drag(FRICTION_LAWS.index(law), flow, np.ones(()), np.asarray(roughness))


def factor(law, reynolds, roughness):
    return rough_factor(law, roughness) + drag_of(law, reynolds, roughness) / reynolds**2


@pytest.mark.parametrize("law", Z)
def test_gas_law(law):
    np.testing.assert_allclose(fluid(law).z(P), Z[law], rtol=1e-13)
    np.testing.assert_allclose(fluid(law).density(P), P / (Z[law] * R * T), rtol=1e-13)


@pytest.mark.parametrize("law", LAMBDA)
def test_turbulent_friction(law):
    reynolds, roughness = np.meshgrid([4e3, 1e5, 3e7], [1e-6, 1e-4, 1e-2])
    expected = LAMBDA[law](reynolds, roughness)
    np.testing.assert_allclose(factor(law, reynolds, roughness), expected, rtol=1e-9)


@pytest.mark.parametrize("law", BLENDED)
def test_slow_flow_is_laminar(law):
    reynolds = np.array([1e-3, 100.0, 2000.0])
    np.testing.assert_allclose(factor(law, reynolds, np.full(3, 1e-3)), 64 / reynolds, rtol=1e-13)


@pytest.mark.parametrize("law", BLENDED)
def test_friction_is_odd_and_rises_smoothly_from_rest_to_turbulence(law):
    flow = np.linspace(-6000, 6000, 12001)
    drag, slope = jax.jvp(lambda q: drag_of(law, q, 1e-3), (flow,), (np.ones(12001),))
    np.testing.assert_allclose(drag, -drag[::-1])
    assert slope.min() == 64
    assert np.abs(np.diff(np.log(slope))).max() < 0.01


def test_shaft_power_keeps_the_sign_of_the_flow():
    units = Compressors.of(Site(1.0, 1.0, 1.3), "pressure_jump", efficiency=0.8)
    flow, kappa = np.array([30.0, -5.0, 0.0, 80.0]), 0.3 / 1.3
    expected = flow * R * T * Z["aga"] / kappa * (1.25**kappa - 1) / 0.8
    np.testing.assert_allclose(units.power(fluid("aga"), P, 1.25 * P, flow), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("function", "exact", "slope"),
    [
        (log, np.log, lambda x: 1 / x),
        (inverse_tenth_root, lambda x: x**-0.1, lambda x: -0.1 * x**-1.1),
    ],
)
def test_cheap_functions_meet_numpys(function, exact, slope):
    x = np.append(np.geomspace(1e-30, 1e30, 100_001), np.linspace(0.5, 2, 10_001))
    found = jax.jvp(function, (x,), (np.ones_like(x),))
    np.testing.assert_allclose(found, [exact(x), slope(x)], rtol=1e-13)

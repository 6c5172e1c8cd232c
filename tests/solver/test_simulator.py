"""The pure function composes with JAX's transformations."""

import subprocess
import sys

import jax
import numpy as np
import pytest

import gasjax

from .networks import BAR, HOUR, RT, link, network, pipe

CASE = network(
    HOUR,
    nodes={"well": {"pressure": 50 * BAR}, "town": {"demand": 30.0}},
    pipes={"line": pipe("out", "town", friction_factor=0.01)},
    compressors={"unit": link("well", "out", pressure_jump=10 * BAR)},
    uncertain=[{"name": "town", "nodes": ["town"], "demand": 5.0}],
)
POINT = np.array([10 * BAR, 0.3, 0.5, 0.01])


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64():
        yield


@pytest.fixture(scope="module")
def simulator():
    return gasjax.Simulator(CASE, dt=600, dx=1e4, model="semilinear")


@pytest.fixture(scope="module")
def simulated(simulator):
    def delivered(point):
        jump, y, diameter, factor = point
        changed = simulator.with_pipes(diameter=diameter, friction_factor=factor)
        return changed({"unit": jump}, y).pressure[-1, simulator.node_ids.index("town")]

    return jax.jit(delivered)


def exact(point):
    jump, y, diameter, factor = point
    flux = (30 + 5 * y) / (np.pi * diameter**2 / 4)
    return ((50 * BAR + jump) ** 2 - factor * 2e4 / diameter * RT * flux**2) ** 0.5


def test_grad_and_vjp(simulated):
    expected = jax.jit(jax.grad(exact))(POINT)
    np.testing.assert_allclose(jax.grad(simulated)(POINT), expected, rtol=1e-7)
    np.testing.assert_allclose(jax.vjp(simulated, POINT)[1](2.0)[0], 2 * expected, rtol=1e-7)


@pytest.mark.slow
def test_jvp(simulated):
    found, expected = (jax.jvp(function, (POINT,), (POINT,)) for function in (simulated, exact))
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.slow
def test_vmap_keeps_a_failure_to_its_own_sample(simulator):
    ys = np.array([[-1.0], [100.0], [1.0]])
    batch = jax.jit(jax.vmap(lambda y: simulator(y=y)))(ys)
    assert batch.ok.tolist() == [True, False, True]
    assert batch.objective[1] == np.inf
    expected = [exact([10 * BAR, -1, 0.5, 0.01]), 0, exact([10 * BAR, 1, 0.5, 0.01])]
    np.testing.assert_allclose(batch.pressure[:, -1, 1], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [({"y": [1, 2]}, "y: expected 1 values"), ({"controls": {"other": [1]}}, "'other' is not")],
)
def test_wrong_arguments_are_named(simulator, arguments, words):
    with pytest.raises(gasjax.InputError, match=words):
        simulator(**arguments)


def test_single_precision_is_refused(simulator):
    with jax.enable_x64(False), pytest.raises(gasjax.InputError, match="jax_enable_x64"):
        simulator()


def test_importing_changes_no_setting_of_jax():
    script = (
        "import os, jax\n"
        "before = dict(jax.config.values), os.environ.get('XLA_FLAGS')\n"
        "from gasjax import *\n"
        "assert all(jax.config.values[name] == value for name, value in before[0].items())\n"
        "assert os.environ.get('XLA_FLAGS') == before[1]\n"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_key_that_no_pipe_uses_is_refused(simulator):
    with pytest.raises(gasjax.InputError, match='"line" has a friction_factor, so a roughness'):
        simulator.with_pipes(roughness=1e-4)
    rough = {"rough": pipe("out", "town", friction_factor=None, roughness=1e-4)}
    both = gasjax.Simulator(CASE.replace(pipes=rough), dt=600, dx=1e4, model="semilinear")
    with pytest.raises(gasjax.InputError, match='"rough" has a roughness, so a friction_factor'):
        both.with_pipes(friction_factor=0.02)
    assert both.with_pipes(roughness=[0, 2e-4]).pipes.roughness.tolist() == [0, 2e-4]


def test_numbers_that_no_network_can_have_never_give_ok(simulator):
    assert simulator().ok
    assert not simulator({"unit": [np.nan]}).ok and not simulator(y=[np.nan]).ok
    for name in ("length", "diameter", "friction_factor", "loss_coefficient"):
        assert not simulator.with_pipes(**{name: -1e-4})().ok, name


def test_a_negative_roughness_never_gives_ok():
    case = CASE.replace(pipes={"line": {"friction_factor": None, "roughness": 1e-4}})
    case = case.replace(uncertain=[{"name": "k", "pipes": ["line"], "roughness": 5e-5}])
    assert gasjax.simulate(case, at=[-1.9]).converged
    with pytest.raises(gasjax.SimulationError):
        gasjax.simulate(case, at=[-2.1])


@pytest.mark.skipif(jax.__version_info__ >= (0, 12), reason="loops are compiled another way")
def test_jit_may_close_over_a_large_network(data):
    """Its tables are constants then, on which XLA aborted the process."""
    case = gasjax.load(data.parent / "slow" / "gaslib582_day.toml")
    simulator = gasjax.Simulator(case, dt=HOUR, dx=5e3, model="semilinear")
    closed = jax.jit(lambda y: simulator(y=y).pressure)(simulator.y)
    np.testing.assert_allclose(closed, simulator().pressure, rtol=1e-9)

"""What can be known of accelerators without one."""

import json
import os
import re
import subprocess

import jax
import numpy as np
import pytest

import gasjax
from gasjax.solver import junctions
from gasjax.solver.problem import Discretiser
from gasjax.solver.samples import Outputs, Samples, march_briefly
from gasjax.solver.solution import solve
from gasjax.solver.system import controls_of
from tests.sweep.line import FIXED, line, python


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64():
        yield


@pytest.fixture(scope="module")
def meshed():
    """GasLib-11 has a loop, a valve that closes, and two compressors."""
    case = gasjax.load("gaslib11")
    ys = np.random.default_rng(0).uniform(-1, 1, (2, 3))
    grid = gasjax.Grid.uniform(case, dt=1800, dx=8000)
    return case, grid, np.tile(controls_of(case), (2, 1)), ys


def gradients(problem, controls, ys):
    def one(controls, y):
        solution = solve(problem, controls, y)
        return solution.objective, (solution.pressure, solution.flow)

    return jax.vmap(jax.value_and_grad(one, (0, 1), has_aux=True))(controls, ys)


def solved_and_differentiated(problem, controls, y):
    samples = Samples(problem, controls[None], y[None])
    history, none = samples.march(), np.zeros((len(problem.times), 1, 0))
    solution = samples.solution(history, 0)
    slopes = samples.gradient(history, Outputs(none, none, solution.weights[:, None]))
    return solution.objective, solution.pressure, solution.flow, slopes


@pytest.mark.slow
def test_the_layout_for_accelerators_gives_the_same_solution_and_gradient(meshed):
    case, grid, controls, ys = meshed
    problems = [Discretiser(case, lanes=lanes)(grid) for lanes in (8, 32)]
    assert [junctions.is_parallel(problem.layout.plan) for problem in problems] == [False, True]
    sequential, parallel = (solved_and_differentiated(one, controls[0], ys[0]) for one in problems)
    for expected, found in zip(*map(jax.tree.leaves, (sequential, parallel)), strict=True):
        assert np.isfinite(expected).all()
        np.testing.assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


def calls_in(function, *arguments, platform):
    """The targets of the custom calls, and any transfers, in the program for a platform."""
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*structure.unflatten(leaves))))
    exported = jax.export.export(flat, platforms=[platform])(*leaves)
    assert exported.platforms == (platform,)
    assert not exported.ordered_effects + exported.unordered_effects
    text = exported.mlir_module()
    assert "stablehlo.while" in text
    return set(re.findall(r"custom_call @([\w.$]+)|stablehlo\.(send|recv|infeed|outfeed)", text))


@pytest.mark.slow
@pytest.mark.parametrize(("platform", "lanes"), [("cuda", 256), ("cpu", 8)])
def test_sweeps_and_gradients_lower_without_a_host_callback(meshed, platform, lanes):
    case, grid, *samples = meshed
    problem = Discretiser(case, lanes=lanes)(grid)
    loop = Samples(problem, *samples).marching(march_briefly)
    arguments = loop._arguments(loop._first_carry(), 0, 0, 0)
    assert not calls_in(loop._program._function, *arguments, platform=platform)
    assert not calls_in(gradients, problem, *samples, platform=platform)


@pytest.mark.slow
def test_chunks_take_turns_on_virtual_devices():
    script = """
        import collections, json
        from gasjax.solver.runtime import programs

        used, run = collections.Counter(), programs._run

        def watched(executable, leaves):
            with programs.jax.enable_x64():
                used.update(device.id for device in executable.run(*leaves)[0].devices())
            return run(executable, leaves)

        programs._run = watched
        found = gasjax.sweep(line(), samples=96, **FIXED)
        print(json.dumps([used, found.values().tolist()]))
    """
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "3"}
    used, objectives = json.loads(
        python(script, env=environment, stdout=subprocess.PIPE).communicate()[0]
    )
    assert sorted(used) == ["0", "1", "2"]
    assert len(set(used.values())) == 1
    expected = gasjax.sweep(line(), samples=96, **FIXED).values()
    np.testing.assert_allclose(objectives, expected, rtol=1e-12)

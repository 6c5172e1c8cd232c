"""What can be known of accelerators without one."""

import json
import os
import re
import subprocess

import jax
import numpy as np
import pytest

import gasjax
from gasjax.ensemble.statistics import Statistics
from gasjax.solver.batch import Batch, Outputs, march_briefly
from gasjax.solver.batches import Save, run_batch
from gasjax.solver.problem import Discretiser
from gasjax.solver.runtime.programs import Program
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
    samples = Batch(problem, controls[None], y[None])
    history, none = samples.march(), np.zeros((len(problem.times), 1, 0))
    solution = samples.solution(history, 0)
    slopes = samples.gradient(history, Outputs(none, none, solution.weights[:, None]))
    return solution.objective, solution.pressure, solution.flow, slopes


@pytest.mark.slow
def test_the_layout_for_accelerators_gives_the_same_solution_and_gradient(meshed):
    case, grid, controls, ys = meshed
    problems = [Discretiser(case, lanes=lanes)(grid) for lanes in (8, 32)]
    assert [problem.capacity.is_parallel for problem in problems] == [False, True]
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
@pytest.mark.parametrize(("platform", "lanes"), [("cuda", 32), ("cpu", 1)])
def test_sweeps_and_gradients_lower_without_a_host_callback(meshed, platform, lanes):
    case, grid, *samples = meshed
    problem = Discretiser(case, lanes=lanes).for_batches(grid, 10**6)
    loop = Batch(problem, *samples).marching(march_briefly)
    arguments = loop._arguments(loop._first_carry(), 0, 0, 0)
    assert not calls_in(loop._program._function, *arguments, platform=platform)
    assert not calls_in(gradients, problem, *samples, platform=platform)


def test_nothing_returns_to_the_host_between_the_first_step_and_the_last(monkeypatch):
    """Each block gets the very arrays that the last one gave, and only reductions are fetched."""
    calls, fetched = [], []
    on_device, on_host = Program.on_device, Program.__call__

    def spied(program, *arguments):
        calls.append((program._name, arguments, on_device(program, *arguments)))
        return calls[-1][2]

    def fetching(program, *arguments):
        fetched.append(program._name)
        return on_host(program, *arguments)

    monkeypatch.setattr(Program, "on_device", spied)
    monkeypatch.setattr(Program, "__call__", fetching)
    case = line()
    problem = Discretiser(case).for_batches(
        gasjax.Grid.uniform(case, dt=case.horizon / 400, dx=1e4), 8
    )
    run_batch(problem, controls_of(case), np.zeros((8, 1)), Save(Statistics(case, problem), True))
    assert (
        [name for name, *_ in calls]
        == ["march_briefly"] * 3 + fetched
        == ["march_briefly"] * 3 + ["_reduced"] * 3
    )
    for (*_, (carry, outputs)), (_, later, _), (_, reduced, _) in zip(
        calls, calls[1:3], calls[3:], strict=False
    ):
        given, taken = jax.tree.leaves((carry, outputs)), jax.tree.leaves((later[1], reduced[0]))
        assert all(a is b and isinstance(a, jax.Array) for a, b in zip(given, taken, strict=True))


@pytest.mark.slow
def test_a_very_wide_batch_leaves_its_stragglers_to_a_narrow_one():
    """Three of the samples collapse. The outcome is that of batches that wait for them."""
    case, ys, widths = line(), np.linspace(-1, 1, 128)[:, None], []
    ys[[5, 60, 61]] = 50.0
    problem = Discretiser(case).for_batches(gasjax.Grid.uniform(case, **FIXED), len(ys))
    statistics = Statistics(case, problem)

    def counted(batch):
        widths.append((batch.count, batch.counted))
        return statistics(batch)

    patient = run_batch(problem, controls_of(case), ys, Save(statistics, True), map, 16)
    hasty = run_batch(problem, controls_of(case), ys, Save(counted, True), map, 128)
    assert widths == [(128, 128), (16, 3)]
    assert np.flatnonzero(hasty.rows.status).tolist() == [5, 60, 61]
    for found, expected in zip(*map(jax.tree.leaves, (hasty, patient)), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-6)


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


@pytest.mark.slow
def test_runs_that_keep_no_flows_take_fewer_iterations_for_the_same_pressures():
    case = gasjax.load("gaslib11")
    problem = Discretiser(case)(gasjax.Grid.uniform(case, **FIXED))

    def marched(flows):
        save = Save.each(lambda batch: [batch.march()], flows)
        return run_batch(problem, controls_of(case), np.ones((1, 3)), save, map).rows[0]

    exact, hasty = marched(True), marched(False)
    assert hasty.iterations.sum() < exact.iterations.sum()
    np.testing.assert_allclose(hasty.records.pressure, exact.records.pressure, rtol=1e-8)
    assert hasty.records.cost.sum() == pytest.approx(exact.records.cost.sum(), rel=1e-9)

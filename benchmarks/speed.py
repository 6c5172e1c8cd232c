"""One core: gasjax against CasADi on GasLib-40, with the same scheme and the same results."""

import logging
import statistics
from importlib.metadata import version
from typing import Any

from benchmarks.measure import GRID, header, in_turns, ratio, row, spread, use_cores
from gasjax.cli import tune_process

use_cores(1)
tune_process()

import jax  # noqa: E402
import numpy as np  # noqa: E402

import gasjax  # noqa: E402
from benchmarks.casadi_peer import Peer  # noqa: E402
from gasjax.solver.problem import Discretiser, Problem  # noqa: E402
from gasjax.solver.runtime.programs import compiled  # noqa: E402
from gasjax.solver.solution import solve  # noqa: E402
from gasjax.solver.system import controls_of  # noqa: E402

ROUNDS, SAMPLES = 11, 1024


def run(problem: Problem, controls: Any, y: Any) -> tuple:
    solution = solve(problem, controls, y)
    return solution.objective, solution.pressure


def gradient(problem: Problem, controls: Any, y: Any) -> tuple:
    return jax.grad(lambda *own: solve(problem, *own).objective, argnums=(1, 0))(controls, y)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    case = gasjax.load("gaslib40")
    grid, y = gasjax.Grid.uniform(case, **GRID), np.linspace(-0.8, 0.8, len(case.inputs))
    given = jax.device_put((Discretiser(case, "none")(grid), controls_of(case), y))
    peers = {
        f"{solver}{', jit' * jit}": Peer(case, jit=jit, solver=solver)
        for solver, jit in (("newton", False), ("fast_newton", False), ("fast_newton", True))
    }
    for peer in peers.values():
        own = (*compiled(run)(*given), *compiled(gradient)(*given))
        for ours, theirs in zip(own, (*peer.run(y), *peer.gradient(y)[1:]), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-6 * np.abs(theirs).max())

    works = {
        "run": lambda: compiled(run)(*given),
        "gradient": lambda: compiled(gradient)(*given),
        "sweep": lambda: gasjax.sweep(case, samples=SAMPLES, **GRID),
        "adaptive": lambda: gasjax.simulate(case, tol=1e-5),
    }
    for name, peer in peers.items():
        works[f"run {name}"] = lambda peer=peer: peer.run(y)
        works[f"gradient {name}"] = lambda peer=peer: peer.gradient(y)
    times = in_turns(works, ROUNDS)
    times["sweep"] = [whole / SAMPLES for whole in times["sweep"]]

    print(f"JAX {jax.__version__} on {jax.devices()[0].device_kind}, CasADi {version('casadi')}.")
    print(f"Medians of {ROUNDS}, with quartiles. Results and gradients agree to 1e-6.\n")
    cell_steps = grid.cells.sum() * (len(grid.times) - 1)
    header("work", "ms", "ns per cell and step")
    for name, own in times.items():
        per_cell = spread(own, 1e9 / cell_steps, ".0f") if name != "adaptive" else ""
        row(name, spread(own, 1e3), per_cell)
    print()
    fastest = min(peers, key=lambda name: statistics.median(times[f"run {name}"]))
    header("ratio", f"CasADi {fastest} (the fastest)", "CasADi newton")
    for name, theirs in (("run", "run"), ("gradient", "gradient"), ("sweep", "run")):
        ratios = (ratio(times[f"{theirs} {peer}"], times[name]) for peer in (fastest, "newton"))
        row(f"{name}: CasADi over gasjax", *ratios)
    ratios = (ratio(times["adaptive"], times[f"gradient {peer}"]) for peer in (fastest, "newton"))
    row("adaptive run to 1e-5 over CasADi's gradient", *ratios)
    print(f"\ngasjax's gradient costs {ratio(times['gradient'], times['run'])} of its runs.")


main()

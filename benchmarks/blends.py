"""What blends and heat cost: per cell and step, and for a day of GasLib-582."""

import logging
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import gasjax
from benchmarks.measure import apart, header, in_turns, peak_memory, ratio, row
from benchmarks.national import day, settled
from benchmarks.works import blended
from gasjax.solver.batch import Batch
from gasjax.solver.problem import Discretiser
from gasjax.solver.system import controls_of
from gasjax.studies.options import centre_of


def variants(case: gasjax.Case) -> dict[str, gasjax.Case]:
    case = case.replace(uncertain=[], optimize=None)
    blend = blended(case)
    coolers = {id: {"cooler": case.gas.temperature + 10} for id in case.compressors}
    warm = blend.replace(heat={"transfer": 2.0}, compressors=coolers)
    return {"one gas": case, "a blend": blend, "with heat": warm}


def per_cell_and_step(case: gasjax.Case) -> list[str]:
    """A run over that with one gas, on one grid."""

    def runner(case: gasjax.Case) -> Callable[[], object]:
        problem = Discretiser(case, "none")(gasjax.Grid.uniform(case, dt=120, dx=1000))

        def run() -> list[gasjax.Solution]:
            return Batch(problem, controls_of(case)[None], centre_of(case)[None]).solutions()

        assert run()[0].ok
        return run

    plain, *others = in_turns({k: runner(one) for k, one in variants(case).items()}, 25).values()
    return [ratio(times, plain) for times in others]


def national(path: Path, name: str) -> tuple[float, float, str, bool]:
    """`simulate` with default options, compiled already."""
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    case = variants(day(gasjax.load(path)))[name]
    gasjax.simulate(case)
    began, result = time.perf_counter(), gasjax.simulate(case)
    return time.perf_counter() - began, peak_memory(), repr(result.grid), result.converged


if __name__ == "__main__":
    gasjax.enable_cache()
    with tempfile.TemporaryDirectory() as folder:
        start = Path(sys.argv[1]) if sys.argv[1:] else settled(Path(folder))
        header("per cell and step, over one gas", "a blend", "with heat")
        row("GasLib-11", *per_cell_and_step(gasjax.load("gaslib11")))
        row("GasLib-40", *per_cell_and_step(gasjax.load("gaslib40")))
        row("GasLib-582", *per_cell_and_step(day(gasjax.load(start))))
        found = {name: apart(national, start, name) for name in ("one gas", "a blend")}
    print()
    header("a day of GasLib-582", "time, over one gas's", "memory [GB]", "grid")
    for name, (seconds, memory, grid, converged) in found.items():
        row(
            name,
            f"{seconds / found['one gas'][0]:.0f}",
            f"{memory:.1f}",
            grid + " *" * (not converged),
        )

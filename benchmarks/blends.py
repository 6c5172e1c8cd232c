"""What blends and heat cost: per cell and step, and for a day of GasLib-582."""

import logging
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import gasjax
from benchmarks.measure import apart, header, in_turns, peak_memory, ratio, row
from benchmarks.national import HOUR, day, settled
from gasjax.network.gas import CRITICAL_POINT, IDENTITY
from gasjax.solver.problem import Discretiser
from gasjax.solver.samples import solve_all
from gasjax.solver.system import controls_of
from gasjax.studies.options import centre_of

PULSE = {"hydrogen": [[HOUR, 0], [1.5 * HOUR, 0.1], [5 * HOUR, 0.1], [5.5 * HOUR, 0]]}
NATURAL = {"methane": 0.92, "ethane": 0.05, "nitrogen": 0.02, "carbon_dioxide": 0.01}


def variants(case: gasjax.Case) -> dict[str, gasjax.Case]:
    """Every source that has a given pressure feeds four hours of a blend."""
    case = case.replace(uncertain=[], optimize=None)
    nodes = {id: {"gas": PULSE} for id, node in case.nodes.items() if node.pressure}
    gases = {"natural": {"composition": NATURAL}, "hydrogen": {"composition": {"hydrogen": 1}}}
    own = dict.fromkeys((*IDENTITY, *CRITICAL_POINT, "compressibility"))
    blend = case.replace(gas=own, gases=gases, nodes=nodes)
    coolers = {id: {"cooler": case.gas.temperature + 10} for id in case.compressors}
    warm = blend.replace(heat={"transfer": 2.0}, compressors=coolers)
    return {"one gas": case, "a blend": blend, "with heat": warm}


def per_cell_and_step(case: gasjax.Case) -> list[str]:
    """A run over that with one gas, on one grid."""

    def runner(case: gasjax.Case) -> Callable[[], object]:
        problem = Discretiser(case, "none")(gasjax.Grid.uniform(case, dt=120, dx=1000))
        run = partial(solve_all, problem, controls_of(case)[None], centre_of(case)[None])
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

"""A day on ever larger GasLib networks at Δt = 300 s and Δx = 5 km, and a week's gradient.

It reads the public data in `$GASJAX_DATA`, and the cases beside that folder.
"""

import os
import statistics
import tempfile
from pathlib import Path

import jax

import gasjax
from benchmarks.measure import GRID, apart, header, peak_memory, row, seconds
from gasjax.formats.importers.convert import init

DAY = 86400.0


def network(size: int) -> gasjax.Case:
    """Its nomination, with a given pressure that falls by 2 bar between 2 h and 6 h."""
    data = Path(os.environ["GASJAX_DATA"])
    if (ready := data.parent / "cases" / f"gaslib{size}.toml").exists() and size > 135:
        return gasjax.load(ready)
    sources = [
        data / "gaslib" / f"GasLib-{size}" / f"GasLib-{size}.{end}" for end in ("net", "scn")
    ]
    with tempfile.TemporaryDirectory() as folder:
        case = init(sources, Path(folder, "case.toml")).case
    id, start = next((id, n.pressure.values[0]) for id, n in case.nodes.items() if n.pressure)
    return case.replace(
        horizon=DAY, nodes={id: {"pressure": [[7200, start], [21600, start - 2e5]]}}
    )


def measure(size: int, days: int, gradient: bool) -> tuple[int, int, float, float, float]:
    """Unknowns, steps, the seconds to compile and to run, and the peak memory."""
    jax.config.update("jax_enable_x64", True)
    case = network(size).replace(horizon=days * DAY)
    simulator = gasjax.Simulator(case, **GRID)

    def lowest(roughness: jax.Array) -> jax.Array:
        return simulator.with_pipes(roughness=roughness)().pressure[-1].min()

    function = jax.jit(jax.value_and_grad(lowest) if gradient else lowest)
    first, *later = (
        seconds(lambda: jax.block_until_ready(function(simulator.pipes.roughness)))
        for _ in range(4)
    )
    if not jax.tree.leaves(function(simulator.pipes.roughness))[0] > 0:
        raise SystemExit(f"GasLib-{size} has no solution")
    # A flow per cell and station; a pressure per node, and between any two cells of a pipe.
    cells, run = int(simulator.grid.cells.sum()), statistics.median(later)
    unknowns = 2 * cells + len(case.nodes) + len(case.edges) - 2 * len(case.pipes)
    return unknowns, len(simulator.grid.times) - 1, first - run, run, peak_memory()


if __name__ == "__main__" and "GASJAX_DATA" not in os.environ:
    print("not run: it needs the public data in $GASJAX_DATA")
elif __name__ == "__main__":
    header("work", "unknowns", "compile [s]", "run [s]", "ns per unknown and step", "memory [GB]")
    for size, days, gradient in [
        *((size, 1, False) for size in (40, 135, 582, 4197)),
        (582, 7, True),
    ]:
        unknowns, steps, compiling, run, memory = apart(measure, size, days, gradient)
        name = f"GasLib-{size}" + ", a week's gradient by each pipe's roughness" * gradient
        per_unknown = f"{1e9 * run / (unknowns * steps):.0f}"
        row(name, unknowns, f"{compiling:.1f}", f"{run:.3f}", per_unknown, f"{memory:.2f}")

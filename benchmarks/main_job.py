"""`gasjax uq gaslib11 --tol 1e-6`, from an empty cache and again."""

import os
import subprocess
import sys
import tempfile

from benchmarks.measure import header, ratio, row, seconds, spread

ROUNDS = 3
_PROGRAM = """
import atexit, sys
from benchmarks.measure import peak_memory
from gasjax.cli import main
programs = "gasjax.solver.runtime.programs"
atexit.register(lambda: print(sys.modules[programs].compilations, peak_memory()))
sys.argv = "gasjax uq gaslib11 --tol 1e-6".split()
main()
"""


def job(cache: str) -> tuple[float, int, float]:
    """Wall time, compilations and peak memory."""
    command, printed = [sys.executable, "-c", _PROGRAM], []
    settings = {"env": os.environ | {"GASJAX_CACHE": cache}, "stderr": subprocess.DEVNULL}
    wall = seconds(lambda: printed.extend(subprocess.check_output(command, **settings).split()))
    return wall, int(printed[-2]), float(printed[-1])


runs: dict[str, list] = {"first": [], "second": []}
for _ in range(ROUNDS):
    with tempfile.TemporaryDirectory() as folder:
        for own in runs.values():
            own.append(job(folder))
header("run", "wall time [s]", "compilations", "peak memory [GB]")
walls = {}
for name, own in runs.items():
    walls[name], compilations, memory = map(list, zip(*own, strict=True))
    row(name, spread(walls[name]), max(compilations), f"{max(memory):.2f}")
print(f"\nSecond over first: {ratio(walls['second'], walls['first'])}")

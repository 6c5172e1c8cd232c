"""Each scenario of morgen with the default options: its range of pressures, or why it is refused.

It reads the public data in `$GASJAX_DATA`. Arguments such as `MORGEN/day` choose among them.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import gasjax
from benchmarks.measure import header, row
from gasjax.errors import InputError, SimulationError
from gasjax.formats.importers.convert import init


def outcome(scenario: Path) -> str:
    with tempfile.TemporaryDirectory() as folder:
        try:
            sources = [scenario.parent.with_suffix(".net"), scenario]
            result = gasjax.simulate(init(sources, Path(folder, "case.toml")).case)
        except (InputError, SimulationError) as error:
            return f"refused: {' '.join(str(error).split())}"
    bar = result.dataset["pressure"]
    missed = "" if result.converged else ", short of the tolerance"
    return f"{float(bar.min()):.2f}–{float(bar.max()):.2f} bar{missed}"


if __name__ == "__main__" and "GASJAX_DATA" not in os.environ:
    print("not run: it needs the public data in $GASJAX_DATA")
elif __name__ == "__main__":
    header("scenario", "outcome", "time [s]")
    for path in sorted(Path(os.environ["GASJAX_DATA"]).glob("morgen/networks/*/*.ini")):
        if (name := f"{path.parent.name}/{path.stem}") in (sys.argv[1:] or [name]):
            began = time.perf_counter()
            row(name, outcome(path), f"{time.perf_counter() - began:.0f}")

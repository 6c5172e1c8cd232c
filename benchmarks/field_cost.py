"""What caps, fuel, floors and maps cost per cell and step. GasLib-582 needs GASJAX_DATA."""

import logging
import os
import tempfile
from pathlib import Path

import numpy as np

import gasjax
from benchmarks.measure import header, in_turns, ratio, row
from benchmarks.works import capped
from gasjax.solver.batch import Batch
from gasjax.solver.problem import Discretiser
from gasjax.solver.system import controls_of
from tests.field.national import day_on_maps


def compare(name: str, plain: gasjax.Case, other: gasjax.Case) -> None:
    def runner(case: gasjax.Case):  # noqa: ANN202
        grid = gasjax.Grid.uniform(case, dt=300, dx=5000, model="semilinear")
        problem, y = Discretiser(case, "generous")(grid), np.zeros((1, len(case.inputs)))
        assert Batch(problem, controls_of(case)[None], y).solutions()[0].ok
        return lambda: Batch(problem, controls_of(case)[None], y).solutions()

    times = in_turns({"plain": runner(plain), "other": runner(other)}, 15)
    row(name, ratio(times["other"], times["plain"]))


if __name__ == "__main__":
    gasjax.enable_cache()
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    header("case", "time of a run over that of the plain case, on the same grid")
    for name in ("gaslib11", "gaslib40"):
        case = gasjax.load(name)
        compare(f"{name}: caps, fuel and floors", case, capped(case))
    if data := os.environ.get("GASJAX_DATA"):
        with tempfile.TemporaryDirectory() as folder:
            case = day_on_maps(Path(data), Path(folder))
        bare = {id: {"map": None, "non_return": False} for id in case.compressors}
        compare("GasLib-582: maps", case.replace(compressors=bare), case)

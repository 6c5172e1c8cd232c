"""Random networks with caps, trips and floors: do they solve, and are the errors as stated?"""

import logging
from collections import Counter

import numpy as np

import gasjax
from benchmarks.measure import header, row
from gasjax.formats import loads
from tests.reference import field
from tests.reference.integrate import solve

SEEDS, CHECKED = range(200), range(0, 112, 8)
BAR = 1e5


def fate(case: gasjax.Case) -> tuple[str, gasjax.Simulation | None]:
    try:
        run = gasjax.simulate(case)
    except gasjax.SimulationError as error:
        named = "collapsed" in str(error) and "could do no more" in str(error)
        return "a collapse, with the caps behind it" if named else "NO CAUSE", None
    return "solved" if run.converged else "solved, and warns that it misses the tolerance", run


def true_errors(run: gasjax.Simulation) -> list[float]:
    """Over their tolerances: of the objective, the pressures and the unserved gas."""
    true = solve(run.case, times=[run.case.horizon], element_length=2e3, tolerance=30.0)
    pressures = np.column_stack([true.minimum, true.maximum, true.history[0]]) / BAR
    linepack = float(run.dataset["linepack"].max() / run.dataset["pressure"].mean())
    return [
        abs(run.objective / true.objective - 1) / 1e-4,
        np.abs(run.nodes.to_numpy() - pressures).max() / 0.02,
        abs(run.unserved.sum() - true.unserved) / (0.005 * true.unserved + 0.002 * linepack),
    ]


if __name__ == "__main__":
    gasjax.enable_cache()
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    fates, runs = Counter[str](), {}
    for seed in SEEDS:
        name, runs[seed] = fate(loads(field.text(seed)))
        fates[name] += 1
    header("fate", "networks")
    for name, count in fates.most_common():
        row(name, count)
    print()
    header("seed", "true error over its tolerance: objective", "pressures", "unserved gas")
    for seed in CHECKED:
        if (run := runs[seed]) and run.converged:
            try:
                row(seed, *(f"{ratio:.2f}" for ratio in true_errors(run)))
            except (ArithmeticError, RuntimeError):
                row(seed, "the second solver fails", "", "")

"""Write the stored results: `python -m tests.reference.make [NAME ...]`."""

import json
import sys

import numpy as np

import gasjax.formats

from . import NAMES, RANDOM, RESULTS, UNCERTAIN, fingerprint, source
from .collocation import statistics
from .equations import kinks
from .integrate import solve

BAR = 1e5
OBJECTIVE_GOAL, PRESSURE_GOAL = 1e-8, 1e-3  # the second in bar
PRESSURES = ("minimum", "maximum", "final", "history")
LAST_LEVEL = 3


def at_level(case, y, times, level):
    """Each level halves the elements and the longest step, and asks for one more digit in time."""
    return solve(
        case,
        y,
        times=times,
        element_length=8e3 / 2**level,
        tolerance=1e3 / 10**level,
        longest_step=1200 / 2**level,
    )


def compare(coarse, fine):
    """The finer run's figures. The whole difference counts as their uncertainty."""
    difference = np.abs(fine.history - coarse.history) / BAR
    return {
        "objective": fine.objective,
        "objective_error": abs(fine.objective - coarse.objective),
        "minimum": fine.minimum / BAR,
        "minimum_error": np.abs(fine.minimum - coarse.minimum) / BAR,
        "maximum": fine.maximum / BAR,
        "maximum_error": np.abs(fine.maximum - coarse.maximum) / BAR,
        "final": fine.history[-1] / BAR,
        "final_error": difference[-1],
        "history": (fine.history / BAR).astype(np.float32),
        "history_error": np.sqrt(np.mean(difference**2, axis=0)),
    }


def pressure_error(figures):
    return max(figures[f"{key}_error"].max() for key in PRESSURES)


def converge(case, y, times):
    """Refine until the goals are met, or to the last level. Returns the nodes and the figures."""
    fine = at_level(case, y, times, 0)
    for level in range(1, LAST_LEVEL + 1):
        coarse, fine = fine, at_level(case, y, times, level)
        figures = compare(coarse, fine)
        if figures["objective_error"] < OBJECTIVE_GOAL and pressure_error(figures) < PRESSURE_GOAL:
            break
    return fine.nodes, {"y": y, **figures}


def make(name):
    case = gasjax.formats.load(source(name))
    times = np.unique(np.linspace(0, case.horizon, 402))  # 401 steps stay off the events
    points = [] if name in RANDOM else [np.zeros(len(case.inputs))]
    if case.inputs:
        points.append(np.resize([0.9, -0.7, 0.4], len(case.inputs)))
    runs = []
    for y in points:
        nodes, figures = converge(case, y, times)
        runs.append(figures)
        print(
            f"{name:16} ψ = {figures['objective']:.10f} ± {figures['objective_error']:.0e},"
            f" pressures ± {pressure_error(figures):.0e} bar, y = {y}",
            flush=True,
        )
    stacked = {key: np.array([run[key] for run in runs]) for key in runs[0]}
    RESULTS.mkdir(exist_ok=True)
    np.savez_compressed(
        RESULTS / f"{name}.npz", fingerprint=fingerprint(name), nodes=nodes, times=times, **stacked
    )
    if name in UNCERTAIN:
        make_statistics(name, case, np.union1d(times, kinks(case)))


def make_statistics(name, case, times):
    coarse = statistics(case, lambda y: at_level(case, y, times, 0), order=4)
    fine = statistics(case, lambda y: at_level(case, y, times, 1), order=5)
    fine |= {
        f"{key}_error": abs(fine[key] - coarse[key]) for key in ("mean", "std", "joint_violation")
    }
    print(f"{name:16} {json.dumps(fine)}", flush=True)
    (RESULTS / f"{name}.json").write_text(json.dumps(fine, indent=2) + "\n", "utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:] or NAMES:
        make(name)

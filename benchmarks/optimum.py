"""`optimize` on both examples: its cost, and whether its optimum can be trusted."""

import logging
import time

import numpy as np

import gasjax
from benchmarks.measure import apart, header, peak_memory, row
from experiments.cases import gaslib40_limited
from gasjax.network.case import controlled, set_points, with_set_points

PROBABILITIES, STARTS = (0.5, 0.8, 0.9, 0.95), 5


def example(name: str) -> gasjax.Case:
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    return gasjax.load("gaslib11_optimize") if name == "GasLib-11" else gaslib40_limited()


def measure(name: str) -> list[object]:
    """With nothing compiled beforehand."""
    case, began = example(name), time.perf_counter()
    found = gasjax.optimize(case).to_dict()
    return [
        sum(len(control.times) for control in case.optimize.controls),
        f"{time.perf_counter() - began:.0f}",
        f"{found['runs']:,}",
        f"{found['gradients']:,}",
        f"{peak_memory():.2f}",
        f"{found['mean']:.5f} at {found['probability']:.3f}" + ("" if found["converged"] else " *"),
    ]


def started_at_random(case: gasjax.Case, seed: int) -> gasjax.Case:
    """The search begins with the case's own set points, which are drawn within their bounds."""
    draw, series = np.random.default_rng(seed).uniform, {}
    for id, control in controlled(case).items():
        own = set_points(case)[id]
        kept = [time for time in own.times if time < control.times[0]]
        values = [*own.at(kept), *draw(control.min, control.max, len(control.times))]
        series[id] = gasjax.Series([*kept, *control.times], values)
    return with_set_points(case, series)


def trust(name: str) -> list[str]:
    case = example(name)
    costs = [gasjax.optimize(case.replace(uncertain=[])).mean]
    costs += [gasjax.optimize(case, probability=level).mean for level in PROBABILITIES]
    starts = [gasjax.optimize(started_at_random(case, seed)).mean for seed in range(STARTS)]
    return [*(f"{cost:.5f}" for cost in costs), f"{np.ptp(starts) / min(starts):.2%}"]


if __name__ == "__main__":
    header("case", "set points", "wall time [s]", "runs", "gradients", "memory [GB]", "cost")
    for name in ("GasLib-11", "GasLib-40"):
        row(name, *apart(measure, name))
    print()
    header("case", "no uncertainty", *map(str, PROBABILITIES), f"spread of {STARTS} random starts")
    for name in ("GasLib-11", "GasLib-40"):
        row(name, *apart(trust, name))

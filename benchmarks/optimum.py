"""`optimize` on both examples, with nothing compiled beforehand."""

import logging
import time

import gasjax
from benchmarks.measure import apart, header, peak_memory, row
from experiments.cases import gaslib40_limited


def measure(name: str) -> list[object]:
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    case = gasjax.load("gaslib11_optimize") if name == "GasLib-11" else gaslib40_limited()
    began = time.perf_counter()
    found = gasjax.optimize(case).to_dict()
    return [
        sum(len(control.times) for control in case.optimize.controls),
        f"{time.perf_counter() - began:.0f}",
        f"{found['runs']:,}",
        f"{found['gradients']:,}",
        f"{peak_memory():.2f}",
        f"{found['mean']:.5f} at {found['probability']:.3f}" + ("" if found["converged"] else " *"),
    ]


if __name__ == "__main__":
    header("case", "set points", "wall time [s]", "runs", "gradients", "memory [GB]", "cost")
    for name in ("GasLib-11", "GasLib-40"):
        row(name, *apart(measure, name))

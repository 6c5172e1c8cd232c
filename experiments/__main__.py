"""Run the experiments: `python -m experiments [--short] [--out FOLDER] [NAME ...]`."""

import argparse
import importlib
import logging
import resource
import time
from pathlib import Path

import gasjax
from experiments.page import Page

NAMES = (
    "gaslib11_levels",
    "gaslib11_curves",
    "gaslib11_densities",
    "gaslib11_probabilities",
    "gaslib11_cost_of_safety",
    "gaslib40_solver",
    "gaslib40_levels",
    "gaslib40_many_inputs",
    "gaslib40_optimum",
    "worked_study",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)}")
    parser.add_argument("--short", action="store_true", help="few and loose tolerances")
    parser.add_argument("--out", type=Path, default=Path("build/experiments"))
    options = parser.parse_args()
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"there is no experiment {', '.join(unknown)}")
    options.out.mkdir(parents=True, exist_ok=True)
    gasjax.enable_cache()
    logging.getLogger("gasjax").setLevel(logging.ERROR)  # gas flows backwards in nearly every run

    began = time.perf_counter()
    for name in options.names or NAMES:
        module = importlib.import_module(f"experiments.{name}")
        print(f"\n## {name} (after {time.perf_counter() - began:.0f} s)\n\n{module.__doc__}\n")
        module.run(Page(options.out / name), options.short)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"\n{time.perf_counter() - began:.0f} s, {peak:.1f} GB at most; see {options.out}")


main()

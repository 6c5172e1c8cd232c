"""A day of hourly values as `steps`, against the same values as a line."""

import logging

import numpy as np

import gasjax
from benchmarks.measure import header, in_turns, ratio, row

HOURS = 3600.0 * np.arange(24)


def with_hourly_demands(name: str, steps: bool) -> gasjax.Case:
    case, random = gasjax.load(name), np.random.default_rng(0)
    shape = 1 + 0.1 * np.sin(np.arange(24) * np.pi / 12)
    nodes = {}
    for id, node in case.nodes.items():
        if node.demand:
            values = node.demand.at(HOURS) * shape * random.normal(1, 0.03, 24)
            nodes[id] = {"demand": gasjax.Series(HOURS, values, steps=steps)}
    return case.replace(horizon="24 h", nodes=nodes)


def compare(name: str) -> None:
    stepped, straight = (with_hourly_demands(name, steps) for steps in (True, False))
    times = in_turns(
        {"steps": lambda: gasjax.simulate(stepped), "line": lambda: gasjax.simulate(straight)}, 7
    )
    work = [float(gasjax.simulate(case).dataset["work"]) for case in (stepped, straight)]
    row(name, ratio(times["steps"], times["line"]), f"{work[0] / work[1]:.2f}")


if __name__ == "__main__":
    gasjax.enable_cache()
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    header("network", "time of steps over that of a line", "cells times steps")
    for name in ("gaslib11", "gaslib40"):
        compare(name)

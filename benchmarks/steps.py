"""A day of hourly values as `steps`, against the same values as a line."""

import logging
import tempfile
from pathlib import Path

import numpy as np

import gasjax
from benchmarks.measure import header, in_turns, ratio, row
from benchmarks.release import MAIN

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


def set_points() -> None:
    """Whole commands: the first with an empty cache, and the others compiled already."""
    stepped = gasjax.load(Path(__file__).with_name("hourly_set_points.toml"))
    lines = {
        id: {unit.mode: gasjax.Series(unit.set_point.times, unit.set_point.values)}
        for id, unit in stepped.compressors.items()
    }
    with tempfile.TemporaryDirectory() as folder:
        places = Path(folder, "steps"), Path(folder, "line")
        for case, place in zip((stepped, stepped.replace(compressors=lines)), places, strict=True):
            gasjax.save(case, place.with_suffix(".toml"))
        rounds = [
            [MAIN.run(place, "simulate", place.with_suffix(".toml")) for place in places]
            for _ in range(8)
        ]
    assert all(run.answer["converged"] for runs in rounds for run in runs)
    for name, own in (("first run", rounds[:1]), ("compiled already", rounds[1:])):
        steps, line = zip(*([run.seconds for run in runs] for runs in own), strict=True)
        row(f"set points, {name}", ratio(list(steps), list(line)), "")


if __name__ == "__main__":
    gasjax.enable_cache()
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    header("network", "time of steps over that of a line", "cells times steps")
    for name in ("gaslib11", "gaslib40"):
        compare(name)
    set_points()

"""A day of GasLib-582 with its stations free, under uncertainty, against a sweep of it."""

import logging
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import gasjax
from benchmarks.measure import apart, header, peak_memory, row
from gasjax.formats.importers.convert import init
from gasjax.network.case import settings_of

HOUR, REGIONS = 3600.0, 6
TIMES = HOUR * np.arange(4, 25, 4)

# Settings that keep the bounds. They are fixed, so that all versions solve the same problem.
OUTLETS = {1: 63.319, 2: 62.913, 4: 53.551, 5: 76.789, 7: 44.115, 8: 6.3954, 9: 9.043}
OUTLETS |= {11: 3.8743, 13: 5.0419, 15: 6.7361, 23: 47.304}
SETTINGS = {
    "gas": {"compressibility": "aga"},
    "nodes": {"source_27": {"pressure": "48.091 bar"}},
    "compressors": {
        "compressorStation_2": {"ratio": 1.5875},
        "compressorStation_5": {"ratio": 1.8475},
    },
    "valves": {f"valve_{k}": {"open": False} for k in (2, 19, 22)},
    "control_valves": {f"controlValve_{k}": {"flow": 0.0} for k in (6, 10)}
    | {f"controlValve_{k}": {"outlet_pressure": f"{bar} bar"} for k, bar in OUTLETS.items()},
}


def without_losses(case: gasjax.Case) -> gasjax.Case:
    """The settings were found for stations that lose nothing."""
    tables = {"compressors": case.compressors, "control_valves": case.control_valves}
    return case.replace(
        **{name: {id: {"losses": None} for id in ids} for name, ids in tables.items()}
    )


def settled(folder: Path) -> Path:
    """With its pressure bounds as limits, and settings that keep them."""
    stem, path = (
        Path(os.environ["GASJAX_DATA"], "gaslib", "GasLib-582", "GasLib-582"),
        folder / "settled.toml",
    )
    sources = [stem.with_suffix(".net"), stem.with_suffix(".scn")]
    init(sources, path, settle=lambda case, _: (without_losses(case).replace(**SETTINGS), ()))
    return path


def day(case: gasjax.Case) -> gasjax.Case:
    """Demands swing by 5 %, and those of six regions are uncertain by 3 %."""
    demands = {id: node.demand.values[0] for id, node in case.nodes.items() if node.demand}
    times = HOUR * np.arange(0, 25, 4)
    shape = 1 + 0.05 * np.sin(2 * np.pi * times / times[-1])
    eastwards = sorted(filter(demands.get, demands), key=lambda id: case.nodes[id].x or 0.0)
    largest = [max(ids, key=demands.get) for ids in np.array_split(eastwards, REGIONS)]
    totals = [sum(map(demands.get, ids)) for ids in np.array_split(eastwards, REGIONS)]
    controls = [
        {"compressor": id, "times": list(TIMES), "min": 1.0, "max": 2.0} for id in settings_of(case)
    ]
    for id, valve in case.control_valves.items():
        if valve.outlet_pressure:
            low, high = valve.outlet_pressure.values[0] * np.array([0.8, 1.2])
            controls.append({"control_valve": id, "times": list(TIMES), "min": low, "max": high})
    return case.replace(
        horizon=times[-1],
        nodes={id: {"demand": gasjax.Series(times, flow * shape)} for id, flow in demands.items()},
        uncertain=[
            {"name": f"region{k}", "nodes": [str(id)], "demand": [[0, 0], [4 * HOUR, 0.03 * total]]}
            for k, (id, total) in enumerate(zip(largest, totals, strict=True))
        ],
        objective={"price": {"steps": [[0, 50], [6 * HOUR, 120], [21 * HOUR, 60]]}},
        optimize={"probability": 0.95, "end_linepack": "start", "controls": controls},
    )


def measure(verb: str, path: Path) -> tuple[float, float, str]:
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    began = time.perf_counter()
    result = gasjax.optimize(path) if verb == "optimize" else gasjax.sweep(path, samples=1024)
    assert verb == "optimize" or not result.failed, "samples without a solution are no yardstick"
    return time.perf_counter() - began, peak_memory(), repr(result).rpartition(": ")[2][:-1]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        start = Path(sys.argv[1]) if sys.argv[1:] else settled(Path(folder))
        gasjax.save(case := day(gasjax.load(start)), path := Path(folder, "day.toml"))
        found = {verb: apart(measure, verb, path) for verb in ("sweep", "optimize")}
    print(f"{sum(len(control.times) for control in case.optimize.controls)} set points are free.\n")
    header("verb", "time, over the sweep's", "memory [GB]", "result")
    for verb, (seconds, memory, result) in found.items():
        row(verb, f"{seconds / found['sweep'][0]:.1f}", f"{memory:.1f}", result)

"""Estimates and leak alarms against the second solver's truth, and what an estimate costs.

python -m benchmarks.meters [PART ...]
"""

import logging
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import gasjax
from benchmarks.measure import header, ratio, row
from benchmarks.release import MAIN, RELEASE, ROUNDS, walls
from tests.meters.scores import blind_scores, forecast_scores, scores_of
from tests.reference import twins

HOUR = 3600.0


def error_bars(count: int = 50) -> None:
    scores, faults, failed = [], 0, 0
    for seed in range(count):
        twin = twins.twin_of(twins.metered_network(seed), seed, beyond=6 * HOUR)
        found = gasjax.estimate(twin.case, twin.readings(seed))
        scores.append(
            (*scores_of(found, twin), forecast_scores(found, twin), blind_scores(found, twin))
        )
        faults += bool(len(found.faults) or found.unexplained or len(found.losses))
        failed += not found.converged
        rms = (f"{np.sqrt(np.mean(one**2)):.2f}" for one in scores[-1])
        print(f"network {seed}:", *rms, faults, failed, file=sys.stderr, flush=True)
    header(f"on {count} networks", "values", "in the 95 % interval", "rms error, over that stated")
    names = "unmetered pressures", "frictions", "pressures six hours ahead"
    names += ("the same, if the demands are not known",)
    for name, parts in zip(names, zip(*scores, strict=True), strict=True):
        own = pd.concat(parts)
        row(name, len(own), f"{(own.abs() < 1.96).mean():.1%}", f"{np.sqrt(np.mean(own**2)):.2f}")
    print(f"\n{faults} were said to have a fault, and {failed} did not converge.\n")


def tight_days(count: int = 200) -> None:
    """A whole day each, read every five minutes."""
    case, alarms, faults = twins.metered_line(24), 0, 0
    for seed in range(count):
        found = gasjax.leaks(case, twins.twin_of(case, seed, 300.0, knots=1800.0).readings(seed))
        alarms, faults = alarms + bool(len(found.leaks)), faults + bool(len(found.faults))
        print(f"day {seed}:", alarms, faults, file=sys.stderr, flush=True)
    print(f"Of {count} tight days, {alarms} raise an alarm, and {faults} blame a meter.\n")


def smallest_leaks(trials: int = 20) -> None:
    """As stated from a tight day, and how often holes of that size are found in that time."""
    case = twins.metered_line()
    tight = gasjax.leaks(case, twins.twin_of(case, 0, 60.0, knots=1800.0).readings())
    header("within", "smallest leak, of 60 kg/s", f"found, of {trials}", "half of it")
    for wait, flow in tight.smallest.loc["middle"].items():
        counts = []
        for own in (flow, flow / 2):
            hole = twins.hole_for(own, 67e5, "middle", 20e3, case.horizon - wait)
            twin = twins.twin_of(case, 0, 60.0, leaks={"hole": hole}, knots=1800.0)
            runs = (gasjax.leaks(case, twin.readings(seed)) for seed in range(trials))
            counts.append(sum(bool(len(one.leaks)) for one in runs))
        row(f"{wait / 60:g} min", f"{flow:.2g} kg/s", *counts)
    print()


def _in_this_process(case: gasjax.Case, readings: Path, saved: Path) -> list[float]:
    """The times of the day and of its last hour, each on its second call."""
    times = []
    for after in (None, None, saved, saved):
        began = time.perf_counter()
        gasjax.estimate(case, readings, after=after)
        times.append(time.perf_counter() - began)
    return times[1::2]


def national() -> None:
    """As whole processes that have compiled already."""
    day = Path(os.environ["GASJAX_DATA"]).resolve().parent / "slow" / "gaslib582_day.toml"
    twin = twins.twin_of(twins.metered_national(day), 0, every=300.0)
    with tempfile.TemporaryDirectory() as folder:
        case, whole, early, saved = (
            Path(folder, name) for name in ("case.toml", "whole.csv", "early.csv", "early.nc")
        )
        gasjax.save(twin.case, case)
        twin.readings().to_csv(whole, index_label="time")
        twin.readings().iloc[:-12].to_csv(early, index_label="time")
        cache = Path(folder)
        MAIN.run(cache, "estimate", case, early, "--out", saved)
        jobs = {
            "sweep": (RELEASE, "sweep", day, "--samples", 1024),
            "day": (MAIN, "estimate", case, whole),
            "hour": (MAIN, "estimate", case, whole, "--after", saved),
        }
        turns = [
            [version.run(cache, *job) for version, *job in jobs.values()] for _ in range(1 + ROUNDS)
        ]
        staying = _in_this_process(gasjax.load(case), whole, saved)
    sweep, full, hour = map(list, zip(*turns[1:], strict=True))
    header("GasLib-582 with 100 meters", "ratio", "target", "peak memory")
    for name, runs, base, target in (
        ("a day, over the release's sweep of 1,024 samples", full, sweep, 1),
        ("going on by an hour, over the day", hour, full, 0.1),
    ):
        memory = f"{max(one.memory for one in runs):.1f} GB"
        row(name, ratio(walls(runs), walls(base)), f"≤ {target}", memory)
    row("the same in a process that stays", f"{staying[1] / staying[0]:.3g}", "≤ 0.1", "")
    print(
        "\nThe median times are", *(f"{np.median(walls(one)):.1f} s" for one in (sweep, full, hour))
    )


if __name__ == "__main__":
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    gasjax.enable_cache()
    parts = {one.__name__: one for one in (error_bars, tight_days, smallest_leaks, national)}
    for name in sys.argv[1:] or parts:
        parts[name]()

"""Random networks with blends and heat: the true errors of `simulate` with default options."""

import logging
import sys

import numpy as np

import gasjax
from benchmarks.measure import header, row
from gasjax.adapt.qualities import DELAY
from gasjax.formats import loads
from tests.reference import blended, parcels

SEEDS = range(12)
BAR = 1e5


def true_errors(run: gasjax.Simulation, true: parcels.Histories) -> list[str]:
    data, times = run.dataset, run.dataset["time"].values
    pressure, share = BAR * data["pressure"].values, data["share"].values[..., 1]
    ends = [np.abs(end(pressure, 0) - end(true.pressure, 0)).max() for end in (np.min, np.max)]
    warm = run.case.heat and true.missed_by("temperature", times, data["temperature"].values, DELAY)
    return [
        f"{max(ends) / BAR:.3f}",
        f"{true.missed_by('pressure', times, pressure) / BAR:.3f}",
        f"{np.abs(share.max(0) - true.share.max(0)).max():.4f}",
        f"{true.missed_by('share', times, share, DELAY):.4f}",
        f"{warm:.2f}" if warm else "",
    ]


if __name__ == "__main__":
    gasjax.enable_cache()
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    pressures, shares = (
        ("pressure's extremes [bar]", "its history"),
        ("share's peak", "its history"),
    )
    header("seed", *pressures, *shares, "temperature's history [K]")
    for seed in map(int, sys.argv[1:] or SEEDS):
        run = gasjax.simulate(case := loads(blended.text(seed)))
        errors = true_errors(run, parcels.solve(case, dt=30, dx=500))
        row(f"{seed}{' *' * (not run.converged)}", *errors)

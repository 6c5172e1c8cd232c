"""Do the true probabilities lie within the errors that `uq` states? `[FIRST LAST]` choose seeds.

The truth is a sweep. A larger one follows where the difference is near the error or beyond, since
the first one's own error is half as large.
"""

import logging
import sys

import gasjax
from benchmarks.measure import header, row
from tests.risk.cases import at_risk, brute_force, misses

SEEDS, SAMPLES = range(50), (2**14, 2**17)

if __name__ == "__main__":
    gasjax.enable_cache()
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    seeds = range(*map(int, sys.argv[1:])) if sys.argv[1:] else SEEDS
    header(
        "seed",
        "method",
        "points",
        "converged",
        "largest error",
        "samples",
        "worst difference over its error",
    )
    within = converged = 0
    for seed in seeds:
        study = gasjax.quantify(case := at_risk(seed))
        for samples in SAMPLES:
            difference, stated, _ = misses(study, brute_force(case, samples))
            if all(difference <= 0.75 * stated):
                break
        worst = max(difference / stated)
        within, converged = within + (worst <= 1), converged + study.converged
        facts = study.method, study.points, study.converged, f"{stated.max():.4f}"
        row(seed, *facts, samples, f"{worst:.2f}")
    print(f"\nOf {len(seeds)} cases, {converged} converge.")
    print(f"Every probability lies within its error of the sweep's in {within}.")

"""Do the true probabilities lie within the errors that `uq` states? `[FIRST LAST]` choose seeds."""

import logging
import sys

import gasjax
from benchmarks.measure import header, row
from tests.risk.cases import at_risk, brute_force, misses

SEEDS, SAMPLES = range(50), 16384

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
        "worst difference over its error",
        "beyond the sweep's interval",
    )
    within = allowing = converged = 0
    for seed in seeds:
        study = gasjax.quantify(case := at_risk(seed))
        difference, stated, of_truth = misses(study, brute_force(case, SAMPLES))
        worst, beyond = (max(one / stated) for one in (difference, difference - of_truth))
        within, allowing = within + (worst <= 1), allowing + (beyond <= 1)
        converged += study.converged
        row(
            seed,
            study.method,
            study.points,
            study.converged,
            f"{stated.max():.4f}",
            f"{worst:.2f}",
            f"{max(beyond, 0):.2f}",
        )
    print(f"\nOf {len(seeds)} cases, {converged} converge. Every probability lies within its error")
    print(f"of the sweep's in {within}, and of the sweep's 95 % interval in {allowing}.")

"""GasLib-40: six compressors with hourly set points, and all exits between 56.5 and 68 bar."""

import gasjax
from experiments.cases import for_mean_demand, gaslib40_limited
from experiments.page import Page, require


def run(page: Page, short: bool) -> None:
    case = gaslib40_limited(every=6 if short else 1)
    if short:
        case = case.replace(uncertain=case.uncertain[1:2])
    optimum = gasjax.optimize(case, samples=256 if short else None)
    require(optimum.mean < optimum.mean_before, "the optimum is cheaper than the paper's schedule")
    rows = {
        "the paper's": (optimum.probability_before, optimum.mean_before),
        "optimal for 0.9": (optimum.probability, optimum.mean),
    }
    if not short:
        naive = for_mean_demand(case)
        rows["optimal for the mean demand"] = 1 - naive.joint_violation, naive.mean
    page.table(
        [
            {"schedule": name, "P(limits hold)": f"{probability:.3f}", "cost": f"{cost:.5f}"}
            for name, (probability, cost) in rows.items()
        ]
    )
    with page.figure(2) as (left, right):
        gasjax.plot.schedule(optimum, ax=left)
        gasjax.plot.pressures(optimum.study, ax=right)

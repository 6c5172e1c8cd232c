"""GasLib-11: the least expected cost against the required probability."""

import gasjax
from experiments.cases import for_mean_demand
from experiments.page import COLOURS, Page, require


def run(page: Page, short: bool) -> None:
    case = gasjax.load("gaslib11_optimize")
    optima = [
        gasjax.optimize(case, probability=required)
        for required in ([0.9] if short else [0.5, 0.7, 0.8, 0.9, 0.95, 0.99])
    ]
    require(all(o.mean <= 0.1027 for o in optima if o.required <= 0.9), "0.9 costs 0.1027 or less")
    naive = for_mean_demand(case)
    others = {
        "the paper's": (optima[0].probability_before, optima[0].mean_before),
        "optimal for the mean demand": (1 - naive.joint_violation, naive.mean),
    }
    own = {f"optimal for {o.required:g}": (o.probability, o.mean) for o in optima}
    page.table(
        [
            {"schedule": name, "P(limits hold)": f"{probability:.3f}", "cost": f"{cost:.5f}"}
            for name, (probability, cost) in (others | own).items()
        ]
    )
    with page.figure() as ax:
        ax.plot(*zip(*own.values(), strict=True), "o-", label="optimal for that probability")
        for (name, point), colour in zip(others.items(), COLOURS[1:], strict=False):
            ax.plot(*point, "s", color=colour, label=name)
        ax.set(xlabel="probability that all limits hold", ylabel="expected cost")
        ax.legend()

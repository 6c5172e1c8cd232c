"""The cases of the experiments, and what an independent solver gives for the paper's two."""

import gasjax

# From staggered finite volumes with BDF2, extrapolated. The means are good to 1e-7.
MEAN = {"gaslib11": 0.1237402, "gaslib40": 0.1203668}
OBJECTIVE_40 = 0.12037721  # at y = 0, good to 2e-8
EXITS = ("exit01", "exit02", "exit03")


def gaslib40_fluctuating(terms: int) -> gasjax.Case:
    """Each region's demand also wanders through the day, instead of ending at a random level."""
    case = gasjax.load("gaslib40")
    return case.replace(
        uncertain=[
            gasjax.Uncertain(
                name=region.name,
                nodes=region.nodes,
                demand=region.demand.values[-1] / 2,  # 15 % of the final demand
                correlation_time="8 h",
                terms=terms,
                distribution="uniform",
            )
            for region in case.uncertain
        ]
    )


def gaslib40_limited(every: int = 1) -> gasjax.Case:
    """Limits of our choice at all exits, and six compressors, free `every` so many hours."""
    case = gasjax.load("gaslib40")
    band = {"pressure_min": "56.5 bar", "pressure_max": "68 bar"}
    times = [f"{hour} h" for hour in range(every, 13, every)]
    return case.replace(
        title="GasLib-40 with all exits between 56.5 and 68 bar",
        nodes={id: band for id, node in case.nodes.items() if node.demand},
        optimize=gasjax.Optimization(
            probability=0.9,
            end_linepack="free",
            controls=[
                gasjax.Control(compressor=id, times=times, min="0 bar", max="20 bar")
                for id in case.compressors
            ],
        ),
    )


def for_mean_demand(case: gasjax.Case) -> gasjax.Study:
    """What really comes of the schedule that is optimal if every demand takes its mean."""
    optimum = gasjax.optimize(case.replace(uncertain=[]))
    return gasjax.quantify(optimum.case.replace(uncertain=case.uncertain))

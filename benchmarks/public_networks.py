"""Each public network with the default options: its range of pressures, and its mass balance.

It reads the public data in `$GASJAX_DATA`. Arguments such as `GasLib-40` choose among them.
"""

import os
import sys
import tempfile
from pathlib import Path

import gasjax
from benchmarks.measure import header, row
from gasjax.formats.importers.convert import init
from tests.importers.public import NETWORKS


def imbalance(run: gasjax.Simulation) -> float:
    """The most gas that is lost at a node at the horizon, as a share of the largest flow."""
    case, last = run.case, run.dataset.isel(time=-1)
    lost = {
        id: sum(
            sign * series.at(case.horizon)
            for sign, series in ((1, node.supply), (-1, node.demand))
            if series
        )
        for id, node in case.nodes.items()
    }
    for id, leaving, arriving in zip(
        last["edge"].values, last["flow"].values, last["outflow"].values, strict=True
    ):
        lost[case.edges[id].start] -= leaving
        lost[case.edges[id].end] += arriving
    free = [abs(lost[id]) for id, node in case.nodes.items() if not node.pressure]
    return max(free) / max(float(abs(last["flow"]).max()), 1e-3)


if __name__ == "__main__" and "GASJAX_DATA" not in os.environ:
    print("not run: it needs the public data in $GASJAX_DATA")
elif __name__ == "__main__":
    header("network", "pressures [bar]", "converged", "imbalance")
    for names in NETWORKS:
        if any(word in names[-1] for word in sys.argv[1:] or [""]):
            with tempfile.TemporaryDirectory() as folder:
                sources = [Path(os.environ["GASJAX_DATA"], name) for name in names]
                run = gasjax.simulate(init(sources, Path(folder, "case.toml")).case)
            bar = run.dataset["pressure"]
            span = f"{float(bar.min()):.2f}–{float(bar.max()):.2f}"
            row(names[-1], span, str(run.converged), f"{imbalance(run):.0e}")

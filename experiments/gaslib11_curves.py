"""GasLib-11: the exits' pressures at the collocation points for ε = 1e-5. The paper has 15."""

import gasjax
from experiments.cases import EXITS
from experiments.page import COLOURS, Page


def run(page: Page, short: bool) -> None:
    study = gasjax.quantify("gaslib11", tol=1e-5, profit="mean", pressure_tol="off")
    data = study.dataset
    curves = study.surrogate("pressure")(data["point_at"].values)  # it interpolates them
    nodes = data["node"].values.tolist()
    rows = []
    with page.figure(3, sharey=True) as axes:
        for ax, id in zip(axes, EXITS, strict=True):
            own, hours = curves[:, nodes.index(id)], data["time"] / 3600
            ax.plot(hours, own.T, color=COLOURS[0], linewidth=0.7, alpha=0.6)
            ax.plot(hours, own[0], "k:", label="y = 0")
            ax.hlines([43, 63], 0, 24, COLOURS[1], "dashed", linewidth=1, label="limits")
            ax.set(title=id, xlabel="time [h]", xticks=range(0, 25, 6))
            outside = ((own < 43) | (own > 63)).any(axis=1).sum()
            rows.append({"exit": id, "points": len(own), "of which break a limit": outside})
        axes[0].set_ylabel("pressure [bar]")
        axes[0].legend()
    page.table(rows)

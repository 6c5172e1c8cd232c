"""GasLib-11: kernel densities of the exits' lowest and highest pressures, on the 51³ mesh."""

import numpy as np

import gasjax
from experiments.cases import EXITS
from experiments.page import Page, require


def run(page: Page, short: bool) -> None:
    study = gasjax.quantify("gaslib11", tol=1e-5, mesh=21 if short else 51)
    sides = {"pressure_min": ("lowest", 43), "pressure_max": ("highest", 63)}
    rows = []
    with page.figure(2) as axes:
        for ax, (of, (word, limit)) in zip(axes, sides.items(), strict=True):
            for id, style in zip(EXITS, ("-", "-", "--"), strict=True):
                density = study.density(of, id)
                bar = density.index.to_numpy()
                require(abs(np.trapezoid(density, bar) - 1) < 0.02, "a density integrates to 1")
                ax.plot(bar, density, style, label=id)
                beyond = np.trapezoid(density * (np.sign(bar - limit) == np.sign(limit - 50)), bar)
                rows.append(
                    {"exit": id, "pressure": word, "mass beyond the limit": f"{beyond:.3f}"}
                )
            ax.axvline(limit, color="k", linestyle=":", linewidth=1)
            ax.set(xlabel=f"{word} pressure [bar]", ylabel="density [1/bar]", ylim=(0, 0.5))
        axes[1].legend()
    page.table(rows)

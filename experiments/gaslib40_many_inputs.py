"""GasLib-40 with 24 random inputs: error against work for sampling and for collocation.

Work is cells times steps, summed over the samples' final grids. Sampling runs on one grid, whose
own error is taken off, so its curves show the sampling error alone: the root mean square over
8 independent sets.
"""

import numpy as np
import pandas as pd
from scipy.stats import qmc

import gasjax
from experiments.cases import gaslib40_fluctuating
from experiments.page import Page, require

_SETS = 8
Curve = list[tuple[float, float, str]]  # work, error, and what was asked for


def run(page: Page, short: bool) -> None:
    case = gaslib40_fluctuating(terms=3)
    tolerances = [1e-4] if short else [1e-4, 3e-5, 1e-5, 3e-6]
    best = gasjax.quantify(
        case, method="collocation", tol=2e-5 if short else 5e-7, pressure_tol="off"
    )
    curves: dict[str, Curve] = {}
    for name, k in (("single level", 0), ("two levels", 1), ("three levels", 2))[: 3 - short]:
        curves[name] = []
        for tol in tolerances:
            study = gasjax.quantify(
                case, method="collocation", tol=tol, levels=k, pressure_tol="off"
            )
            error, work = abs(study.mean - best.mean), study.levels["work"].sum()
            require(error <= tol + best.error_estimate, f"{name} meets {tol:g}")
            curves[name].append((work, error, f"ε = {tol:g}, {study.points} points"))
    curves |= _sampling(case, best, 32 if short else 512)

    page.table(
        [
            {"method": name, "": label, "work": f"{work:.2g}", "error": f"{error:.1e}"}
            for name, curve in curves.items()
            for work, error, label in curve
        ]
    )
    kept = min(case.variance_kept.values())
    page.table([{"reference": f"{best.mean:.8f}", "std": f"{best.std:.2g}", "kept": f"{kept:.0%}"}])
    with page.figure() as ax:
        for (name, curve), marker in zip(curves.items(), "o^vsD", strict=False):
            ax.loglog(*np.array([point[:2] for point in curve]).T, marker=marker, label=name)
        ax.set(xlabel="work [cells × steps]", ylabel="error of the mean")
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _sampling(case: gasjax.Case, best: gasjax.Study, most: int) -> dict[str, Curve]:
    size, random = (most, len(case.inputs)), np.random.default_rng(0)
    sets = [random.random(size) for _ in range(_SETS)]
    sets += [qmc.Sobol(size[1], rng=random).random(most) for _ in range(_SETS)]
    points = np.sqrt(3) * (2 * np.concatenate(sets) - 1)  # uniform, with variance 1
    table = pd.DataFrame(points, columns=[entry.name for entry in case.inputs])
    sweep = gasjax.sweep(case, points=table, tol=5e-5, pressure_tol="off")
    values, per_sample = sweep.values(), len(sweep.grid.times) * sweep.grid.cells.sum()
    bias = np.mean(values - best.surrogate()(points))
    require(abs(bias) < 5e-5 + best.error_estimate, "the surrogate agrees with fresh samples")
    counts = [count for count in (8, 32, 128, 512) if count <= most]
    errors = (values - bias - best.mean).reshape(2, _SETS, most)
    return {
        name: [
            (n * per_sample, np.sqrt(np.mean(own[:, :n].mean(axis=1) ** 2)), f"{n} samples")
            for n in counts
        ]
        for name, own in zip(("Monte Carlo", "quasi-Monte Carlo"), errors, strict=True)
    }

"""The error of the mean against the tolerance, for several counts of levels."""

from collections.abc import Sequence

import gasjax
from experiments.cases import MEAN
from experiments.page import Page, require

# "paper" refines by the change of the mean and asks nothing of the pressures.
_RULES = {"default": {}, "paper": {"profit": "mean", "pressure_tol": "off"}}


def error_against_tolerance(
    page: Page, name: str, tolerances: Sequence[float], levels: Sequence[int]
) -> None:
    errors, rows = {}, []
    for tol in tolerances:
        for k in levels:
            row: dict[str, object] = {"ε": f"{tol:g}", "K": k}
            for rule, options in _RULES.items():
                study = gasjax.quantify(name, tol=tol, method="collocation", levels=k, **options)
                error = errors[rule, k, tol] = abs(study.mean - MEAN[name])
                met = study.converged and error <= tol
                # The paper's rule has no safeguard, so its misses are shown and end nothing.
                require(met or rule == "paper", f"{name}, K = {k}: {error:.1e} is within {tol:g}")
                row[f"error, {rule}"] = f"{error:.1e}" + ("" if met else " (missed)")
                row[f"points, {rule}"] = " + ".join(map(str, study.levels["points"]))
            rows.append(row)
    page.table(rows)

    with page.figure(2, sharey=True) as axes:
        for ax, rule in zip(axes, _RULES, strict=True):
            ax.loglog(tolerances, tolerances, "k--", linewidth=1, label="tolerance")
            ax.axhline(1e-7, color="0.6", linewidth=1, label="accuracy of the reference")
            for k, marker in zip(levels, "o^v", strict=False):
                values = [errors[rule, k, tol] for tol in tolerances]
                ax.loglog(tolerances, values, marker=marker, label=f"K = {k}")
            ax.set(xlabel="tolerance ε", title=f"the {rule} rule".replace("paper", "paper's"))
            ax.tick_params(axis="x", which="minor", labelbottom=False)
        axes[0].set_ylabel("error of the mean")
        axes[1].legend(loc="upper left", bbox_to_anchor=(1, 1))

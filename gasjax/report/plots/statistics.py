"""Densities and Sobol indices."""

import numpy as np
from matplotlib.axes import Axes

from gasjax.network.display import Display, Scale
from gasjax.network.limits import KINDS
from gasjax.report.plots import style
from gasjax.report.views import require, view
from gasjax.report.words import extreme_of, percent
from gasjax.results.result import Result
from gasjax.results.study import Extreme, Study
from gasjax.results.sweep import Sweep

_MOST_BARS = 12


def density(
    result: Result, of: Extreme = "objective", id: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The density of the objective, or of an extreme over time with the part beyond its limit.

    `of` and `id` are those of `Study.density`: for instance `"pressure_min", "exit01"`.
    """
    seen = view(require(result, Study, Sweep))
    if not seen.varies(of, id):
        return style.nothing(style.axes(ax), "This does not vary, so it has no density.")
    ax, curve = style.axes(ax), seen.result.density(of, id)
    scale = seen.shown.of(of) if of in KINDS else _of_objective(seen.shown)
    x, y = scale(curve.index.to_numpy(), id), curve.to_numpy() * scale.size
    ax.plot(x, y, color=style.colour(0))
    ax.fill_between(x, y, color=style.colour(0), alpha=0.15, linewidth=0)
    constant = seen.limits[seen.limits["course"].isna()]  # no other is a bound on this extreme
    for limit in constant[(constant["id"] == id) & (constant["kind"] == of)].itertuples():
        value = scale(limit.value, id)
        line = ax.axvline(value, color=style.INK, linestyle="-.", linewidth=0.9)
        fine = np.union1d(x, np.clip(value, x[0], x[-1]))
        beyond = fine[KINDS[of].sign * (fine - value) >= 0]
        area = ax.fill_between(
            beyond, np.interp(beyond, x, y), color=style.colour(1), alpha=0.6, linewidth=0
        )
        broken = f"broken: {percent(limit.probability)}"
        style.legend(ax, [(line, f"limit, {scale.rounded(limit.value, id)}"), (area, broken)])
    inverse = "–" if scale.unit == "–" else f"1/{scale.difference.unit}"
    ax.set_xlabel(f"{_name(of, id)} [{scale.unit}]")
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=6)
    ax.set_ylim(bottom=0)
    style.values(ax, f"probability density [{inverse}]")
    return ax


def sobol(
    result: Result, of: Extreme = "objective", id: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """The share of the variance that each uncertainty causes, alone and with the others.

    `of` and `id` are those of `Study.sobol`.
    """
    study = require(result, Study)
    if not view(study).varies(of, id):
        return style.nothing(style.axes(ax), "This does not vary, so nothing causes it.")
    ax, indices = style.axes(ax), study.sobol(of, id)
    shown = 100 * indices.sort_values("total", ascending=False, kind="stable").head(_MOST_BARS)
    rows = np.arange(len(shown))
    first = ax.barh(rows - 0.19, shown["first"], 0.36, color=style.colour(5))
    total = ax.barh(rows + 0.19, shown["total"], 0.36, color=style.colour(0))
    for bars in (first, total):
        ax.bar_label(bars, fmt="%.1f", padding=3, fontsize="x-small")
    style.rows(ax, [style.text(name) for name in shown.index])
    if len(indices) > len(shown):
        ax.set_ylabel(f"the {len(shown)} largest of {len(indices)}")
    ax.set_xlim(0, 1.12 * shown["total"].max())
    ax.set_xlabel(f"share of the variance [%]\n{_name(of, id)}")
    style.legend(ax, [(first[0], "alone (first order)"), (total[0], "with others (total)")])
    return ax


def _of_objective(shown: Display) -> Scale:
    return shown.objective if shown.objective.unit else Scale("–")


def _name(of: Extreme, id: str | None) -> str:
    if of not in KINDS:
        return "objective"
    name = style.text(str(id))
    return extreme_of(of) + (" " if len(name) <= 10 else "\n") + name  # it must fit half a page

"""What the adaptation chose, and the errors that it left."""

from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.patches import Patch
from matplotlib.ticker import LogFormatter, MaxNLocator

from gasjax.network.case import clock_of
from gasjax.report.plots import style
from gasjax.report.views import require
from gasjax.results.simulation import Simulation
from gasjax.schema.arguments import one_of

MOST_ROWS = 40  # pipes that can be told apart by name
MODELS = ("algebraic (M3)", "semilinear (M2)", "Euler (M1)")  # as the dataset numbers them
_MODEL_COLOURS = ("#dbe9f4", "#56B4E9", "#08457e")
KINDS = {"space": "eta_x", "time": "eta_t", "model": "eta_m"}
_DECADES = 4  # of indicators below the largest that get a colour
_NO_PIPES = "The case has no pipes."


def models(result: Simulation, *, ax: Axes | None = None) -> Axes:
    """The model of each pipe in each window. Beyond 40 pipes, how many pipes have each model."""
    data = require(result, Simulation).dataset
    ax, chosen = style.axes(ax, figure_size(data.sizes["pipe"])), data["model"]
    if not chosen.size:
        return style.nothing(ax, _NO_PIPES)
    if data.sizes["pipe"] <= MOST_ROWS:
        _table(ax, result, chosen, cmap=ListedColormap(_MODEL_COLOURS), vmin=0, vmax=2)
    else:
        edges, below = _windows(ax, result), np.zeros(data.sizes["window"])
        for number, colour in enumerate(_MODEL_COLOURS):
            above = below + (chosen == number).sum("pipe").to_numpy()
            ax.stairs(above, edges, baseline=below, fill=True, color=colour)
            below = above
        ax.set(ylabel="pipes [count]", ylim=(0, data.sizes["pipe"]))
    style.legend(ax, [(Patch(color=c), n) for c, n in zip(_MODEL_COLOURS, MODELS, strict=True)])
    return ax


def mesh(result: Simulation, *, ax: Axes | None = None) -> Axes:
    """The cells of each pipe and their length. Beyond 40 pipes, against the pipe's length."""
    cells = require(result, Simulation).dataset["cells"].to_series()
    ax = style.axes(ax, figure_size(len(cells)))
    if cells.empty:
        return style.nothing(ax, _NO_PIPES)
    lengths = np.array([result.case.pipes[id].length for id in cells.index])
    if len(cells) > MOST_ROWS:
        ax.scatter(lengths, cells, 12, style.colour(0), alpha=0.5, linewidths=0, rasterized=True)
        ax.set(xscale="log", xlabel="length of the pipe [m]", ylim=(0, 1.1 * cells.max() + 0.5))
        style.values(ax, "cells [count]")
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
        return ax
    bars = ax.barh(range(len(cells)), cells, 0.7, color=style.colour(0))
    labels = [f"{dx / 1e3:.3g} km" if dx >= 999.5 else f"{dx:.3g} m" for dx in lengths / cells]
    ax.bar_label(bars, labels, padding=3, fontsize="x-small")
    style.rows(ax, [style.text(id) for id in cells.index])
    ax.set(xlabel="cells [count], with the length of each", xlim=(0, 1.15 * cells.max()))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def time_steps(result: Simulation, *, ax: Axes | None = None) -> Axes:
    """The length of the time steps over the horizon."""
    times = require(result, Simulation).dataset["time"].to_numpy()
    ax = style.axes(ax)
    if len(times) < 2:
        return style.nothing(ax, "A steady state has no time steps.")
    steps = np.diff(times)
    ax.stairs(steps, times / 3600, baseline=None, color=style.colour(0), linewidth=1.5)
    style.over_time(ax, times / 3600, clock_of(result.case))
    style.values(ax, "time step [s]")
    ax.set(yscale="log", ylim=(steps.min() / 2, steps.max() * 2))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    return ax


def indicators(
    result: Simulation,
    kind: Literal["all", "space", "time", "model"] = "all",
    *,
    ax: Axes | None = None,
) -> Axes:
    """The size of the objective's error indicators per pipe and window, for the 40 largest pipes.

    `kind` picks those of the mesh, of the time steps or of the model; `"all"` adds their sizes.
    """
    data = require(result, Simulation).dataset
    one_of("kind", kind, ("all", *KINDS))
    ax = style.axes(ax, figure_size(data.sizes["pipe"]))
    names = list(KINDS.values()) if kind == "all" else [KINDS[kind]]
    sizes = abs(data[names].to_dataarray()).sum("variable")
    if not sizes.any():
        return style.nothing(ax, "The indicators are all zero." if sizes.size else _NO_PIPES)
    if data.sizes["pipe"] > MOST_ROWS:
        sizes = sizes.isel(pipe=np.argsort(-sizes.sum("window").to_numpy())[:MOST_ROWS])
        ax.set_ylabel(f"the {MOST_ROWS} of {data.sizes['pipe']} pipes with the largest")
    top = float(sizes.max())
    floor = top / 10**_DECADES
    _table(ax, result, sizes.clip(min=floor), cmap="Oranges", norm=LogNorm(floor, top))
    symbols = " + ".join(f"|η{name[-1]}|" for name in names)
    style.scale(ax, ax.collections[-1], f"{symbols}, in the objective [–]", extend="min")
    return ax


def figure_size(pipes: int) -> tuple[float, float]:
    """Of a figure with a row for each pipe [in]."""
    return style.SIZE[0], max(3.0, 1 + 0.14 * min(pipes, MOST_ROWS))


def _windows(ax: Axes, result: Simulation) -> np.ndarray:
    """Set up the axis of time, and give the windows' edges on it."""
    edges = result.grid.windows / 3600
    style.over_time(ax, edges, clock_of(result.case))
    if edges[-1] and len(edges) <= 13 and not result.case.start:
        ax.set_xticks(edges, [f"{edge:.3g}" for edge in edges])
    return edges if edges[-1] else np.array([-1.0, 1.0])


def _table(ax: Axes, result: Simulation, values: xr.DataArray, **colours: Any) -> None:
    rows = np.arange(values.sizes["pipe"] + 1) - 0.5
    many = values.sizes["window"] > 50
    ax.pcolormesh(
        _windows(ax, result),
        rows,
        values.transpose("pipe", "window"),
        edgecolors="none" if many else "white",
        linewidth=0.5,
        rasterized=values.size > 300,
        **colours,
    )
    style.rows(ax, [style.text(id) for id in values["pipe"].to_numpy().tolist()])

"""Capacities and their gains on the map, and variants side by side."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from gasjax.network.display import Display
from gasjax.report.plots import layout, maps, style
from gasjax.report.views import require
from gasjax.results.capacity import Capacity
from gasjax.results.comparison import Comparison
from gasjax.results.result import Result


def capacity(result: Result, *, ax: Axes | None = None) -> Axes:
    """The network, with the flow that can be added at each node that was asked for."""
    table = require(result, Capacity).table
    case, scale = result.case, Display(result.case).flow
    ax = maps.network(case, ax=ax)
    flows = scale(table["flow_kg_s"].replace(np.inf, np.nan).dropna())
    z = layout.positions(case)[list(map(list(case.nodes).index, flows.index))]
    colours = ScalarMappable(Normalize(0, max(flows, default=0.0) or 1), colormaps["viridis"])
    faces = colours.to_rgba(flows.to_numpy(float))
    ax.scatter(z.real, z.imag, 110, faces, marker="s", edgecolors=style.INK, zorder=5)
    style.scale(ax, colours, f"flow that can be added [{scale.unit}]", shrink=0.8)
    return ax


def gains(result: Result, node: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The network, with the capacity that a kilometre of loop adds on each pipe.

    Args:
        result: Of `capacity`.
        node: At which it is added. By default each pipe has its largest gain at any.
        ax: Where to draw. A ring marks the stations whose power and the nodes whose limits count.
    """
    data = require(result, Capacity).dataset
    if node is not None:
        require(result, Capacity).gains(node)  # which refuses an unknown one
    case, scale = result.case, Display(result.case).flow
    best = (data["gain"] if node is None else data["gain"].sel(node=[node])).values.max(axis=0)
    keys = zip(data["measure_id"].values.tolist(), data["measure_kind"].values, strict=True)
    found = {key: gain for key, gain in zip(keys, best, strict=True) if gain > 0}
    ax, z = maps.network(case, ax=ax), layout.positions(case)
    paths = dict(zip(case.edges, layout.paths(case, z), strict=True))
    if loops := {id: scale(gain) for (id, kind), gain in found.items() if kind == "loop"}:
        colours = ScalarMappable(Normalize(0, max(loops.values())), colormaps["YlOrRd"])
        lines = [np.column_stack([paths[id].real, paths[id].imag]) for id in loops]
        painted = colours.to_rgba(np.array(list(loops.values())))
        ax.add_collection(LineCollection(lines, colors=painted, linewidths=5, zorder=0.9))
        style.scale(ax, colours, f"gain per km of loop [{scale.unit}]", shrink=0.8)
    nodes = dict(zip(case.nodes, z, strict=True))
    places = [
        paths[id].mean() if kind == "power" else nodes.get(id)
        for id, kind in found
        if kind != "loop"
    ]
    rings = np.array([place for place in places if place is not None], complex)
    ax.scatter(rings.real, rings.imag, 420, "none", edgecolors=style.COLOURS[1], linewidths=2)
    return ax


def differences(result: Comparison, quantity: str, *, ax: Axes) -> None:
    """Of a quantity that each variant has once, or at some nodes."""
    table: Any = result.table.query("quantity == @quantity and kind == ''")
    shown, others = Display(result.case), result.variants
    scale = {"cost": shown.objective, "capacity": shown.flow}.get(quantity)
    size, unit = (scale.size, scale.unit) if scale else (0.01, "%")
    ids, height, entries = list(table["id"].unique()), 0.8 / len(others), []
    for k, name in enumerate(others):
        own = table[table["variant"] == name].replace(np.inf, np.nan).dropna(subset="value")
        rows = np.array(list(map(ids.index, own["id"]))) - 0.4 + (k + 0.5) * height
        bars = ax.barh(rows, own["value"] / size, 0.9 * height, color=style.colour(k))
        entries += [(bar, style.text(name)) for bar in bars[:1]]
    style.rows(ax, list(map(style.text, ids)))
    ax.set_xlabel(quantity + f" [{unit}]".replace("$", r"\$") * bool(unit))
    ax.spines[["top", "right"]].set_visible(False)
    style.legend(ax, entries)

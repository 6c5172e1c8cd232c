"""A compressor's day on its map."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from gasjax.network.case import clock_of
from gasjax.network.maps import outline
from gasjax.report.plots import style
from gasjax.report.views import chosen, require
from gasjax.results.simulation import Simulation

_EDGES = {"surge": 1, "choke": 2, "lowest speed": 5, "highest speed": 0}  # their colours


def compressor_map(
    result: Simulation,
    compressor: str | None = None,
    machine: str | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The path of one machine on its map, coloured by time. By default of the first that runs.

    While it recycles, grey dots show the flow that its station passes on.
    """
    data, ax = require(result, Simulation).dataset, style.axes(ax)
    if "machine_id" not in data:
        return style.nothing(ax, "No compressor runs on a map.")
    owners, names = (data[f"machine_{key}"].values.tolist() for key in ("compressor", "id"))
    (id,) = chosen("compressor on a map", compressor, owners, owners[:1])
    places = {name: place for place, name in enumerate(names) if owners[place] == id}
    (name,) = chosen("running machine", machine, places, list(places)[:1])
    own = data.isel(machine=places[name])
    runs = own["machine_speed"].values > 0
    flow, head, recycled = (
        own[f"machine_{key}"].values[runs] for key in ("flow", "head", "recycled")
    )

    map = result.case.compressors[id].map
    assert map
    entries: list[tuple[Artist, str]] = []
    for edge, line in outline(map.machines[name], 1.2 * head.max(initial=1.0)).items():
        entries.append((ax.plot(*line, color=style.colour(_EDGES[edge]))[0], edge))
    if (round_ := recycled > 0).any():
        passed = ax.scatter((flow - recycled)[round_], head[round_], 6, style.GREY)
        entries.append((passed, "without recycling"))
    ax.plot(flow, head, color=style.GREY, linewidth=0.7)
    path = ax.scatter(flow, head, 14, np.asarray(data["time"])[runs] / 3600, zorder=3)
    bar = style.scale(ax, path, "time" if result.case.start else "time [h]")
    if result.case.start and result.case.horizon:
        ticks = style.clock_ticks(clock_of(result.case), 6)
        bar.set_ticks([time / 3600 for time, _ in ticks], labels=[label for _, label in ticks])
    ax.set_xlabel(f"flow at the suction of {style.text(id)}, {style.text(name)} [m³/s]")
    ax.set_xlim(left=0)
    style.values(ax, "head [kJ/kg]")
    style.legend(ax, entries)
    return ax

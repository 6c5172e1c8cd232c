"""The weight of the gas in a station whose ends differ in height.

gasjax's stations know no gravity, so pipes without friction take the climb. pandapipes weighs the
column at the mean of the densities at the two ends, and the risers are laid out to give that.
"""

import math

from gasjax.formats.importers.draft import Draft, Keys, place_of
from gasjax.physics.gas import GRAVITY

_LEVEL = 0.01  # [m] a column of this height weighs a millionth of its pressure


def add_risers(draft: Draft) -> None:
    """Lead pipes from the junctions to each station that is not level."""
    widest = max((pipe["diameter"] for pipe in draft.edges["pipes"].values()), default=0.1)
    stations = [
        s for table, edges in draft.edges.items() if table != "pipes" for s in edges.values()
    ]
    for station in stations:
        inlet, outlet = (draft.nodes[station[end]]["height"] for end in ("from", "to"))
        if station.keys().isdisjoint(
            ("outlet_pressure", "flow")
        ):  # a regulator makes up for the column
            for end, height in zip(("from", "to"), _heights(station, inlet, outlet), strict=True):
                station[end] = _riser(draft, station[end], height, widest)
        if "droop" in station and "droop_at" not in station:
            _refer_to_junction(
                station["droop"], draft.nodes[station["from"]]["height"] - inlet, draft.gas
            )


def _refer_to_junction(droop: list[float], climb: float, gas: Keys) -> None:
    """A curve is meant for the volume at the junction, and the gas expands up the riser."""
    energy = gas.get("z_offset", 1.0) * gas["gas_constant"] * gas["temperature"]
    # The bound only keeps absurd input from overflowing.
    share = math.exp(-GRAVITY * climb / max(energy, 1e4))
    droop[:] = [term * share**power for power, term in enumerate(droop, start=1)]


def _heights(station: Keys, inlet: float, outlet: float) -> tuple[float, float]:
    """Where a station's two ends are put, given the heights of its junctions."""
    if (ratio := station.get("ratio", 0)) >= 1:
        # On either side, a riser counts with the outlet's density, so it has to be shorter.
        return inlet, outlet - (outlet - inlet) * (1 + 1 / ratio) / 2
    if "pressure_jump" in station and "droop_at" not in station:  # STANET's stand at the bottom
        return (inlet + outlet) / 2, (inlet + outlet) / 2
    return min(inlet, outlet), min(inlet, outlet)


def _riser(draft: Draft, junction: str, height: float, diameter: float) -> str:
    """The node at a height above or below a junction.

    Parallel stations share it, since nothing would divide the flow between two risers.
    """
    height = round(height, 3)
    if (climb := abs(height - draft.nodes[junction]["height"])) < _LEVEL:
        return junction
    node = f"{junction}_at_{height + 0.0:.10g}m"
    if node not in draft.nodes:
        draft.nodes[node] = place_of(draft.nodes[junction]) | {"height": height}
        keys = {"length": math.ceil(climb), "diameter": diameter, "friction_factor": 0.0}
        draft.connect("pipes", f"riser_{node}", (junction, node), **keys)
        draft.assume(
            "where a station's ends differ in height, a pipe without friction carries the weight "
            "of the gas: {}",
            f"riser_{node}",
        )
    return node

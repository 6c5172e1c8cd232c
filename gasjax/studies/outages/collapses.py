"""A failure that ends in a collapse. It is run again with demand cut before it comes to that."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from gasjax.network.case import Case
from gasjax.schema.units import ATMOSPHERE

_LAST_FLOOR = 0.1  # of its pressure at the start: below that, no customer can take gas


def with_floors(case: Case, start: Float[np.ndarray, " node"]) -> Iterator[Case]:
    """Under every demand, and then under every suction too. `start` are the first pressures [Pa].

    A station that has lost its source empties its suction, unless it is capped there.
    """
    floors = np.maximum(_LAST_FLOOR * start, np.minimum(ATMOSPHERE, 0.99 * start))
    floor = dict(zip(case.nodes, floors.tolist(), strict=False))
    cuts = {
        id: {"curtail_below": floor[id]}
        for id, node in case.nodes.items()
        if node.demand and any(node.demand.values) and node.curtail_below is None
    }
    yield (case := case.replace(nodes=cuts))
    caps = {
        id: {"caps": {"inlet_pressure": floor[unit.start]}, "non_return": True}
        for id, unit in case.compressors.items()
        if unit.mode and not (unit.caps and unit.caps.inlet_pressure)
    }
    if caps:
        yield case.replace(compressors=caps)

"""Failures that end in a collapse. They are run again with demand cut before it comes to that."""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from gasjax.network.uncertainty import Outage
from gasjax.schema.units import ATMOSPHERE
from gasjax.studies.options import Options
from gasjax.studies.outages.batch import Fate, Setting, fates

_LAST_FLOOR = 0.1  # of its pressure at the start: below that, no customer can take gas
_NEAR_COLLAPSE = 10  # the slack on tolerances there; the unserved gas is then good to about 5 %
_UNTOUCHED = 0.9  # of the lowest pressure so far: a floor there has not yet acted


def with_unserved(
    setting: Setting,
    outages: Sequence[Outage],
    found: Sequence[Fate],
    start: Float[np.ndarray, " node"],
) -> list[Fate]:
    """`start` has the pressures at time 0 [Pa]."""
    floors = np.maximum(_LAST_FLOOR * start, np.minimum(ATMOSPHERE, 0.99 * start))
    floored = _with_floors(setting, floors)._replace(options=Options(slack=_NEAR_COLLAPSE))
    found = _counted(floored, outages, found)
    # A station that has lost its source empties its suction, unless it is capped there.
    caps = {
        id: {
            "caps": {"inlet_pressure": floors[list(setting.case.nodes).index(unit.start)]},
            "non_return": True,
        }
        for id, unit in setting.case.compressors.items()
        if unit.mode and not (unit.caps and unit.caps.inlet_pressure)
    }
    if caps and (left := [k for k, fate in enumerate(found) if math.isnan(fate.unserved)]):
        capped = floored._replace(case=floored.case.replace(compressors=caps))
        again = _counted(capped, [outages[k] for k in left], [found[k] for k in left])
        for k, fate in zip(left, again, strict=True):
            found[k] = fate
    return found


def _counted(setting: Setting, outages: Sequence[Outage], found: Sequence[Fate]) -> list[Fate]:
    """Gas may rush back into a drained part faster than sound, but by then the cuts are over."""
    return [
        fate._replace(
            unserved=math.nan if again.end < setting.time + one.duration else again.unserved
        )
        for one, fate, again in zip(outages, found, fates(setting, outages)[0], strict=True)
    ]


def with_exact_times(
    setting: Setting, outages: Sequence[Outage], found: Sequence[Fate]
) -> list[Fate]:
    """A run that fails has no error estimate, so its grid has not adapted to its violation."""
    found = list(found)
    early = [
        k
        for k, one in enumerate(outages)
        if found[k].limit and 0 < found[k].first - setting.time < one.duration
    ]
    if early:
        floors = _UNTOUCHED * np.min([found[k].lowest for k in early], axis=0)
        lasting = [outages[k]._replace(duration=math.inf) for k in early]
        for k, again in zip(early, fates(_with_floors(setting, floors), lasting)[0], strict=True):
            if again.limit and not again.end_node:
                found[k] = again._replace(
                    unserved=found[k].unserved, end=found[k].end, end_node=found[k].end_node
                )
    return found


def _with_floors(setting: Setting, floors: Float[np.ndarray, " node"]) -> Setting:
    changes = {
        id: {"curtail_below": floor}
        for (id, node), floor in zip(setting.case.nodes.items(), floors.tolist(), strict=True)
        if node.demand and any(node.demand.values) and node.curtail_below is None
    }
    return setting._replace(case=setting.case.replace(nodes=changes))

"""How finely the pressures of a network matter."""

from gasjax.network.checks.contents import Contents, connected_parts
from gasjax.schema.units import ATMOSPHERE

COARSEST = 2000.0  # [Pa] from 10 barg on
_SHARE, _LOWEST = 2e-3, 1000.0  # of the gauge pressure, which counts as at least this [Pa]


def resolutions(case: Contents) -> dict[str, float]:
    """The default tolerance on each node's pressure [Pa], which follows the level of its zone."""
    parting = [
        id
        for id, link in case.links.items()
        if link.lowers_to or (link.open and not any(link.open.values))
    ]
    zone, _ = connected_parts(case, set(parting))
    given = [(id, node.pressure) for id, node in case.nodes.items()]
    given += [(link.end, link.outlet_pressure) for link in case.links.values()]
    levels: dict[int, float] = {}
    for id, series in given:
        if series:
            level = abs(max(series.values) - ATMOSPHERE)
            levels[zone[id]] = max(levels.get(zone[id], _LOWEST), level)
    return {id: min(_SHARE * levels.get(zone[id], 1e30), COARSEST) for id in case.nodes}

"""What every search for set points has to know: which move together, and what they achieve."""

from collections.abc import Hashable

import numpy as np
from jaxtyping import Float

from gasjax.network.case import Case, edge_ids, settings_of
from gasjax.solver.solution import Solution


def place_of(case: Case, id: str) -> Hashable:
    """Set points with the same place move together: those of parallel units that have the same,
    unless that is a flow. Units whose caps let them lead and lag keep their own."""
    unit = case.compressors.get(id)
    return (unit.start, unit.end, unit.mode, unit.set_point) if unit and not unit.flow else id


def achieved(case: Case, id: str, solution: Solution) -> Float[np.ndarray, " time"]:
    """The history of what a set point asks for."""
    setting, nodes = settings_of(case)[id], list(case.nodes)
    if setting.key == "flow":
        return np.asarray(solution.flow[:, edge_ids(case).index(id)])
    if setting.key in ("supply", "gas"):  # it is always met, unless the source has failed
        return np.full(len(solution.times), np.inf)
    held = np.asarray(solution.pressure[:, nodes.index(setting.node)])
    if setting.key in ("pressure", "outlet_pressure"):
        return held
    inlet = solution.pressure[:, nodes.index(case.compressors[id].start)]
    return held / inlet if setting.key == "ratio" else held - inlet

"""A pressure reference for each part of a network whose files give flows only."""

import math
from collections.abc import Mapping
from functools import partial

from gasjax.errors import InputError
from gasjax.formats.importers.draft import Draft
from gasjax.formats.importers.estimate import estimate
from gasjax.network.case import Case
from gasjax.network.gas_range import highest_pressure
from gasjax.schema.faults import listed, quoted
from gasjax.schema.units import PRESSURE, show

_UNBOUNDED = 60e5  # [Pa] the choice where a node has no usable bound
_HIGHEST = 150e5  # [Pa] above any onshore pipeline


def add_references(draft: Draft, supply: Mapping[str, float]) -> None:
    """Hold the largest supply of each part that has no given pressure at its upper bound.

    Args:
        supply: The nodes that may feed the network, with their flows in any one unit.
    """
    draft.remove_lone_nodes()
    chosen, upper = {}, draft.upper_bounds
    for part in draft.parts():
        if not any("pressure" in draft.nodes[name] for name in part):
            if not any(map(supply.__contains__, part)) and (
                served := [*filter(draft.has_flow, part)]
            ):
                raise InputError(
                    f"{draft.files[0]}: no source reaches {listed(served)}; connect one, open a "
                    "valve on the way, or take that demand out"
                )
            node = max(part, key=lambda name: supply.get(name, -math.inf))
            bounded = 0 < upper.get(node, 0) <= _HIGHEST
            draft.nodes[node].pop("supply", None)
            draft.nodes[node].pop("demand", None)
            draft.nodes[node]["pressure"] = upper[node] if bounded else _UNBOUNDED
            role = "the largest supply" if supply.get(node, 0) > 0 else "the first candidate"
            chosen[node] = part, role, "its upper bound" if bounded else "a guess"
    draft.references += chosen
    if chosen:
        draft.revisions.append(partial(_raised, draft, chosen))


def _raised(draft: Draft, chosen: dict[str, tuple[list[str], str, str]], case: Case) -> Case:
    """Raise each reference that is too low to carry the flows past the idle compressors."""
    squares, changes = estimate(case).squares, {}
    ceiling = min(_HIGHEST, highest_pressure(case.gas, case.gases))
    for node, (part, role, origin) in chosen.items():
        pressure = math.sqrt(squares[node])
        fall = squares[node] - min(squares[name] for name in part)
        enough = 1e5 * math.ceil(math.sqrt(fall / 0.75) / 1e5)  # the lowest keeps half of it
        why = origin
        if fall > 0.9 * pressure**2:
            why = f"{origin}; the flows probably need running compressors"
            if enough <= ceiling:
                why = f"{origin}, {show(pressure, PRESSURE)}, is too low with idle compressors"
                pressure = enough
                changes[node] = {"pressure": pressure}
        of = " of its part" if len(chosen) > 1 else ""
        draft.assumptions.append(
            f"no pressure is given, so {quoted(node)}, {role}{of}, is held at "
            f"{show(pressure, PRESSURE)} ({why}); its flow balances the others"
        )
        draft.unsettled.append(draft.assumptions[-1])
    return case.replace(nodes=changes) if changes else case

"""The disruptions of a GasTranSim case, as full-bore ruptures."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gasjax.formats.importers.draft import Draft, Keys
from gasjax.formats.importers.lanl import Scales
from gasjax.formats.importers.records import Record, read_json
from gasjax.network.case import Case
from gasjax.schema.faults import listed, quoted
from gasjax.schema.units import ATMOSPHERE, BAR

_COLUMNS = "node_id", "rupture_time", "rupture_pressure"
# GasTranSim's examples carry these tables, and its results show none of them.
_INERT = "node_disruptions", "pipe_disruptions"
_FLOOR = 2 * BAR  # a customer at the break gets nothing below this; a higher pressure is no air's


def add_ruptures(draft: Draft, path: Path, scales: Scales, start: float, is_named: bool) -> None:
    """`start` is the initial time [s]. Only a file that `is_named` gives its inert tables."""
    file = Record(str(path), Record(str(path), read_json(path)).get("disruption", {}))
    if unknown := [key for key in file.unread() if key not in (*_COLUMNS, *_INERT)]:
        raise file.fault(f"{listed(unknown)} cannot be imported; take it out")
    leaks: dict[str, Keys] = {}
    for row in _rows(draft, file, is_named):
        time = row.number(row.spelling("rupture_time", "disrupt_time")) - start
        place = (
            _along_pipe(draft, row, scales) if "pipe_id" in row else _at_node(draft, row, scales)
        )
        leaks[f"rupture_{len(leaks) + 1}"] = place | {"open": [(max(time, 0.0), True)]}
    if not is_named and (not leaks or any(table in file for table in _INERT)):
        what = "tables that GasTranSim does not act on; to import them as ruptures, name it too"
        draft.left_out.append(f"{path.name}: {what}")
    if leaks:
        draft.assumptions.append(
            "a disruption is a full-bore rupture, at which the pipes choke, and any demand is cut"
        )
        draft.revisions.append(lambda case: _with_leaks(case, leaks))


def _rows(draft: Draft, file: Record, with_inert: bool) -> Iterator[Record]:
    columns: list[Any] = [file.get(key, []) for key in _COLUMNS]
    if not all(isinstance(one, list) and len(one) == len(columns[0]) for one in columns):
        raise file.fault(f"{listed(_COLUMNS)} must be lists of the same length")
    rows = [dict(zip(_COLUMNS, own, strict=True)) for own in zip(*columns, strict=True)]
    for table in _INERT if with_inert else ():
        entries = Record(f"{file.where}: {table}", file.get(table, {}))
        rows += map(entries.get, entries.unread())
    return (draft.record("the disruptions", file.where, fields) for fields in rows)


def _along_pipe(draft: Draft, row: Record, scales: Scales) -> Keys:
    if not (pipe := draft.edges["pipes"].get(id := row.id("pipe_id"))):
        raise row.fault(f"names the unknown pipe {quoted(id)}")
    position = row.number("distance") * scales.length
    return {"pipe": id, "position": position, "diameter": pipe["diameter"]}


def _at_node(draft: Draft, row: Record, scales: Scales) -> Keys:
    if (id := row.id("node_id")) not in draft.nodes:
        raise row.fault(f"names the unknown node {quoted(id)}")
    if row.number("rupture_pressure", ATMOSPHERE / scales.pressure) * scales.pressure > _FLOOR:
        raise row.fault(
            f'the "rupture_pressure" at {quoted(id)} is not the air\'s; take it out, and give '
            "the new case a hole in [leaks]"
        )
    pipes = draft.edges["pipes"].values()
    bores = [pipe["diameter"] for pipe in pipes if id in (pipe["from"], pipe["to"])]
    if "pressure" in draft.nodes[id] or not bores:
        raise row.fault(f"{quoted(id)} has a given pressure or no pipe, so nothing can break there")
    return {"node": id, "diameter": max(bores)}


def _with_leaks(case: Case, leaks: dict[str, Keys]) -> Case:
    nodes = (leak["node"] for leak in leaks.values() if "node" in leak)
    floors = {id: {"curtail_below": _FLOOR} for id in nodes if case.nodes[id].demand}
    # The case has rounded the bores.
    widths = {
        id: leak | {"diameter": float(f"{leak['diameter']:.12g}")} for id, leak in leaks.items()
    }
    return case.replace(leaks=widths, nodes=floors)

"""GasTranSim's initial conditions, as the state that a case starts from."""

from pathlib import Path
from typing import Any

import numpy as np

from gasjax.formats.importers import lanl
from gasjax.formats.importers.draft import Draft
from gasjax.formats.importers.records import Record, number, read_json
from gasjax.network.case import Case
from gasjax.schema.faults import listed, quoted

Profile = list[float]  # at equal distances from a pipe's start to its end


def with_start(draft: Draft, path: Path, scales: lanl.Scales, case: Case) -> Case:
    """The case with the state of an ic.json."""
    file = Record(str(path), read_json(path))
    if not file.unread():
        draft.left_out.append(f"{path.name}: it is empty")
        return case
    given = _table(file, "nodal_pressure", list(case.nodes))
    nodes = {id: given.number(id) * scales.pressure for id in case.nodes}
    given = _table(file, "pipe_flow", list(case.pipes))
    flows = {id: _profile(given, id, scales.flow) for id in case.pipes}
    given = _table(file, "pipe_pressure", [])
    pressures = {
        id: _profile(given, id, scales.pressure) if id in given else [nodes[p.start], nodes[p.end]]
        for id, p in case.pipes.items()
    }
    draft.assumptions.append(
        f"the run starts from {path.name}; drop [initial] to start from the steady state"
    )
    state = {"nodes": nodes, "pressures": pressures, "flows": flows | _station_flows(case, flows)}
    return case.replace(initial={"source": path.name, **state})


def _table(file: Record, name: str, needed: list[str]) -> Record:
    key = file.spelling(f"initial_{name}", name)
    table = Record(f"{file.where}: {key}", file.get(key, {}))
    if missing := [id for id in needed if id not in table]:
        raise table.fault(f"lacks {listed(missing)}; add it, or move this file out of the folder")
    return table


def _profile(table: Record, id: str, scale: float) -> Profile:
    """From one number, or from values by distance."""
    if not isinstance(entry := table.get(id), dict):
        return [table.number(id) * scale] * 2
    where = f"{table.where} {quoted(id)}"
    columns: list[Any] = [Record(where, entry).get(key) for key in ("distance", "value")]
    if not all(isinstance(one, list) and len(one) == len(columns[0]) > 1 for one in columns):
        raise table.fault(f'"distance" and "value" of {quoted(id)} must be lists of one length')
    places, values = np.array(
        sorted(zip(*([number(x, where) for x in one] for one in columns), strict=True))
    ).T
    even = np.allclose(np.diff(places, 2), 0, atol=1e-9 * places[-1])
    along = np.linspace(places[0], places[-1], len(places) * (1 if even else 16))
    return (scale * np.interp(along, places, values)).tolist()


def _station_flows(case: Case, pipes: dict[str, Profile]) -> dict[str, Profile]:
    """Those that best balance the pipes' flows at the nodes without a given pressure."""
    stations = [id for id in case.edges if id not in pipes]
    row = {id: index for index, id in enumerate(case.nodes)}
    lacking, arriving = np.zeros(len(row)), np.zeros((len(row), len(stations)))
    for id, node in case.nodes.items():
        flows = (series.at(0.0) if series else 0.0 for series in (node.demand, node.supply))
        lacking[row[id]] = np.subtract(*flows)
    for id, pipe in case.pipes.items():
        lacking[[row[pipe.start], row[pipe.end]]] += pipes[id][0], -pipes[id][-1]
    for column, edge in enumerate(map(case.edges.__getitem__, stations)):
        arriving[[row[edge.start], row[edge.end]], column] = -1, 1
    free = [not node.pressure for node in case.nodes.values()]
    found = np.linalg.lstsq(arriving[free], lacking[free], rcond=None)[0]
    return {id: [round(flow, 9)] * 2 for id, flow in zip(stations, found.tolist(), strict=True)}

"""From the rows of a register to the nodes and edges of a draft."""

from collections.abc import Mapping
from typing import Any

import networkx as nx

from gasjax.errors import InputError
from gasjax.formats.importers.draft import Draft, Keys, place_of
from gasjax.formats.importers.register.bores import bore_of
from gasjax.formats.importers.register.columns import OF_NODES, OF_TABLES, in_si
from gasjax.formats.sheets.register import folded
from gasjax.schema import units
from gasjax.schema.faults import listed, quoted

ROUGHNESS = "0.05 mm"  # of steel that has been in service
_KINDS = {name[:-1]: name for name in OF_TABLES} | {"regulator": "control_valves"}
_KINDS |= {"compressor_station": "compressors", "pipeline": "pipes"}
_GIVEN = {"pressure", "demand", "supply"}
_BORES = {"diameter", "outer_diameter", "nominal_size"}
_OF_A_PIPE = _BORES | {"wall", "sdr", "parallel_diameter", "compressor", "regulator"}
_OF_A_PIPE |= {"pressure_min", "pressure_max"}  # which hold at its ends
_OF_PLACE = {"id", "kind", "from", "to", "longitude", "latitude", "x", "y", "height"}


def table_for(kind: object) -> str | None:
    """That of a case, for a word such as "Control valve"."""
    return _KINDS.get(folded(str(kind)).removesuffix("s"))


class Elements:
    def __init__(self, draft: Draft, defaults: Mapping[str, Any]) -> None:
        self.draft, self._defaults = draft, defaults
        self._ids: set[str] = set()

    def node(self, id: str, keys: Keys) -> None:
        """Several tables may speak of one node, but not of the same key."""
        node = self.draft.nodes.setdefault(id, {})
        for key, value in keys.items():
            if key in ("demand", "supply") and not units.parse(value, units.FLOW).number:
                self.draft.consumers += [id] * (key == "demand")
            elif key in OF_NODES and key not in ("id", "longitude", "latitude"):
                value = in_si(keys, key) if key == "height" else value
                if key in node and (node[key] != value or key in ("demand", "supply")):
                    raise InputError(
                        f"{quoted(id)} has a {quoted(key)} already; keep one row for it, or "
                        "choose rows with --where"
                    )
                node[key] = value
            elif key not in _OF_PLACE:
                self.draft.drop(f"{quoted(key)} of {{}}, which no node has", id)

    def edge(self, table: str, id: str, ends: tuple[str, str], keys: Keys) -> None:
        if id in self._ids:
            raise InputError(
                f"the id {quoted(id)} comes twice; rename one, or choose the rows that count, "
                'as with --where status="in service"'
            )
        self._ids.add(id)
        for end in ends:
            self.draft.nodes.setdefault(end, {})
        keys = self._with_defaults(table, keys)
        if table == "pipes":
            self._pipe(id, ends, keys)
            return
        own = {key: keys[key] for key in keys if key in OF_TABLES[table]}
        for key in sorted(keys.keys() - own.keys() - _OF_PLACE - {"route"}):
            self.draft.drop(f"{quoted(key)} of {{}}, which no {table[:-1]} has", id)
        self._station(table, id, ends, own)

    def complete_nodes(self) -> None:
        """Nodes take the defaults, and without a height that of the nearest with one."""
        nodes, graph = self.draft.nodes, nx.Graph()
        for edges in self.draft.edges.values():
            graph.add_edges_from((one["from"], one["to"], one) for one in edges.values())
        defaults = {key: value for key, value in self._defaults.items() if key in OF_NODES}
        for node in nodes.values():
            for key, value in defaults.items():
                if key not in _GIVEN or node.keys().isdisjoint(_GIVEN):
                    node.setdefault(key, in_si(defaults, key) if key == "height" else value)
        known = [id for id in graph if "height" in nodes[id]]
        cells = nx.voronoi_cells(graph, known, "length") if known else {}
        nearest = {other: id for id in known for other in cells[id] - {id}}
        for id in filter(nearest.__contains__, nodes):
            nodes[id]["height"] = nodes[nearest[id]]["height"]
            self.draft.assume("without a height, {} has that of the nearest node", id)

    def _with_defaults(self, table: str, keys: Keys) -> Keys:
        """A default does not overrule another way to say the same."""
        rivals = (_BORES, {"roughness", "friction_factor"}, {"wall", "sdr"})
        said = {key for own in rivals if own & keys.keys() for key in own}
        known = {*OF_TABLES[table], *(_BORES | {"wall", "sdr"} if table == "pipes" else ())}
        return {k: v for k, v in self._defaults.items() if k in known - said} | keys

    def _pipe(self, id: str, ends: tuple[str, str], keys: Keys) -> None:
        bore, is_standard = bore_of(keys)
        length = keys["length"] if type(keys.get("length")) is float else in_si(keys, "length")
        for key, value in (("length", length), ("diameter", bore)):
            if value is None:
                raise InputError(
                    f"the pipe {quoted(id)} has no {key}; fill it in, or name its column, as with "
                    f'--column {key}="HEADING [m]", or give a "kind" to what is no pipe'
                )
        if length < 0:
            raise InputError(f"the pipe {quoted(id)} has a length below zero; correct it")
        if is_standard:
            self.draft.assume("the standard wall of a steel pipe (ASME B36.10) for {}", id)
        own = {key: keys[key] for key in keys if key in (*OF_TABLES["pipes"], "route")}
        if not own.keys() & {"roughness", "friction_factor"}:
            own["roughness"] = ROUGHNESS
            self.draft.assume(f"a roughness of {ROUGHNESS} for {{}}", id)
        unused = keys.keys() - own.keys() - _OF_PLACE - _OF_A_PIPE
        for flag in filter(keys.get, ("compressor", "regulator")):
            table, between = _KINDS[flag], f"{id} {flag} outlet"
            self.draft.nodes[between] = place_of(self.draft.nodes[ends[0]])
            station = {key: keys[key] for key in keys if key in OF_TABLES[table]}
            self._station(table, f"{id} {flag}", (ends[0], between), station)
            ends, unused = (between, ends[1]), unused - station.keys()
        for key in sorted(unused):
            self.draft.drop(f"{quoted(key)} of {{}}, which no pipe has", id)
        for key, tightest in (("pressure_min", max), ("pressure_max", min)):
            for node in (self.draft.nodes[end] for end in ends if key in keys):
                bounds = [str(own[key]) for own in (keys, node) if key in own]
                node[key] = tightest(
                    bounds, key=lambda one: units.parse(one, units.PRESSURE).number
                )
        self.draft.connect("pipes", id, ends, **own | {"length": length, "diameter": bore})
        if length and (second := in_si(keys, "parallel_diameter")):
            beside = own | {"length": length, "diameter": second}
            self.draft.connect("pipes", f"{id} parallel", ends, **beside)

    def _station(self, table: str, id: str, ends: tuple[str, str], keys: Keys) -> None:
        if not keys.keys() & {"pressure_jump", "ratio", "outlet_pressure", "flow"}:
            idle = {"compressors": "bypassed", "control_valves": "fully open"}
            if table in idle:
                self.draft.assume(f"without a set point, {{}} is {idle[table]}", id)
        self.draft.connect(table, id, ends, **keys)


def kind_in(keys: Keys, of_file: str | None) -> str:
    """The table of an edge. Other words in a column of types, such as "steel", are a pipe's."""
    table = table_for(keys.get("kind")) or of_file
    if not table and not keys.keys() & {*_BORES, "length"}:
        raise InputError(
            'has no length or diameter; name their columns, as with --column length="LEN [km]", '
            f'or give it a "kind", of {listed(_KINDS, 12)}'
        )
    return table or "pipes"

"""From lines and points on a map to nodes and edges."""

from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from gasjax.errors import InputError
from gasjax.formats.importers.draft import Keys, place_of
from gasjax.formats.importers.register.columns import Row, in_si
from gasjax.formats.importers.register.elements import Elements, table_for
from gasjax.formats.importers.register.layers import Points
from gasjax.formats.importers.register.topology import Gap, Piece, Topology
from gasjax.schema.faults import about, listed, quoted
from gasjax.schema.units import LENGTH, show

_NEAR_MISS, _LEAST_MISS = 20, 5.0  # times the distance that joins; and at least [m]
_MOST_TOLD = 12
_DIGITS = 8  # of a degree: a millimetre


class Feature(NamedTuple):
    id: str
    row: Row
    parts: list[Points]


class Map:
    """Lines that name both their ends keep them. The others are joined where they meet."""

    def __init__(self, elements: Elements, lines: list[Feature], points: list[Feature]) -> None:
        self._elements, self._draft = elements, elements.draft
        self._named = [one for one in lines if {"from", "to"} <= one.row.keys.keys()]
        self._lines = [one for one in lines if not {"from", "to"} <= one.row.keys.keys()]
        self._points, self._names = points, dict[int, str]()
        self._owners = [one.id for one in self._lines for _ in one.parts]
        self._topology: Topology | None = None

    def add(self, within: float) -> None:
        """Put all into the draft. Ends are joined `within` this distance [m]."""
        for point in self._points:
            with about(point.row.place):
                if len(point.parts) > 1:
                    raise InputError("has several points; make a feature of each")
                is_station = table_for(point.row.keys.get("kind"))
                self._elements.node(point.id, {} if is_station else point.row.keys)
            self._place(point.id, point.parts[0][0])
        for line in self._named:
            path, ends = np.vstack(line.parts), (line.row.keys["from"], line.row.keys["to"])
            self._add(
                line, [Piece(0, 1, own) for own in line.parts], ends, self._turned(path, ends)
            )
        if self._lines:
            self._join(within)
        for point in self._points:
            if table := table_for(point.row.keys.get("kind")):
                with about(point.row.place):
                    self._insert(table, point)

    def gap_from(self, nodes: list[str]) -> str:
        """How near an island comes to the other lines."""
        own, topology = set(nodes), self._topology
        junctions = [number for number, id in self._names.items() if id in own]
        if not (topology and junctions):
            return ""
        others = np.flatnonzero(~np.isin(topology.ends[:, 0], junctions)).tolist()
        return self._told(topology.gap(junctions, others)) if others else ""

    def _join(self, within: float) -> None:
        paths = [path for one in self._lines for path in one.parts]
        self._topology = topology = Topology(paths, [one.parts[0] for one in self._points], within)
        self._name(topology)
        numbers = iter(range(len(paths)))
        for line in self._lines:
            pieces = [piece for _ in line.parts for piece in topology.pieces(next(numbers))]
            for piece in pieces:
                self._place(self._names[piece.start], piece.points[0])
                self._place(self._names[piece.end], piece.points[-1])
            self._add(line, pieces)
        notes, distance = self._draft.assumptions, show(within, LENGTH)
        notes.append(
            f"lines are joined within {distance} (--snap); the widest gap that was closed is "
            f"{topology.moved.max():.2g} m, and {sum(map(len, topology.tees))} tees split a line"
        )
        if misses := sorted(topology.near_misses(max(_NEAR_MISS * within, _LEAST_MISS))):
            told = "; ".join(map(self._told, misses[:_MOST_TOLD]))
            more = f"; and {len(misses) - _MOST_TOLD} more" * (len(misses) > _MOST_TOLD)
            notes.append(f"near misses are not joined: {told}{more}")

    def _name(self, topology: Topology) -> None:
        """A junction has the id of its point, or one that a line gives it, or else a new one."""
        self._names |= {number: point.id for number, point in enumerate(self._points)}
        first = 0
        for line in self._lines:
            last = first + len(line.parts) - 1
            for key, junction in (
                ("from", topology.ends[first, 0]),
                ("to", topology.ends[last, 1]),
            ):
                if key in line.row.keys:
                    self._names.setdefault(int(junction), line.row.keys[key])
            first = last + 1
        taken = {*self._draft.nodes, *self._names.values()}
        new: Iterator[str] = (id for k in count(1) if (id := f"n{k}") not in taken)
        for junction in topology.junctions.tolist():
            if junction not in self._names:
                self._names[junction] = next(new)

    def _add(
        self, line: Feature, pieces: list[Piece], ends: tuple | None = None, path: Any = None
    ) -> None:
        """With `ends`, as one edge along a `path`. A stated length is shared among the pieces."""
        keys, lengths = line.row.keys, np.array([piece.length for piece in pieces])
        with about(line.row.place):
            table = table_for(keys.get("kind")) or "pipes"
            if table != "pipes" and len(pieces) > 1 and not ends:
                raise InputError(f"the {table[:-1]} {quoted(line.id)} is met on its way; redraw it")
            total = in_si(keys, "length") if "length" in keys else lengths.sum()
            if ends:
                for end, place in zip(ends, path[[0, -1]], strict=True):
                    self._place(end, place)
                parts = [(line.id, ends, path, 1.0)]
            else:
                shares = lengths / lengths.sum() if lengths.any() else np.ones(len(pieces))
                parts = [
                    (
                        f"{line.id}.{number}" if len(pieces) > 1 else line.id,
                        (self._names[piece.start], self._names[piece.end]),
                        *(piece.points, share),
                    )
                    for number, (piece, share) in enumerate(zip(pieces, shares, strict=True), 1)
                ]
            for id, own, points, share in parts:
                shape: Keys = {"length": float(total * share)} if table == "pipes" else {}
                if len(points) > 2:
                    shape["route"] = points[1:-1, :2].round(_DIGITS).tolist()
                if "loss_coefficient" in keys:
                    shape["loss_coefficient"] = float(keys["loss_coefficient"] * share)
                self._elements.edge(table, id, own, keys | shape)

    def _turned(self, path: Points, ends: tuple[str, str]) -> Points:
        """A line may be drawn against its own "from" and "to"."""
        nodes = [self._draft.nodes.get(end, {}) for end in ends]
        places = np.array([[node.get(axis, np.nan) for axis in "xy"] for node in nodes])
        ahead, back = (
            np.nansum((own[:, :2] - places) ** 2) for own in (path[[0, -1]], path[[-1, 0]])
        )
        return path[::-1] if back < ahead else path

    def _place(self, id: str, place: np.ndarray) -> None:
        node = self._draft.nodes.setdefault(id, {})
        node.setdefault("x", round(float(place[0]), _DIGITS))
        node.setdefault("y", round(float(place[1]), _DIGITS))
        if np.isfinite(place[2]) and place[2] and "height" not in node:
            node["height"] = float(place[2])
            self._draft.assume("the third coordinate of {} is its height in metres", id)

    def _insert(self, table: str, point: Feature) -> None:
        """A station that is drawn as a point passes gas the way that its two lines are drawn."""
        edges = [edge for own in self._draft.edges.values() for edge in own.values()]
        into, out = ([one for one in edges if one[end] == point.id] for end in ("to", "from"))
        if table == "valves" and len(into + out) == 2:
            into, out = (into + out)[:1], (into + out)[1:]
        if not (into and out):
            raise InputError(
                f"{listed([point.id])} needs a line that ends at it and one that begins there, "
                'drawn the way that the gas flows; or give it a "from" and a "to" in a table'
            )
        self._draft.nodes[outlet := f"{point.id} outlet"] = place_of(self._draft.nodes[point.id])
        for edge in out:
            edge["from" if edge["from"] == point.id else "to"] = outlet
        self._elements.edge(table, point.id, (point.id, outlet), point.row.keys)
        self._draft.assume("gas passes {} the way that its lines are drawn", point.id)

    def _told(self, gap: Gap) -> str:
        assert self._topology
        east, north = self._topology.places[gap.junction, :2]
        return (
            f"{quoted(self._names[gap.junction])} at {north:.6f}, {east:.6f} is "
            f"{gap.size:,.{2 * (gap.size < 10)}f} m from {quoted(self._owners[gap.line])}"
        )

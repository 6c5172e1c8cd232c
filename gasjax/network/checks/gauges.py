"""Pressures that could be gauge or absolute, and heights that were forgotten."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from gasjax.network.checks.contents import Contents, connected_parts
from gasjax.network.elements import Node
from gasjax.schema import units
from gasjax.schema.faults import listed, place, quoted
from gasjax.schema.series import Series, statement_of
from gasjax.schema.table import Table, keys_of
from gasjax.schema.units import PRESSURE, Basis
from gasjax.schema.values import LOW_PRESSURE

THIN = 0.8 * units.BAR  # the atmosphere at 2000 m
# [m] The least errors of a height that count. 10 m change what a gauge reads by 1.2 mbar, and 50 m
# of gas weigh 0.4 % of its pressure.
_FOR_A_GAUGE, _FOR_THE_GAS = 10.0, 50.0


class _Pressure(NamedTuple):
    """A key that holds the pressure at a place, as opposed to a difference."""

    where: str
    values: tuple[float, ...]  # [Pa]
    spellings: tuple[str, ...]  # none for numbers in SI

    @property
    def gauge(self) -> list[str]:
        return [
            one for one in self.spellings if units.find_unit(one, PRESSURE).basis == Basis.GAUGE
        ]

    @property
    def unmarked(self) -> list[str]:
        """Its units that say neither gauge nor absolute."""
        return [u for u in self.spellings if u not in self.gauge and not units.says_absolute(u)]


class _Sunk(NamedTuple):
    """Joined nodes without a height or a given pressure, which so lie at 0 m amid high ones."""

    ids: list[str]
    neighbour: str  # the one that is nearest to 0 m
    height: float  # of that [m]
    only_junctions: bool
    at_station: bool  # an edge without length joins them to a high node

    def __str__(self) -> str:
        height = units.show(self.height, units.HEIGHT)
        return f"{listed(self.ids)} has no height, though {quoted(self.neighbour)} lies at {height}"


def gauge_faults(case: Contents) -> Iterator[str]:
    pressures = list(_pressures(case))
    gauge = next((one for one in pressures if one.gauge), None)
    for one in pressures:
        if (one.unmarked or not one.spellings) and 0 < max(one.values) < THIN:
            problem = (
                f"{units.show(max(one.values), PRESSURE)} absolute is far below the atmosphere"
            )
            in_python = "numbers in Python are in Pa, so " * (not one.spellings)
            yield f"{one.where}: {problem}; {in_python}{_remedy(one)}"
        elif gauge and one.unmarked and min(one.values) < LOW_PRESSURE:
            yield (
                f"{one.where}: {quoted(one.unmarked[0])} could be gauge or absolute, since "
                f"{gauge.where} is in {quoted(gauge.gauge[0])}; {_remedy(one)}"
            )
    reads_air = bool(gauge) and case.atmosphere == "by-height"
    is_low = any(one.gauge and min(one.values) < LOW_PRESSURE for one in pressures)
    for group in _sunk(case):
        in_the_way = group.only_junctions and abs(group.height) > _FOR_THE_GAS
        if (reads_air and is_low) or (in_the_way and (reads_air or group.at_station)):
            yield f'nodes: {group}; add its "height", even if that is "0 m"'


def height_notes(case: Contents) -> Iterator[str]:
    for group in _sunk(case):
        if abs(group.height) > _FOR_THE_GAS:
            yield f"{group}; it is taken to lie at 0 m"


def _remedy(pressure: _Pressure) -> str:
    unit = next(iter(pressure.unmarked), "bar")
    unit = unit if f"{unit}g" in PRESSURE.units else "bar"
    return f'write "{unit}g" for gauge, or "{unit}a" for absolute'


def _pressures(case: Contents) -> Iterator[_Pressure]:
    for where, table in _tables(case):
        for key in _pressure_keys(type(table)):
            if (value := getattr(table, key)) is not None:
                yield _pressure(f"{where}.{key}", value)
    for index, control in enumerate(case.controls, start=1):
        for key in ("min", "max"):  # their kind is that of the set point
            stated = statement_of(value := getattr(control, key))
            if stated and stated.units[0] in PRESSURE.units:
                yield _pressure(f"optimize.controls[{index}].{key}", value)


def _tables(case: Contents) -> Iterator[tuple[str, Table]]:
    yield from ((place("nodes", id), n) for id, n in case.nodes.items() if n.model_fields_set)
    for name in ("compressors", "control_valves"):
        for id, station in case.edge_tables[name].items():
            yield place(name, id), station
            if caps := getattr(station, "caps", None):
                yield f"{place(name, id)}.caps", caps
    for index, rule in enumerate(case.rules, start=1):
        parts = {key: getattr(rule, key) for key in ("when", "until", "then")}
        yield from ((f"rules[{index}].{key}", own) for key, own in parts.items() if own)


@cache
def _pressure_keys(table: type[Table]) -> list[str]:
    keys = keys_of(table).items()
    return [name for name, key in keys if key.quantity and key.quantity.kind is PRESSURE]


def _pressure(where: str, value: Series | float) -> _Pressure:
    stated = statement_of(value)
    values = value.values if isinstance(value, Series) else (value,)
    return _Pressure(where, values, stated.units if stated else ())


def _is_placed(node: Node) -> bool:
    return "height" in node.model_fields_set


def _sunk(case: Contents) -> Iterator[_Sunk]:
    """A given pressure without a height is none of them: the others may count from it."""
    nodes = case.nodes
    if not any(node.height for node in nodes.values()):
        return
    links = case.links.items()
    rim = {
        id: one for id, one in links if _is_placed(nodes[one.start]) or _is_placed(nodes[one.end])
    }
    zone, members = connected_parts(case, rim)
    neighbours, at_station = defaultdict(list), set()
    for link in rim.values():
        for here, there in ((link.start, link.end), (link.end, link.start)):
            if not _is_placed(nodes[here]):
                neighbours[zone[here]].append(there)
                at_station |= set() if link.stores else {zone[here]}
    for index, around in neighbours.items():
        group = [nodes[id] for id in members[index]]
        lowest = min(around, key=lambda id: abs(nodes[id].height))
        if abs(nodes[lowest].height) > _FOR_A_GAUGE and not any(node.pressure for node in group):
            only_junctions = not any(node.demand or node.supply for node in group)
            yield _Sunk(
                members[index], lowest, nodes[lowest].height, only_junctions, index in at_station
            )

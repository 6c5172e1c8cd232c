"""What can fail, and the case in which a pipe can."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from gasjax.errors import InputError
from gasjax.network.case import Case, contents_of, links_of
from gasjax.network.checks.contents import connected_parts, yards
from gasjax.network.checks.graphs import directed, reach
from gasjax.network.initial import Saved
from gasjax.network.offers import with_twins
from gasjax.network.uncertainty import FRAIL_TABLES, Outage
from gasjax.schema.faults import listed, quoted, suggestion

KINDS = "compressors", "stations", "valves", "control_valves", "sources", "pipes"


class Failure(NamedTuple):
    id: str
    kind: str  # one of `KINDS`, in the singular
    outages: dict[Outage, float]  # with the times at which they begin [s]


def names_in(only: Collection[str] | None) -> list[str] | None:
    return None if only is None else [only] if isinstance(only, str) else list(only)


def failures_of(
    case: Case, only: Collection[str] | None, begin: float, duration: float
) -> list[Failure]:
    """Those whose kinds or ids `only` names, or else all.

    A pipe's outages are those of the valves that `isolable` gives it.
    """

    def failure(id: str, kind: str, *edges: str) -> Failure:
        outages = [Outage(one, False, duration) for one in edges] or [Outage(id, True, duration)]
        return Failure(id, kind, dict.fromkeys(outages, begin))

    found = [failure(id, table[:-1], id) for table in FRAIL_TABLES for id in getattr(case, table)]
    found += [failure(" + ".join(units), "station", *units) for units in _stations(case)]
    found += [
        failure(id, "source") for id, node in case.nodes.items() if node.pressure or node.supply
    ]
    found += [failure(id, "pipe", *_valve_names(case)) for id in case.pipes]
    names, ids = KINDS if only is None else only, dict.fromkeys(one.id for one in found)
    for name in (name for name in names if name not in KINDS and name not in ids):
        hint = suggestion(name, [*KINDS, *ids]) or f". The kinds are {listed(KINDS, 6)}."
        raise InputError(f"only: {quoted(name)} is no kind, and no id of what can fail{hint}")
    if not (chosen := [one for one in found if f"{one.kind}s" in names or one.id in names]):
        raise InputError(f"only: the case has no {' and no '.join(names) or 'such element'}.")
    return chosen


def _stations(case: Case) -> Iterator[list[str]]:
    """Several compressors with no pipe between them."""
    working = ([id for id in ids if case.compressors[id].mode] for ids in yards(contents_of(case)))
    return (ids for ids in working if len(ids) > 1)


def _valve_names(case: Case) -> tuple[str, str]:
    """Which also name the nodes between them and the pipe."""
    stem = "the shut-in pipe"
    while any(id.startswith(stem) for id in (*case.nodes, *case.edges)):
        stem += "'"
    return f"{stem}, at its start", f"{stem}, at its end"


def isolable(case: Case, id: str) -> Case:
    """With a valve at each end of this pipe."""
    pipe, (first, last) = case.pipes[id], _valve_names(case)
    twins, initial = {first: pipe.start, last: pipe.end}, case.initial
    if isinstance(initial, Saved):
        flows = dict(initial.flows).get(id, (0.0,))
        initial = with_twins(initial, twins, [flows[:1], flows[-1:]])
    heights = any(node.height for node in case.nodes.values())
    return case.replace(
        initial=initial,
        nodes={
            new: {"height": case.nodes[old].height if heights else None}
            for new, old in twins.items()
        },
        pipes={id: {"from": first, "to": last}},
        valves={first: {"from": pipe.start, "to": first}, last: {"from": last, "to": pipe.end}},
    )


def stranded(case: Case, failure: Failure) -> Iterator[tuple[str, bool]]:
    """The supplies that it leaves no room at all, and the compressors that it leaves no gas.

    Each comes with whether it is a source.
    """
    closed = {one.id for one in failure.outages if not one.of_source} - case.compressors.keys()
    if not closed:
        return
    contents, links, nodes = contents_of(case), links_of(case), case.nodes.items()
    stores = [id for id, node in nodes if node.pressure or (node.volume and case.horizon)]
    stores += [link.start for link in links.values() if link.stores and case.horizon]
    part = connected_parts(contents, closed)[0]
    takers = {part[id] for id in (*stores, *(id for id, node in nodes if node.demand))}
    yield from ((id, True) for id, node in nodes if node.supply and part[id] not in takers)
    ways = [link for id, link in links.items() if id not in closed]
    arcs = [(one.start, one.end) for one in ways]
    arcs += [(one.end, one.start) for one in ways if not one.one_way]
    fed = reach(directed(case.nodes, arcs), [*stores, *(id for id, node in nodes if node.supply)])
    yield from ((id, False) for id, unit in case.compressors.items() if unit.start not in fed)

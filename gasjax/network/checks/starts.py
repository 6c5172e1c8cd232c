"""Whether a saved or a periodic start fits its case."""

from collections.abc import Iterator
from datetime import datetime

from gasjax.network.checks.contents import Contents
from gasjax.network.checks.floating import floating_faults
from gasjax.network.checks.graphs import directed, reach
from gasjax.network.checks.leaks import beyond
from gasjax.network.checks.loops import tie_in_of
from gasjax.network.initial import TEMPERATURE_KEY, Saved, with_offset
from gasjax.schema.faults import listed, quoted
from gasjax.schema.stamps import spelled

_TRACE = 1e-6  # of a share, below which a gas counts as absent


def start_faults(case: Contents) -> Iterator[str]:
    """Of a case whose elements are sound."""
    if isinstance(case.initial, Saved):
        for check in (_misfits, _other_cuts, _lost_gases, _other_time):
            yield from (
                f"initial: {case.initial.source} {one}" for one in check(case.initial, case)
            )
    else:
        yield from floating_faults(case)
    if stores := overridden_stores(case):
        cause = "the period" if case.initial == "periodic" else "the saved state"
        yield (
            f'nodes: {cause} sets the first pressure of {listed(stores)}, so "initial_pressure" '
            "would do nothing there; drop that key"
        )


def overridden_stores(case: Contents) -> list[str]:
    """Those whose `initial_pressure` the start leaves no say.

    In a period, these are the stores that a given pressure reaches at time 0.
    """
    stores = [id for id, node in case.nodes.items() if node.initial_pressure]
    if not stores or case.initial != "periodic":
        return stores if isinstance(case.initial, Saved) else []
    ways = [link for link in case.links.values() if link.is_open(0.0) and not link.flow]
    arcs = [(link.start, link.end) for link in ways]
    arcs += [(link.end, link.start) for link in ways if not link.outlet_pressure]
    sources = (id for id, node in case.nodes.items() if node.pressure)
    reached = reach(directed(case.nodes, arcs), sources)
    return [id for id in stores if id in reached]


def _misfits(saved: Saved, case: Contents) -> Iterator[str]:
    nodes, inside = dict(saved.nodes), dict(saved.pressures)
    remedy = "start from a simulation of this network"

    def is_turned(id: str) -> bool:
        drop = nodes[case.pipes[id].start] - nodes[case.pipes[id].end]
        saved_drop = inside[id][0] - inside[id][-1]
        return abs(drop + saved_drop) < abs(drop) / 100

    if missing := [id for id in case.nodes if id not in nodes]:
        yield f"has no pressure for {listed(missing)}; {remedy}"
    elif missing := [id for id in case.pipes if id not in inside]:
        yield f"does not hold the inside of {listed(missing)}; {remedy}"
    elif turned := list(filter(is_turned, case.pipes)):
        yield f'has {listed(turned)} the other way round; swap "from" and "to" again'


def _other_cuts(saved: Saved, case: Contents) -> Iterator[str]:
    """The state of a pipe that holes or a loop have cut fits only that pipe with the same."""
    nodes, parts = dict(saved.nodes), dict(saved.pressures)
    for id in {part.partition(beyond("", ""))[0] for part in parts.keys() - case.pipes.keys()}:
        cuts = {part.rpartition(beyond("", ""))[2] for part in parts if beyond(id, "") in part}
        earlier = [node for node in nodes if node in cuts and node not in case.nodes]
        holes = {name for name, leak in case.leaks.items() if leak.pipe == id} - case.nodes.keys()
        if id in case.pipes and case.pipes[id].loop:
            holes |= {tie_in_of(id)} & cuts
        if id in case.pipes and earlier and holes != set(earlier):
            yield (
                f"has the pipe {quoted(id)} cut at {listed(earlier)}; keep just those leaks and "
                "that loop in it, and give a leak that is repaired open = false"
            )


def _lost_gases(saved: Saved, case: Contents) -> Iterator[str]:
    present = [
        name
        for name, (nodes, pipes) in saved.carried
        if name != TEMPERATURE_KEY and any(max(own) > _TRACE for _, own in (*nodes, *pipes))
    ]
    if len(present) > 1 and (lost := [name for name in present if name not in case.gases]):
        yield f"still holds {listed(lost)}; name that in [gases]"


def _other_time(saved: Saved, case: Contents) -> Iterator[str]:
    if not (saved.times and case.start):
        return
    start = with_offset(case.start, case.timezone)
    if not any(_coincide(time, start) for time in saved.times):
        end = spelled(saved.times[0])
        yield (
            f'ends at {end}, but this case begins at {spelled(start)}; set start = "{end}", or '
            "start from a simulation that ends when this case begins"
        )


def _coincide(first: datetime, second: datetime) -> bool:
    """If only one states its offset, the other is on the same clock."""
    if not (first.tzinfo and second.tzinfo):
        first, second = first.replace(tzinfo=None), second.replace(tzinfo=None)
    return abs((first - second).total_seconds()) < 1

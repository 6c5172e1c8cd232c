"""What an operator can do about the worst limit: who feeds its place, and has room left."""

from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from gasjax.network.case import links_of
from gasjax.network.isolation import surroundings
from gasjax.network.limits import BELOW, KINDS, LINEPACK, POWER, QUALITIES, VELOCITY
from gasjax.report.views import View
from gasjax.results.events import regimes_at
from gasjax.schema.faults import listed, quoted

_NAMED = 3  # elements for each thing to do
_NOTABLE = 0.1  # of the gas that reaches a node, or of the highest risk: less is passed over
_WORST = 0.01  # the share of the days whose shortfall is told


def advice(seen: View) -> Iterator[str]:
    for limit in seen.limits.query("probability > 0").head(1).itertuples():
        risk = seen.risk[limit.Index]
        grave = float((risk > risk.max() / 2).idxmax())  # the first time that it is
        spans = seen.spans(limit.Index, _NOTABLE * risk.max())
        for time, _ in spans[spans[:, 0] <= grave][-1:]:
            when = f"Before {seen.shown.clock.text(time)}" if time else "From the start"
            yield f"{when}, {_action(seen, limit, grave)}.{_shortfall(seen, limit)}"
        if seen.case.compressors and not seen.steady:
            yield "“gasjax optimize” finds the cheapest schedule that keeps the limits."


def _action(seen: View, limit: Any, time: float) -> str:
    """By what the stations do at that time [s]."""
    case, (quantity, sign) = seen.case, KINDS[limit.kind]
    if quantity == POWER:
        return f"lower the set point of {quoted(limit.id)}"
    places = [limit.id]
    if quantity in (VELOCITY, LINEPACK):
        pipes = case.zones[limit.id].pipes if quantity == LINEPACK else places
        places = [end for id in pipes for end in (case.pipes[id].start, case.pipes[id].end)]
    upstream = list(_upstream(seen, places, time, quantity in QUALITIES))
    if quantity in QUALITIES:
        fed = [id for kind, id, _ in upstream if kind in ("pressure", "supply")]
        return f"change what is fed{f' at {listed(fed, _NAMED)}' * bool(fed)}"
    more = sign == BELOW or quantity == VELOCITY  # denser gas is slower
    if sign == BELOW and (steps := list(_after_incident(seen, places, time))):
        return ", or ".join([*steps, "cut demand"])
    verb, words = (
        "raise" if more else "lower",
        {"station": "set point of", "pressure": "pressure at"},
    )
    ways = defaultdict(list)
    for kind, id, regime in upstream:
        if regime == "off" and more:
            ways["start"].append(id)
        elif regime != "off" and not (regime and more) and (kind, quantity) != ("supply", VELOCITY):
            ways[f"{verb} the {words.get(kind, 'supply at')}"].append(id)
    steps = [f"{way} {listed(ids, _NAMED)}" for way, ids in ways.items()]
    steps = steps or [f"{verb} the pressure upstream"]
    held = [id for _, id, regime in upstream if regime and regime != "off"]
    spent = f" ({listed(held, _NAMED)} can do no more then)" * bool(held and more)
    return ", or ".join([*steps, *["cut demand"] * more]) + spent


def _after_incident(seen: View, places: list[str], time: float) -> Iterator[str]:
    """No set point helps a place that is cut off, or that a large leak drains."""
    if seen.day is None:
        return
    case, now = seen.case, seen.day.sel(time=time, method="bfill")
    active = [one.name for one in case.rules if now["rule_active"].sel(rule=one.name)]
    inside, gates = surroundings(case, places, time, active)
    demand = sum(float(own.at(time)) for id in inside if (own := case.nodes[id].demand))
    if leaks := [
        id
        for id, leak in case.leaks.items()
        if leak.node in inside and now["released"].sel(leak=id) > _NOTABLE * demand
    ]:
        yield f"shut in the leak {listed(leaks, _NAMED)}"
    if gates:
        yield f"feed the part that is cut off at {listed(gates, _NAMED)} and lives on its linepack"


def _upstream(
    seen: View, places: list[str], time: float, to_sources: bool
) -> Iterator[tuple[str, str, str]]:
    """Against the flow, the nearest first: each one's kind, its id, and any cap that holds it."""
    if seen.day is None:
        return
    now, links = seen.day.sel(time=time, method="nearest"), links_of(seen.case)
    regimes, arriving = regimes_at(now), {id: dict[str, float]() for id in seen.case.nodes}
    for id, flow in now["flow"].to_series().items():
        arriving[links[id].end if flow > 0 else links[id].start][id] = abs(flow)
    queue, met = deque(places), set(places)
    while queue:
        node = seen.case.nodes[here := queue.popleft()]
        if node.pressure or node.supply:
            yield "pressure" if node.pressure else "supply", here, regimes.get(("node", here), "")
        least = _NOTABLE * sum(arriving[here].values())
        ways = [id for id, flow in arriving[here].items() if flow > least]
        for id in (id for id in seen.case.compressors if links[id].end == here and id not in ways):
            yield from [("station", id, "off")] * (regimes.get(("edge", id)) == "off")
        for id in ways:
            link, regime = links[id], regimes.get(("edge", id), "")
            is_passive = regime == "open" and id not in seen.case.compressors
            if link.set_point and not is_passive:
                yield "station", id, "" if regime == "open" else regime
            # A station that keeps its outlet pressure hides all that lies behind it.
            hides = link.outlet_pressure and not regime and not to_sources
            if (there := link.start if link.end == here else link.end) not in met and not hides:
                met.add(there)
                queue.append(there)


def _shortfall(seen: View, limit: Any) -> str:
    scale, sign = seen.shown.of(limit.kind).difference, KINDS[limit.kind].sign
    if not seen.random:
        return f" The limit is missed by {scale.rounded(-limit.margin, digits=2)}."
    if limit.course:  # a run's extreme does not tell how near it came
        return ""
    beyond = sign * (seen.result.values(limit.kind, limit.id) - limit.value)
    beyond = beyond[np.isfinite(beyond)]
    is_known = beyond.size * _WORST >= 1 and limit.probability > _WORST
    if not (is_known and (most := np.quantile(beyond, 1 - _WORST)) > 0):
        return ""
    return (
        f" On the worst day in a hundred, the limit is missed by {scale.rounded(most, digits=2)}."
    )

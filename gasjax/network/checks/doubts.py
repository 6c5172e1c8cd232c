"""What is legal but may not be what the user meant."""

from collections import defaultdict
from collections.abc import Iterator

from gasjax.network.checks.contents import Contents, connected_parts
from gasjax.network.checks.gases import gas_notes
from gasjax.network.checks.gauges import height_notes
from gasjax.network.checks.leaks import ruptures
from gasjax.network.initial import Saved
from gasjax.schema.faults import listed, quoted
from gasjax.schema.series import values_in

_WEIGHT = 1.2e-4  # [1/m] the most by which natural gas gains pressure downhill, as a share
_EFFECTS = {"curtail_below": "the demand is cut", "pressure_min": "that limit breaks"}


def notes_on(case: Contents) -> Iterator[str]:
    yield from gas_notes(case)
    yield from height_notes(case)
    yield from _out_of_reach(case)
    costly = [id for id, unit in case.compressors.items() if unit.start_cost and not unit.drive]
    if costly and not case.objective.price:
        yield f'there is no "price", so the "start_cost" of {listed(costly, 3)} counts in kW s'
    if case.rules and not case.horizon:
        yield "in a steady state no time passes, so no rule acts"
    saved = dict(case.initial.rules) if isinstance(case.initial, Saved) else {}
    kept = {rule.name for rule in case.rules}
    if lost := [name for name, (active, *_) in saved.items() if active and name not in kept]:
        yield (
            f"the rule {listed(lost)} is active in the saved state, but is none of this case's, so "
            "its action is undone at once"
        )
    for id, leak in case.leaks.items():
        opens = [
            time for time, state in zip(leak.open.times, leak.open.values, strict=True) if state
        ]
        if opens and opens[0] > max(case.horizon, 0):
            yield f"the leak {quoted(id)} opens only after the horizon, so it is shut in this run"
    for id in ruptures(case):
        yield f"the leak {quoted(id)} is as wide as its pipe, so it is a full-bore rupture"
    spellings = defaultdict(list)
    for name in case.nodes:
        spellings["".join(name.casefold().split())].append(name)
    for names in spellings.values():
        if len(names) > 1:
            yield f"{listed(names)} are different nodes; if they are meant as one, spell them alike"


def _out_of_reach(case: Contents) -> Iterator[str]:
    """Floors and lower limits above every source, where nothing else can raise the pressure."""
    part, members = connected_parts(case)
    lifted = {part[link.end] for link in case.links.values() if link.compresses}
    lifted |= {part[rule.then.node] for rule in case.rules if rule.then.node in part}
    lifted |= {part[one.node] for one in case.controls if one.node in part}
    lifted |= {part[id] for one in case.inputs if one.quantity == "pressure" for id in one.targets}
    for number, ids in enumerate(members):
        nodes = {id: case.nodes[id] for id in ids}
        sources = [node for node in nodes.values() if node.pressure]
        fed = any(node.supply or node.volume for node in nodes.values())
        if fed or number in lifted or not sources:
            continue
        highest = max(max(node.pressure.values) for node in sources if node.pressure)
        top = max(node.height for node in sources)
        for key, effect in _EFFECTS.items():
            beyond = [
                id
                for id, node in nodes.items()
                if max(values_in(getattr(node, key) or 0.0))
                > highest * (1 + _WEIGHT * max(top - node.height, 0.0))
            ]
            if beyond:
                yield (
                    f'the "{key}" of {listed(beyond)} rises above the pressure of every source, '
                    f"so {effect} then whatever flows"
                )

"""Whether rules name what there is, and whether they fight."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import combinations

from gasjax.network.checks.contents import Contents
from gasjax.network.rules import (
    SWITCHES,
    Action,
    Condition,
    Rule,
    are_at_odds,
    is_whole,
    object_of,
    quantity_of,
    target_of,
    threshold_of,
    value_of,
)
from gasjax.network.settings import SETTABLE
from gasjax.schema.faults import listed, quoted, suggestion
from gasjax.schema.series import ALWAYS, StepSeries
from gasjax.schema.table import Table

MAX_RULES = 1000


def rule_faults(case: Contents) -> Iterator[str]:
    if len(case.rules) > MAX_RULES:
        yield f"rules: there are more than {MAX_RULES:,}; keep those that may act on this day"
        return
    if case.rules and case.initial == "periodic":
        yield (
            "rules: a day with rules need not repeat; save a periodic simulation without them, and "
            'make that "initial"'
        )
    rules = {f"rules[{k}]": rule for k, rule in enumerate(case.rules, start=1) if is_whole(rule)}
    for name, count in Counter(rule.name for rule in rules.values()).items():
        if count > 1:
            yield f"rules: duplicate name {quoted(name)}; rename one"
    for where, rule in rules.items():
        for key, condition in (("when", rule.when), ("until", rule.until)):
            yield from (f"{where}.{key}: {one}" for one in _place_faults(case, condition))
        yield from (f"{where}.then: {one}" for one in _action_faults(case, rule.then))
        if rule.until and _overlap(rule.when, rule.until):
            yield (
                f'{where}: "when" and "until" can hold at once, so it would switch to and fro; '
                "leave a gap between their thresholds, as with below 45 bar and above 50 bar"
            )
    for first, second in combinations(rules.values(), 2):
        if are_at_odds(first, second) and _act_together(first, second):
            yield (
                f"rules: {listed([first.name, second.name])} fight: on the same condition, they "
                f"set {object_of(first.then)} differently; keep one"
            )


def _unknown(kind: str, id: str, known: Mapping[str, object]) -> str:
    return f"unknown {kind} {quoted(id)}{suggestion(id, known) or '; check the id'}"


def _place_faults(case: Contents, condition: Condition | None) -> Iterator[str]:
    holes = [id for id, leak in case.leaks.items() if leak.pipe]  # each of which gets a node
    if condition and condition.node and condition.node not in (*case.nodes, *holes):
        yield _unknown("node", condition.node, case.nodes)
    if condition and condition.edge and condition.edge not in case.links:
        yield _unknown("edge", condition.edge, case.links)


def _action_faults(case: Contents, action: Action) -> Iterator[str]:
    table, id, key = target_of(action)
    elements: Mapping[str, Table] = case.nodes if table == "nodes" else case.edge_tables[table]
    if not (element := elements.get(id)):
        yield _unknown(table[:-1].replace("_", " "), id, elements)
    elif key == "running" and element.model_fields_set.isdisjoint(SETTABLE[table]):
        yield f"{quoted(id)} is bypassed; give it the set point at which it is to run"
    elif key not in SWITCHES and key not in element.model_fields_set:
        yield f'{quoted(id)} has no "{key}" to change; give it the one that holds until then'
    elif key in SWITCHES and not _may_differ(case, id, getattr(element, key), value_of(action)):
        other = str(not value_of(action)).lower()
        yield (
            f"{quoted(id)} is so all day, and the rule would do nothing; give it {key} = {other} "
            "for the time until the rule acts"
        )


def _may_differ(case: Contents, id: str, states: StepSeries | None, state: float) -> bool:
    """By its schedule, by `optimize`, or by another rule."""
    others = [one.then for one in case.rules if is_whole(one) and target_of(one.then)[1] == id]
    values = {*(states or ALWAYS).values, *map(value_of, others)}
    return values != {state} or any(one.switch and one.compressor == id for one in case.controls)


def _measures_alike(first: Condition, second: Condition) -> bool:
    own, other = ((one.node, one.edge, quantity_of(one)) for one in (first, second))
    return own == other


def _overlap(first: Condition, second: Condition) -> bool:
    """Whether one measurement can meet both, or be on the threshold of both."""
    (own, side), (other, its_side) = map(threshold_of, (first, second))
    return _measures_alike(first, second) and (side == its_side or side * (other - own) >= 0)


def _act_together(first: Rule, second: Rule) -> bool:
    alike = threshold_of(first.when) == threshold_of(second.when) and first.delay == second.delay
    return alike and _measures_alike(first.when, second.when)

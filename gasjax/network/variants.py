"""A case as the solver takes it: its demands scaled and going on from its estimate, its loops laid,
and its holes at nodes."""

import dataclasses
from typing import Any

from gasjax.network.case import Case
from gasjax.network.checks.loops import loop_of, tie_in_of
from gasjax.network.cuts import NEAR, cut, joining
from gasjax.network.deviations import has_deviations, with_deviations
from gasjax.network.holes import with_holes_at_nodes
from gasjax.network.initial import Saved
from gasjax.schema.series import scaled
from gasjax.schema.table import unchecked, values_of


def written_out(case: Case) -> Case:
    """The same case without `demand_scale`, deviations, `loop` and holes along pipes."""
    if case.demand_scale != 1:
        case = _with_demands_scaled(case)
    case = with_deviations(case)
    for id in [id for id, pipe in case.pipes.items() if pipe.loop]:
        case = _with_loop_laid(case, id)
    return with_holes_at_nodes(case)


def is_written_out(case: Case) -> bool:
    along = any(leak.pipe for leak in case.leaks.values())
    looped = any(one.loop for one in case.pipes.values())
    return not (along or looped or case.demand_scale != 1 or has_deviations(case))


def _with_demands_scaled(case: Case) -> Case:
    """Those of the nodes, of the rules, and of past days."""
    factor, nodes = case.demand_scale, case.nodes.items()

    def of_rule(rule: Any) -> Any:
        if rule.then.demand is None:
            return rule
        return unchecked(rule, then=unchecked(rule.then, demand=scaled(rule.then.demand, factor)))

    def of_input(entry: Any) -> Any:
        if not (past := entry.history):
            return entry
        days = {id: [factor * flow for flow in own] for id, own in dict(past.demands).items()}
        return entry.model_copy(update={"history": past.model_copy(update={"demands": days})})

    return case.replace(
        demand_scale=None,
        nodes={id: {"demand": scaled(node.demand, factor)} for id, node in nodes if node.demand},
        rules=list(map(of_rule, case.rules)),
        uncertain=list(map(of_input, case.uncertain)),
    )


def _with_loop_laid(case: Case, id: str) -> Case:
    """It has the wall and the route of the pipe beside it, and none of its fittings."""
    loop, name = case.pipes[id].loop, loop_of(id)
    assert loop
    case = case.replace(pipes={id: {"loop": None}})
    if loop.length and loop.length <= case.pipes[id].length - NEAR:
        case = case.replace(**cut(case, id, loop.length, tie_in_of(id)))
    pipe, changes = case.pipes[id], joining(case, id, name)
    if isinstance(case.initial, Saved) and name not in dict(case.initial.pressures):
        changes["initial"] = _with_idle_twin(case.initial, id, name)
    beside = values_of(pipe) | {"diameter": loop.diameter or pipe.diameter, "loss_coefficient": 0}
    return case.replace(pipes={name: beside}, **changes)


def _with_idle_twin(saved: Saved, id: str, twin: str) -> Saved:
    """A new loop is full of the gas beside it, which does not flow yet."""

    def doubled(profiles: Any, factor: float = 1.0) -> Any:
        own = dict(profiles).get(id, ())
        return (*profiles, (twin, tuple(factor * value for value in own))) if own else profiles

    carried = tuple((name, (nodes, doubled(pipes))) for name, (nodes, pipes) in saved.carried)
    profiles = {"pressures": doubled(saved.pressures), "flows": doubled(saved.flows, 0.0)}
    return dataclasses.replace(saved, carried=carried, **profiles)

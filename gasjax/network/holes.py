"""A case as the solver takes it, in which each hole has a node.

A hole along a pipe cuts that in two. The first part keeps the pipe's id.
"""

import dataclasses
from typing import Any

import numpy as np

from gasjax.network.case import Case
from gasjax.network.checks.leaks import beyond
from gasjax.network.initial import Profiles, Saved
from gasjax.schema.table import values_of

_NEAR = 1.0  # [m] a hole so near to the end of its pipe lies at that node


def with_holes_at_nodes(case: Case) -> Case:
    along = [id for id, leak in case.leaks.items() if leak.pipe]
    # From the end, so that the other positions stay what they are.
    for id in sorted(along, key=lambda id: -(case.leaks[id].position or 0.0)):
        case = _cut(case, id)
    return case


def _cut(case: Case, id: str) -> Case:
    name, position = str(case.leaks[id].pipe), case.leaks[id].position or 0.0
    pipe, second = case.pipes[name], beyond(name, id)
    node = pipe.start if position < _NEAR else pipe.end if position > pipe.length - _NEAR else id
    changes: dict[str, Any] = {"leaks": {id: {"node": node, "pipe": None, "position": None}}}
    if node != id:
        return case.replace(**changes)
    share, ends = position / pipe.length, (case.nodes[pipe.start], case.nodes[pipe.end])
    places = {key: [getattr(end, key) for end in ends] for key in ("height", "x", "y")}
    changes["nodes"] = {
        id: {key: np.interp(share, [0, 1], own) for key, own in places.items() if None not in own}
    }

    def part(of_length: float) -> dict[str, float]:
        return {key: of_length * getattr(pipe, key) for key in ("length", "loss_coefficient")}

    changes["pipes"] = {
        name: {"end": id, **part(share)},
        second: values_of(pipe) | {"start": id, **part(1 - share)},
    }
    changes["zones"] = {
        key: {"pipes": (*zone.pipes, second)}
        for key, zone in case.zones.items()
        if name in zone.pipes
    }
    changes["uncertain"] = [
        one.model_copy(update={"pipes": (*one.pipes, second)}) if name in one.pipes else one
        for one in case.uncertain
    ]
    if isinstance(case.initial, Saved) and id not in dict(case.initial.nodes):
        changes["initial"] = _cut_state(case.initial, name, second, id, share)
    return case.replace(**changes)


def _cut_state(saved: Saved, first: str, second: str, node: str, share: float) -> Saved:
    def at(values: tuple[float, ...], places: Any) -> tuple[float, ...]:
        return tuple(np.interp(places, np.linspace(0, 1, len(values)), values).tolist())

    def cut(profiles: Profiles) -> Profiles:
        if (own := dict(profiles).get(first)) is None:
            return profiles
        spans = {first: (0, share), second: (share, 1)}
        parts = {id: at(own, np.linspace(*span, 2 * len(own))) for id, span in spans.items()}
        return tuple((dict(profiles) | parts).items())

    carried = tuple(
        (name, ((*nodes, (node, at(dict(pipes)[first], [share]))), cut(pipes)))
        for name, (nodes, pipes) in saved.carried
    )
    nodes = *saved.nodes, (node, *at(dict(saved.pressures)[first], [share]))
    profiles = {"pressures": cut(saved.pressures), "flows": cut(saved.flows), "carried": carried}
    return dataclasses.replace(saved, nodes=nodes, **profiles)  # type: ignore[arg-type]

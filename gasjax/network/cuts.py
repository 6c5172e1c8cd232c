"""A pipe cut in two at a new node. The first part keeps the pipe's id."""

import dataclasses
from typing import Any

import numpy as np

from gasjax.network.case import Case
from gasjax.network.checks.leaks import beyond
from gasjax.network.initial import Profiles, Saved
from gasjax.network.routes import split_route
from gasjax.schema.table import values_of

NEAR = 1.0  # [m] a place so near to the end of its pipe lies at that node


def cut(case: Case, name: str, position: float, id: str) -> dict[str, Any]:
    """The changes that put the node `id` into a pipe, at a `position` from its start [m]."""
    pipe, second = case.pipes[name], beyond(name, id)
    share, ends = position / pipe.length, (case.nodes[pipe.start], case.nodes[pipe.end])
    place, *routes = split_route(case, name, share)

    def part(of_length: float, route: Any) -> dict[str, Any]:
        sizes = {key: of_length * getattr(pipe, key) for key in ("length", "loss_coefficient")}
        return sizes | {"route": route}

    changes: dict[str, Any] = {
        "nodes": {id: {"height": np.interp(share, [0, 1], [end.height for end in ends]), **place}},
        "pipes": {
            name: {"end": id, **part(share, routes[0])},
            second: values_of(pipe) | {"start": id, "loop": None, **part(1 - share, routes[1])},
        },
        "leaks": {
            key: {"pipe": second, "position": leak.position - position}
            for key, leak in case.leaks.items()
            if leak.pipe == name and leak.position and leak.position > position
        },
        **joining(case, name, second),
    }
    if isinstance(case.initial, Saved) and id not in dict(case.initial.nodes):
        changes["initial"] = _cut_state(case.initial, name, second, id, share)
    return changes


def joining(case: Case, name: str, new: str) -> dict[str, Any]:
    """The changes by which a new pipe shares the zones and the uncertain roughness of another."""
    zones = case.zones.items()
    return {
        "zones": {key: {"pipes": (*one.pipes, new)} for key, one in zones if name in one.pipes},
        "uncertain": [
            one.model_copy(update={"pipes": (*one.pipes, new)}) if name in one.pipes else one
            for one in case.uncertain
        ],
    }


def _cut_state(saved: Saved, first: str, second: str, node: str, share: float) -> Saved:
    def at(values: tuple[float, ...], places: Any) -> tuple[float, ...]:
        return tuple(np.interp(places, np.linspace(0, 1, len(values)), values).tolist())

    def parted(profiles: Profiles) -> Profiles:
        if (own := dict(profiles).get(first)) is None:
            return profiles
        spans = {first: (0, share), second: (share, 1)}
        parts = {id: at(own, np.linspace(*span, 2 * len(own))) for id, span in spans.items()}
        return tuple((dict(profiles) | parts).items())

    carried = tuple(
        (name, ((*nodes, (node, at(dict(pipes)[first], [share]))), parted(pipes)))
        for name, (nodes, pipes) in saved.carried
    )
    nodes = *saved.nodes, (node, *at(dict(saved.pressures)[first], [share]))
    profiles = {
        "pressures": parted(saved.pressures),
        "flows": parted(saved.flows),
        "carried": carried,
    }
    spread = saved.spread and saved.spread.cut(first, second, share)
    return dataclasses.replace(saved, nodes=nodes, spread=spread, **profiles)  # type: ignore[arg-type]

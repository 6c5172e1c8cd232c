"""A case with a constant flow added at some nodes."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from gasjax.network.case import Case
from gasjax.network.initial import Saved
from gasjax.network.uncertainty import RandomInput, Uncertain
from gasjax.schema.series import Series


def added_at(case: Case, id: str) -> str:
    """The id of a node beside this one, and of the short pipe to it."""
    name = f"added at {id}"
    while name in case.nodes or name in case.edges:
        name += "'"
    return name


def with_flow_added(case: Case, nodes: Sequence[str], entry: bool, flow: float) -> Case:
    """Each flow has a node of its own, so that no uncertainty of the old one acts on it.

    An entry feeds its node's gas. The `flow` is in kg/s.
    """
    key, twins = "supply" if entry else "demand", {added_at(case, id): id for id in nodes}
    inherited = ("height", "x", "y", *(("gas", "temperature") if entry else ()))

    def twin(id: str) -> dict[str, Any]:
        own = case.nodes[id]
        keys = {name: getattr(own, name) for name in inherited if name in own.model_fields_set}
        return keys | {key: flow}

    return case.replace(
        nodes={new: twin(old) for new, old in twins.items()},
        short_pipes={new: {"from": old, "to": new} for new, old in twins.items()},
        uncertain=_of_same_gas(case, twins) if entry else case.uncertain,
        initial=with_twins(case.initial, twins)
        if isinstance(case.initial, Saved)
        else case.initial,
    )


def inputs_with_flow(case: Case, nodes: Sequence[str], entry: bool) -> list[RandomInput]:
    """Those that the case has `with_flow_added`, after that flow as one more."""
    from gasjax.stochastic.distributions import Uniform

    twins = {added_at(case, id): id for id in nodes}
    key, unit = "supply" if entry else "demand", Series([0.0], [1.0])
    added = RandomInput("added", "added", Uniform(0.0, 1.0), key, tuple(twins), unit)
    targets = {one.name: one.nodes for one in _of_same_gas(case, twins) if entry and one.nodes}
    return [
        added,
        *(dataclasses.replace(y, targets=targets.get(y.group, y.targets)) for y in case.inputs),
    ]


def _of_same_gas(case: Case, twins: dict[str, str]) -> list[Uncertain]:
    """Its entries, with which a new node shares the old one's uncertain gas and temperature."""

    def shared(one: Uncertain) -> Uncertain:
        fed = [new for new, old in twins.items() if old in one.nodes]
        is_shared = fed and (one.gas or one.temperature)
        return one.model_copy(update={"nodes": (*one.nodes, *fed)}) if is_shared else one

    return list(map(shared, case.uncertain))


def with_twins(saved: Saved, twins: dict[str, str], flows: Any = None) -> Saved:
    """New nodes with the state of old ones, and edges of the same ids with these `flows`."""

    def doubled(nodes: Any) -> Any:
        return (*nodes, *((new, dict(nodes)[old]) for new, old in twins.items()))

    carried = tuple((name, (doubled(nodes), pipes)) for name, (nodes, pipes) in saved.carried)
    flows = *saved.flows, *zip(twins, flows or [(0.0,)] * len(twins), strict=True)
    return dataclasses.replace(saved, nodes=doubled(saved.nodes), flows=flows, carried=carried)

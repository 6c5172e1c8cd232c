"""The most that can be added at a node, with all limits kept at a given probability."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from gasjax.errors import InputError
from gasjax.messages import log
from gasjax.network.case import Case, copula_of, curtailable
from gasjax.network.limits import limits_of
from gasjax.results.capacity import Capacity
from gasjax.results.result import create
from gasjax.schema.arguments import positive
from gasjax.schema.faults import listed, quoted, suggestion
from gasjax.solver.runtime.workers import shared_out
from gasjax.studies.capacity.dataset import dataset_of
from gasjax.studies.capacity.first_order import Aim
from gasjax.studies.capacity.offer import Offer, Question, offer_at
from gasjax.studies.capacity.situation import COLLAPSE
from gasjax.studies.executors import Device, Scheduler, placed
from gasjax.studies.failures import failures_of, names_in
from gasjax.studies.gas_range import widens_fit
from gasjax.studies.options import CaseLike, as_case
from gasjax.studies.schedules.schedule import Schedule

_PROBABILITIES, _RTOLS = (0.5, 1 - 1e-6), (1e-4, 0.2)


@widens_fit
@placed
def capacity(
    case: CaseLike,
    *,
    nodes: Collection[str] | None = None,
    entry: bool = False,
    together: bool = False,
    probability: float = 0.95,
    n_1: bool = False,
    only: Collection[str] | None = None,
    rtol: float = 0.01,
    scheduler: Scheduler = None,
    device: Device = "auto",
) -> Capacity:
    """The most flow that can be added at nodes, at a constant rate and from the start.

    The nodes with a given pressure make up for it. All limits hold with the `probability`, and no
    demand is cut. Set points are free where `[optimize]` frees them.

    Args:
        case: A `Case`, the path of a case file, or the name of a built-in example.
        nodes: Where. The default is each node with a demand, or for an `entry` with a supply.
        entry: Gas is fed in, and not taken out. It is the `gas` of that node.
        together: The same flow is added at all these nodes at once, not at each in turn.
        probability: How likely all limits must hold at all times, from 0.5 to 0.999999.
        n_1: They must do so with each single failure too, from the start to the horizon.
        only: The ids or the kinds that fail then, as in `outages`. By default all do.
        rtol: The error that is aimed at, as a share of the capacity.
        scheduler: As in `sweep`, for the nodes.
        device: `"cpu"` or `"gpu"`. By default a GPU gets only the work that is large enough.

    Raises:
        InputError: The case or an option is at fault.
        SimulationError: The case has no physical solution even without the added flow.
    """
    case = as_case(case)
    probability = _within("probability", probability, *_PROBABILITIES)
    aim = Aim(1 - probability, _within("rtol", rtol, *_RTOLS))
    chosen, only = _chosen(case, nodes, entry), names_in(only)
    _check_n_1(case, n_1, only)
    schedule, started = None, case
    if case.optimize:
        schedule = Schedule(case)
        plan = schedule.switches.own
        plan = plan if entry else schedule.switches.rounded(np.ones(len(plan)))
        started = schedule.case(schedule.start, plan)
        states = schedule.switches.running(plan).items()
        case = case.replace(compressors={id: {"running": own} for id, own in states})
    failures = failures_of(started, only, 0.0, math.inf) if n_1 else []

    groups, offers = [tuple(chosen)] if together else [(id,) for id in chosen], list[Offer]()
    question = Question(started, copula_of(case), schedule, bool(entry), aim, failures, len(groups))
    for offer in shared_out(functools.partial(offer_at, question), groups):
        if entry and offer.flow and offer.bound.kind == COLLAPSE:
            raise InputError(
                f"no limit bounds what is fed in at {listed(offer.nodes)} before a pipe chokes. "
                'Give the node a "pressure_max".'
            )
        offers.append(offer)
        log.info(f"{len(offers)} of {len(groups)} nodes")
    recorded: dict[str, Any] = {"nodes": chosen, "entry": bool(entry), "together": bool(together)}
    recorded |= {"probability": probability, "n_1": bool(n_1), "only": only, "rtol": rtol}
    return create(Capacity, case, dataset_of(case, offers), recorded, _warnings(case, offers))


def _within(name: str, value: float, least: float, most: float) -> float:
    if not least <= (positive(name, value) or 0.0) <= most:
        raise InputError(f"{name}: must lie between {least:g} and {most:g}, not {value}.")
    return float(value)


def _chosen(case: Case, nodes: Collection[str] | None, entry: bool) -> list[str]:
    if not any(node.pressure for node in case.nodes.values()):
        raise InputError('no node has a given "pressure" that could make up for the added flow.')
    key = "supply" if entry else "demand"
    usual = [id for id, node in case.nodes.items() if getattr(node, key)]
    chosen = list(dict.fromkeys([nodes] if isinstance(nodes, str) else nodes or usual))
    if not chosen:
        raise InputError(f'no node has a "{key}". Say where to add the flow, with --node.')
    for id in chosen:
        if id not in case.nodes:
            raise InputError(f"node: there is no {quoted(id)}{suggestion(id, case.nodes) or '.'}")
        if case.nodes[id].pressure:
            raise InputError(
                f"node: {quoted(id)} has a given pressure, so its flow is a result. Choose another "
                'node, or give this one a "supply" instead.'
            )
    return chosen


def _check_n_1(case: Case, n_1: bool, only: Collection[str] | None) -> None:
    if only is not None and not n_1:
        raise InputError("only: chooses the failures of --n-1 (n_1=True). Add that, or drop it.")
    if n_1 and case.initial == "periodic":
        raise InputError('n_1: a failure ends the periods. Start from initial = "steady" instead.')


def _warnings(case: Case, offers: Sequence[Offer]) -> Iterator[str]:
    def where(holds: Any) -> str:
        return listed(id for one in offers if holds(one) for id in one.nodes)

    if not (limits_of(case) or curtailable(case)):
        yield 'the case has no limits. Give its exits a "pressure_min".'
    if ids := where(lambda one: one.flow and one.bound.kind == COLLAPSE):
        yield (
            f"no limit binds for {ids} before a pressure collapses, which no operator would "
            'allow. Give the nodes there a "pressure_min".'
        )
    if ids := where(lambda one: math.isinf(one.flow)):
        yield f"nothing bounds the flow at {ids}, since no pipe lies on the way there."
    if ids := where(lambda one: 0 < one.flow < math.inf and not one.has_slopes):
        yield (
            f"with a little more flow at {ids}, the state of the network jumps, as when a source "
            "meets its supply_max at the start. There is no slope that tells what would help."
        )
    if ids := where(lambda one: not one.converged):
        yield f"for {ids} the search has not reached its tolerance. The flows still hold."
    yield from dict.fromkeys(text for one in offers for text in one.warnings)
    yield from next((one.beyond for one in offers if one.beyond), ())

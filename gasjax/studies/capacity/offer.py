"""One offer, from its case to what a result keeps of it. It is sent to wherever it runs."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gasjax.network.balances import balances_of
from gasjax.network.case import Case, has_random_outages, with_inputs
from gasjax.network.elements import Node
from gasjax.network.initial import Saved
from gasjax.network.offers import added_at, inputs_with_flow, with_flow_added
from gasjax.network.outages import switches
from gasjax.network.uncertainty import Outage, outage_input
from gasjax.schema.series import Series
from gasjax.solver.solution import status_of
from gasjax.solver.system import controls_of
from gasjax.stochastic.copula import Copula
from gasjax.studies import explain
from gasjax.studies.capacity.first_order import Aim
from gasjax.studies.capacity.gains import Gains, gains_of
from gasjax.studies.capacity.search import Found, Search
from gasjax.studies.capacity.situation import COLLAPSE, Bound, Cut, Situation
from gasjax.studies.failures import Failure, isolable, stranded
from gasjax.studies.gas_range import beyond_range
from gasjax.studies.options import Options, set_up, step_for_outages
from gasjax.studies.schedules.cuts import floors_of
from gasjax.studies.schedules.runs import Work
from gasjax.studies.schedules.schedule import Schedule
from gasjax.studies.validity import state_warnings

_MANY = 8  # offers


class Question(NamedTuple):
    """What all offers share."""

    case: Case  # with a point at each time that is free
    copula: Copula
    schedule: Schedule | None
    entry: bool
    aim: Aim
    failures: Sequence[Failure]
    offers: int


class Offer(NamedTuple):
    """The same flow at each of some nodes [kg/s]."""

    nodes: tuple[str, ...]
    flow: float
    error: float
    risk: float
    risk_error: float
    bound: Bound  # empty if none binds
    time: float  # [s] at which it does
    failure: Failure | None  # with which it does
    gains: Gains
    has_slopes: bool
    set_points: dict[str, Series]
    runs: int
    converged: bool
    beyond: list[str]  # see `beyond_range`
    warnings: list[str]  # on the day that binds


def offer_at(question: Question, nodes: tuple[str, ...]) -> Offer:
    case, schedule, work = question.case, question.schedule, Work()
    situations = list(_situations(question, nodes, work))
    search = Search(schedule, controls_of(case), question.aim)
    found = search.run(situations)
    bound, time = _binding(found, search, case)
    own = {added_at(case, id): id for id in nodes}
    days = [(one.situation.on.case, one.run.solved.solution) for one in found.prices[:1]]
    verdict, situation = found.verdict, found.deciding.situation
    return Offer(
        nodes,
        found.flow,
        found.error,
        verdict.risk_at_low if verdict else float(not found.flow),
        verdict.error if verdict else 0.0,
        bound._replace(id=own.get(bound.id, bound.id)),
        time,
        situation.failure,
        gains_of(found.prices, case),
        bool(found.prices),
        schedule.series(found.x) if schedule else {},
        work.runs,
        found.converged,
        [text for own, solution in days for text in beyond_range(own, [solution])],
        [text for own, solution in days for text in state_warnings(own, [solution])],
    )


def _situations(question: Question, nodes: tuple[str, ...], work: Work) -> Iterator[Situation]:
    """A saved start may hold more gas than the day can keep up, so a steady one has to do too."""
    case, entry = question.case, question.entry
    # Without its inputs a case is checked far sooner, and those stay as they are.
    cuts = [Cut(*one) for one in floors_of(case) if _always_takes(case.nodes[one.id])]
    uncut = {one.id: {"curtail_below": None} for one in cuts}
    whole = case.replace(uncertain=[], correlation=[], nodes=uncut)
    whole = with_flow_added(whole, nodes, entry, 0.0)
    inputs, added = inputs_with_flow(case, nodes, entry), [added_at(case, id) for id in nodes]
    balances = balances_of(with_inputs(whole, inputs), added, entry)
    options = Options(
        dt=step_for_outages(case) if has_random_outages(case) and case.horizon else None
    )

    is_many = question.offers >= _MANY

    def situation(own: Case, failure: Failure | None = None, keeps: bool = False) -> Situation:
        """What a failure strands fails with it, from the start to the horizon."""
        outages, known = [], None
        if failure:
            own = isolable(own, failure.id) if failure.kind == "pipe" else own
            outages = [*failure.outages, *(Outage(*one) for one in stranded(own, failure))]
            known = [switch for one in outages for switch in switches(own, one, 0.0)]
        every = [inputs[0], *(outage_input(one.id, one, 1.0) for one in outages), *inputs[1:]]
        on, goal = set_up(with_inputs(own, every, known), options)
        held, begins = [] if failure else balances, np.zeros(len(outages))
        return Situation(
            on, goal, question.copula, failure, begins, cuts, held, keeps, is_many, work
        )

    yield (first := situation(whole, keeps=bool(question.schedule and case.horizon)))
    if isinstance(case.initial, Saved):
        learnt = zip(case.pipes, first.on.discretiser.system.pipes.friction_ratio, strict=True)
        pipes = {id: {"friction_ratio": float(ratio)} for id, ratio in learnt}
        yield situation(whole.replace(initial="steady", pipes=pipes))
    yield from (situation(whole, failure) for failure in question.failures)


def _always_takes(node: Node) -> bool:
    """While a node takes nothing, its pressure may lie below its floor."""
    return bool(node.demand and min(node.demand.values) > 0)


def _binding(found: Found, search: Search, case: Case) -> tuple[Bound, float]:
    """And when. Raises if the case has no solution as it stands."""
    situation = found.deciding.situation
    if found.prices:
        price = max(found.prices, key=lambda one: (one.weights * one.slopes).sum(axis=0).max())
        bound = int((price.weights * price.slopes).sum(axis=0).argmax())
        time = price.situation.time_of(int(price.weights[:, bound].argmax()))
        return price.situation.bounds[bound], time
    if found.verdict and found.verdict.weakest:
        run, bound = found.verdict.weakest
        return situation.bounds[bound], situation.time_of(int(run.margins[:, bound].argmax()))
    if math.isinf(found.flow):
        return Bound("", ""), math.nan
    ys = situation.completed(situation.middle[None], found.flow + found.error)
    (solution,) = situation.on.run(search.controls(found.x), ys)
    if not (situation.failure or found.flow):
        explain.raise_on_failure(situation.on.case, solution)
    status = status_of(solution)
    return Bound(list(situation.on.case.nodes)[int(status.node)], COLLAPSE), float(status.time)

"""From how a sample responds to its defects to the errors of its histories, and to the weights
that single out the worst of them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.adapt.pressures import (
    Further,
    Moving,
    PressureErrors,
    around_stops,
    between_steps,
    of_peaks,
    stops_of_stores,
    unseen_surges,
)
from gasjax.adapt.qualities import CountedQualities, QualityErrors
from gasjax.adapt.response import Kinds
from gasjax.adapt.switches import SwitchErrors, with_ends_of_ramps
from gasjax.adapt.unresolved import Unresolved
from gasjax.adapt.zones import Lumping
from gasjax.grids.points import Dense
from gasjax.network.limits import LINEPACK, VELOCITY
from gasjax.solver.problem import Problem
from gasjax.solver.solution import Solution

OBJECTIVE, PRESSURE, UNSERVED = range(3)  # the goals; the last only where a demand can be cut
_NONE = np.zeros(0, int)


class Functionals(NamedTuple):
    """The goal functionals: which errors are estimated, and how much each counts."""

    strictness: Float[np.ndarray, " node"]  # the factor with which a pressure's error counts
    kinds: Kinds  # 1 for the kinds that count towards them, else 0
    safety: float  # a factor on them
    localise_above: float  # [Pa] smaller errors of the pressures are not traced to their causes
    focus: Bool[np.ndarray, " time"]  # the steps whose share of the objective counts
    dense: tuple[Dense, ...] = ()  # the series of which the steps are given averages
    sides: Bool[np.ndarray, "2 node"] | None = None  # if only such minima and maxima count
    further: Further | None = None
    counted: CountedQualities | None = None  # for a case that is tracked
    locates_stops: bool = False  # of stores; if not, see `around_stops`
    traced: Int[np.ndarray, " traced"] = _NONE  # the columns whose errors are wanted by time
    inside: bool = False  # the solutions keep their pressures inside the pipes
    moving: Mapping[str, list[Moving]] = {}  # by the name of their quantity


class Responses(NamedTuple):
    """To the other defects, and to those in time."""

    solved: Float[np.ndarray, "time node"]  # no response: the pressures on the grid
    pressure: Float[np.ndarray, "time 2 node"]
    power: Float[np.ndarray, "time 2 station"]
    carried: Float[np.ndarray, "time 2 series node"] | None
    watched: dict[str, Float[np.ndarray, "time 2 ..."]]
    excess: Float[np.ndarray, "time 2 2 rule"] | None  # of the conditions of any rules


class Weighing(NamedTuple):
    """The goal of the worst errors; the part of them that steps make; and that of the objective."""

    pressure: Float[np.ndarray, "time node"]
    carried: Float[np.ndarray, "time series node"] | None
    excess: Float[np.ndarray, "time 2 rule"] | None
    interpolation: Float[np.ndarray, " time"]
    shift: Float[np.ndarray, " time"]


class Verdict(NamedTuple):
    """See `Indicators`."""

    by_node: Float[np.ndarray, " node"]
    ripple: Float[np.ndarray, "goal time"]
    watched: Float[np.ndarray, " node"]
    extremes: Float[np.ndarray, "2 column"]
    by_time: Float[np.ndarray, "time traced"]
    carried: Float[np.ndarray, "series node"] | None
    weights: Weighing
    lumping: Float[np.ndarray, " pipe"] | float  # see `Lumping.indicators`


def judge(
    problem: Problem,
    aim: Functionals,
    solution: Solution,
    found: Responses,
    data: Unresolved | None,
) -> Verdict:
    """`data` is what the steps miss of dense series."""
    steps, area, own = problem.steps, problem.tariff.area, found.pressure
    # A study heeds only what rules do to its limits, since each sample has other times.
    locates_rules = found.excess is not None and aim.sides is None
    overrun = with_ends_of_ramps(steps, solution) if locates_rules else steps.overrun
    interpolation, ripples = between_steps(problem, found.solved, overrun), np.zeros((3, len(own)))
    shift, safety = np.zeros(len(own)), aim.safety
    if data:
        own = own + np.array([[0.0], [1.0]]) * data.pressure[:, None]
        shift += area[:, 1] * data.cost
        shift[1:] += area[1:, 0] * data.cost[:-1]
        ripples[OBJECTIVE] = aim.focus * data.objective
    bound = safety * np.abs(own).sum(1) + aim.kinds.time * interpolation
    stops = np.zeros(0, int) if aim.locates_stops else stops_of_stores(problem, solution)
    surges = aim.kinds.time * unseen_surges(problem, solution, stops)
    bound = around_stops(problem, np.asarray(solution.pressure), bound, stops) + surges
    interpolation += surges
    if data:
        ripple = data.counted(np.asarray(solution.pressure), bound)
        bound = bound + ripple
        # The adjoint knows nothing of the averages, so a step answers for its own.
        interpolation += aim.safety * np.minimum(np.abs(data.pressure), np.abs(own[:, 1]))
    qualities, carried = None, found.carried
    if aim.counted and carried is not None:
        inside, only_limits = safety * np.abs(carried).sum(1), aim.sides is not None
        qualities = QualityErrors(
            problem, solution, inside, aim.counted, aim.kinds.time, only_limits, aim.moving
        )
        bound = bound + ~problem.system.held * qualities.cusps.errors
    errors = PressureErrors(
        solution, bound, steps.damped > 0, aim.sides, aim.further, aim.moving.get("pressure", ())
    )
    power = solution.power
    of_power = safety * np.abs(found.power[..., : power.shape[1]]).sum(1)
    extremes = [
        errors.of_extremes,
        of_peaks(problem, np.asarray(power), of_power, aim.moving.get("power", ())),
    ]
    by_time = [bound, of_power]
    watched = errors.watched
    if qualities:
        extremes.append(qualities.of_extremes)
        by_time.append(inside.reshape(len(inside), -1))
        watched = np.maximum(watched, qualities.watched)
    switches, excess = None, found.excess
    if excess is not None and locates_rules:
        inside = safety * np.abs(excess).sum(1)
        switches = SwitchErrors(problem, solution, inside, aim.kinds.time, aim.strictness)
        watched = np.maximum(watched, switches.watched)
    lumping = Lumping(problem, solution) if problem.system.zones else None
    of_mesh: Float[np.ndarray, " pipe"] | float = 0.0
    for one in (one for one in (VELOCITY, LINEPACK) if one.name in solution.watched):
        values = np.asarray(solution.watched[one.name])
        by_time.append(safety * np.abs(found.watched[one.name][..., : values.shape[1]]).sum(1))
        if lumping and one == LINEPACK:
            by_time[-1] += aim.kinds.space * lumping.shares * values
            watched = np.maximum(watched, aim.kinds.space * lumping.watched)
        extremes.append(of_peaks(problem, values, by_time[-1], aim.moving.get(one.name, ())))

    weights, of_steps = np.zeros(own[:, 0].shape), np.zeros(len(own))
    others = None if carried is None else np.zeros(carried[:, 0].shape)
    of_rules = None if excess is None else np.zeros(excess[:, 0].shape)
    if solution.ok and (worst := np.max(aim.strictness * watched)) > aim.localise_above:

        def share(part: PressureErrors | QualityErrors | SwitchErrors) -> float:
            return float(np.max(aim.strictness * part.watched) / worst) ** 2

        weights = share(errors) * errors.weights(aim.strictness)
        if qualities and carried is not None:
            others, of_steps = (share(qualities) * one for one in qualities.weights(aim.strictness))
            others += qualities.cusps.weights(weights)
            others = aim.safety * others * np.sign(carried.sum(1))
        if switches and excess is not None:
            of_rules, missed = (share(switches) * one for one in switches.weights(aim.strictness))
            of_rules, of_steps = aim.safety * of_rules * np.sign(excess.sum(1)), of_steps + missed
        of_steps += (weights * interpolation).sum(-1)
        if lumping:
            of_mesh = lumping.indicators(aim.strictness, worst)
        if data:
            ripples[PRESSURE] = (weights * ripple).sum(-1)
        weights = aim.safety * weights * np.sign(own.sum(1))
    return Verdict(
        errors.by_node,
        ripples,
        watched,
        np.hstack(extremes),
        np.hstack(by_time)[:, aim.traced] if aim.traced.size else np.zeros((len(own), 0)),
        qualities.of_histories if qualities else None,
        Weighing(weights, others, of_rules, of_steps, shift),
        of_mesh,
    )

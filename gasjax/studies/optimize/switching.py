"""The search among plans: from a rounded relaxation, through neighbours, to a local optimum."""

from collections.abc import Callable, Iterator
from itertools import islice, product

import numpy as np

from gasjax.messages import log
from gasjax.optimise.trust_region import Outcome, TrustRegion
from gasjax.studies.optimize.model import Model
from gasjax.studies.schedules.runs import Runner
from gasjax.studies.schedules.switches import Plan, Switches

_GAIN, _BETTER = 1e-4, 2e-4  # shares of the cost: of a step, and of a plan
_BEHIND = 0.03  # of the cost, and of what the set points can do to a limit
_NEEDED = 0.1  # of the most that any unit does
_PAIRS = 48  # of moves, beyond one for each period
_TRIES, _PER_PERIOD = 200, 8


def best_plan(
    model: Model,
    runner_for: Callable[[Plan], Runner | None],
    earlier: dict[bytes, tuple[float, float]],
    plan: Plan,
    start: Outcome,
) -> tuple[Plan, Outcome, bool]:
    """From a plan with its optimum. Also says whether no neighbour is better.

    `earlier` keeps the rank of each plan from model to model. Those far behind are not tried again.
    """
    switches, best = model.schedule.switches, start
    tried = {plan.tobytes(), *_far_behind(earlier, plan, start)}
    earlier[plan.tobytes()] = start.rank
    highest = model.schedule.admissible(np.ones_like(start.point.x))

    def optimum(other: Plan, incumbent: float) -> Outcome | None:
        tried.add(other.tobytes())
        if (runner := runner_for(other)) is None:
            return None
        descent = TrustRegion(model.on(runner), _GAIN, penalty=100.0)
        found = descent.minimise(best.point.x, 2, incumbent) or descent.minimise(
            highest, 2, incumbent
        )
        if found:
            earlier[other.tobytes()] = found.rank
        return found

    def improves(other: Plan, found: Outcome | None = None) -> bool:
        nonlocal plan, best
        if other.tobytes() not in tried:
            found = optimum(other, np.inf if best.violation else best.cost)
        if not (found and found.beats(best, _BETTER)):
            return False
        plan, best = other, found
        log.info(f"plan {len(tried)}: cost {best.cost:.6g}, {np.sum(~plan)} periods off")
        return True

    # With all on, a unit that is not needed idles at its lowest set point.
    every = switches.rounded(np.ones(len(plan)))
    if relaxed := start if (every == plan).all() else optimum(every, np.inf):
        improves(every, relaxed)
        improves(switches.rounded(_shares(model, relaxed)))
    most = _TRIES + _PER_PERIOD * len(plan)
    while len(tried) < most:
        # Each move is tried on the best plan so far, so one pass can make several.
        moves, before = list(switches.moves(plan)), plan
        for flips in moves:
            if switches.allows(other := np.where(flips, ~before, plan)):
                improves(other)
        if plan is before and not any(map(improves, _exchanges(switches, plan, moves))):
            return plan, best, True
    return plan, best, False


def _far_behind(earlier: dict[bytes, tuple[float, float]], plan: Plan, now: Outcome) -> list[bytes]:
    """By far more than the new model has changed the cost of the present `plan`."""
    violation, cost = earlier.get(plan.tobytes(), (np.inf, 0.0))
    if violation or now.violation:
        return []
    most = cost + _BEHIND * abs(cost) + 3 * abs(now.cost - cost)
    return [key for key, rank in earlier.items() if rank[0] > 2 * _BEHIND or rank[1] > most]


def _shares(model: Model, relaxed: Outcome) -> np.ndarray:
    """Above ½ in the periods in which a unit does notable work."""
    power, times = relaxed.point.details.traces.power.max(axis=0), model.runner.problem.times
    compressors = model.schedule.original.compressors
    units, least = list(compressors), [unit.power_min or 0.0 for unit in compressors.values()]
    power = np.where(1000 * power > np.multiply(least, 1 + 1e-9), power, 0.0)
    peaks = [
        power[(times >= begin) & (times <= end), units.index(id)].mean()
        for id, begin, end in model.schedule.switches.periods
    ]
    return np.clip(np.divide(peaks, 2 * _NEEDED * power.max() + 1e-9), 0, 1)


def _exchanges(switches: Switches, plan: Plan, moves: list[Plan]) -> Iterator[Plan]:
    """Plans with two moves, the smallest and nearest in time first, stopping and starting."""
    middles = np.array([(one.begin + one.end) / 2 for one in switches.periods])

    def distance(pair: tuple[Plan, Plan]) -> tuple[int, float]:
        sizes = [flips.sum() for flips in pair]
        return max(sizes), abs(middles[pair[0]].mean() - middles[pair[1]].mean())

    stops, starts = ([one for one in moves if plan[one][0] == on] for on in (True, False))
    others = (plan ^ stop ^ start for stop, start in sorted(product(stops, starts), key=distance))
    return islice(filter(switches.allows, others), _PAIRS + len(plan))

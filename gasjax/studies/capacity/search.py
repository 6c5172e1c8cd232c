"""The capacity of one offer: to first order, with the best schedule, and then verified."""

import dataclasses
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gasjax.studies.capacity.first_order import UNBOUNDED, Aim, Days, Reach, joined, reach
from gasjax.studies.capacity.grids import on_fitted_grid
from gasjax.studies.capacity.situation import Situation
from gasjax.studies.capacity.stations import Best, Price, best_schedule
from gasjax.studies.capacity.verification import Verdict, verify
from gasjax.studies.schedules.runs import Controls
from gasjax.studies.schedules.schedule import Free, Schedule

_ROUNDS, _SCHEDULES, _VERIFICATIONS, _MOST_DAYS = 4, 3, 12, 8
_UNUSED, _FACTOR, _MOST_RISK = 0.15, 2.0, 0.6  # of the risk, left over; by which its aim may change
_FLOW = operator.attrgetter("flow")
_NEAR = 0.2  # a situation that allows this share more than the least does not decide
_SHORT = 2.0  # tolerances by which a verified flow may fall short of the one that was hoped for


class Found(NamedTuple):
    """Flows are in kg/s. The capacity lies between `flow` and `flow + error`."""

    flow: float
    error: float
    x: Free
    deciding: Reach
    verdict: Verdict | None  # of that situation; None if it has no solution, or no bound
    prices: list[Price]
    converged: bool


@dataclasses.dataclass
class Search:
    schedule: Schedule | None  # None if no station is free
    own: Controls
    aim: Aim
    _days: dict[int, Days] = dataclasses.field(default_factory=dict)  # of the last schedule

    def run(self, situations: Sequence[Situation]) -> Found:
        x = self.schedule.start if self.schedule else np.zeros(0)
        reaches, aim, found = list(map(Reach.unknown, situations)), self.aim, list[Found]()
        reaches, best = self._improved(reaches, x, aim, None)
        if lost := [one for one in reaches if not one.planes]:
            return Found(0.0, 0.0, x, lost[0], None, [], True)
        for _ in range(_SCHEDULES):
            x, grids = best.x if best else x, [one.situation.on.grid for one in reaches]
            reaches = [self._fitted(one, x, aim) if near else one for one, near in _marked(reaches)]
            if best or any(
                a is not b.situation.on.grid for a, b in zip(grids, reaches, strict=True)
            ):
                reaches, best = self._improved(reaches, x, aim, best)
            last = self._verified(reaches, best.x if best else x, best.flow if best else 0.0)
            if not (best and last.verdict):
                return max([*found, last], key=_FLOW)
            is_as_hoped = abs(last.flow - best.flow) <= _SHORT * aim.rtol * best.flow + last.error
            prices = best.prices if is_as_hoped and last.flow else last.prices
            is_settled = last.converged and best.settled
            found.append(last._replace(prices=prices or last.prices, converged=is_settled))
            # The design days only stand for the risk. It is aimed at anew by what the samples show.
            factor = _correction(last, best, self.aim)
            if factor == 1 or not best.flow or (found[1:] and _is_alike(found[-2], found[-1], aim)):
                break
            aim = aim._replace(risk=min(aim.risk * factor, _MOST_RISK))
        return max(found, key=_FLOW)

    def controls(self, x: Free) -> Controls:
        return self.schedule.controls(x) if self.schedule else self.own

    def _fitted(self, one: Reach, x: Free, aim: Aim) -> Reach:
        return on_fitted_grid(one, self.controls(x), aim)

    def _improved(
        self, reaches: list[Reach], x: Free, aim: Aim, best: Best | None
    ) -> tuple[list[Reach], Best | None]:
        """A new schedule has new design days, and perhaps other failures that decide.

        It keeps the days of the last one too, or else it would give up what those have taught.
        """
        reaches = self._screened(reaches, x, aim)
        for _ in range(_ROUNDS):
            near = {k: one for k, (one, is_near) in enumerate(_marked(reaches)) if is_near}
            if not (self.schedule and x.size and all(one.planes for one in near.values())):
                break
            near |= {k: reaches[k] for k in self._days if reaches[k].planes}
            for k in near.keys() & self._days.keys():
                near[k] = near[k]._replace(days=joined(near[k].days, self._days[k], _MOST_DAYS))
            if not (better := best_schedule(self.schedule, x, list(near.values()), aim)):
                break
            before, best, x = best, better, better.x
            self._days = dict(zip(near, best.days, strict=True))
            reaches = self._screened([one._replace(flow=best.flow) for one in reaches], x, aim)
            is_kept = min(map(_FLOW, reaches)) >= (1 - aim.rtol) * best.flow
            has_new = any(
                len(joined(days, reaches[k].days, np.inf)) > len(days)
                for k, days in self._days.items()
            )
            if best.settled and (
                (is_kept and not has_new) or (before and _is_alike(before, best, aim))
            ):
                break
        return reaches, best

    def _screened(self, reaches: list[Reach], x: Free, aim: Aim) -> list[Reach]:
        """Those that allow much more than another are followed no further than shows that."""
        found, least = dict[int, Reach](), np.inf
        for k in sorted(range(len(reaches)), key=lambda k: reaches[k].flow):
            ceiling = (1 + 2 * _NEAR) * least + 1e-6 * reaches[k].situation.typical_flow
            start = reaches[k]._replace(flow=reaches[k].flow or (ceiling if found else 0.0))
            found[k] = reach(start, self.controls(x), aim, ceiling)
            least = min(least, found[k].flow)
        return [found[k] for k in range(len(reaches))]

    def _verified(self, reaches: list[Reach], x: Free, hoped: float) -> Found:
        """From the flow for which a schedule was made, if that is more than its planes allow."""
        near = sorted((one for one, own in _marked(reaches) if own), key=_FLOW)
        near = [
            one._replace(flow=hoped, planes=one.planes.moved(hoped - one.flow))
            if one.planes and one.flow < hoped
            else one
            for one in near
        ]
        found = [self._of_one(near[0], x)]
        for one in near[1:] if found[0].flow else ():
            found.append(self._of_one(one, x))
        least = min(found, key=lambda one: one.flow)
        most = min(one.flow + one.error for one in found)
        error = most - least.flow if most > least.flow else 0.0
        return least._replace(error=error, converged=all(one.converged for one in found))

    def _of_one(self, start: Reach, x: Free) -> Found:
        """Newton's method on the quantile, between flows that are known to be safe and unsafe."""
        controls, aim = self.controls(x), self.aim
        if not start.planes:
            return Found(0.0, 0.0, x, start, None, [], True)
        if start.flow >= UNBOUNDED * start.situation.typical_flow:
            return Found(np.inf, 0.0, x, start, None, [], True)
        now, safe, unsafe = start, None, None
        for _ in range(_VERIFICATIONS):
            found = verify(now, controls, aim)
            if found.is_near or (not now.flow and found.high <= 0):
                low = max(found.low, 0.0)
                error = max(found.high - low, 0.0)
                return Found(low, error, x, now, found, found.prices * (low > 0), found.converged)
            safe = found if found.risk + found.error <= aim.risk else safe
            unsafe = found if found.risk - found.error > aim.risk else unsafe
            least, most = safe.flow if safe else 0.0, unsafe.flow if unsafe else np.inf
            if most - least <= aim.rtol * least:
                break
            flow = float(np.clip(found.middle, 0.0, max(4 * now.flow, now.situation.typical_flow)))
            flow = min(flow, start.jump) if now.flow < start.jump else flow
            if not (least < flow < most or not (flow or safe)):
                flow = (least + min(most, 3 * now.flow)) / 2
            now = now._replace(flow=flow)
        # At a jump, the slopes say nothing. What binds is what breaks beyond it.
        verdict = (unsafe or found)._replace(risk_at_low=(safe or found).risk)
        is_smooth = safe and least and safe.middle <= (1 + _SHORT * aim.rtol) * most
        prices = safe.prices if safe and is_smooth else []
        return Found(least, most - least, x, now, verdict, prices, most - least <= aim.rtol * least)


def _correction(found: Found, best: Best, aim: Aim) -> float:
    """The factor on the risk for which a schedule is sought, so that it uses all that it may."""
    assert found.verdict
    if found.flow + found.error < (1 - _SHORT * aim.rtol) * best.flow:
        return 1 / _FACTOR
    risk = found.verdict.risk_at_low + found.verdict.error
    is_random = any(len(days) > 1 for days in best.days)
    is_wasted = risk < (1 - _UNUSED) * aim.risk or found.flow > (1 + _SHORT * aim.rtol) * best.flow
    return (
        float(np.clip(aim.risk / max(risk, 1e-300), 1 + _UNUSED, _FACTOR))
        if is_random and is_wasted
        else 1.0
    )


def _is_alike(first: Found | Best, second: Found | Best, aim: Aim) -> bool:
    return abs(first.flow - second.flow) <= aim.rtol * second.flow / 2


def _marked(reaches: Sequence[Reach]) -> list[tuple[Reach, bool]]:
    """With whether each may decide."""
    least = min(one.flow for one in reaches)
    return [(one, one.flow <= (1 + _NEAR) * least) for one in reaches]

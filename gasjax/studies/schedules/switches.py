"""When the compressors that may be switched are on: a *plan* has one boolean for each period."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from gasjax.errors import InputError
from gasjax.grids.breaks import SAME_TIME
from gasjax.network.case import Case, controlled
from gasjax.schema.series import ALWAYS, StepSeries

Plan = Bool[np.ndarray, " period"]


class Period(NamedTuple):
    unit: str
    begin: float  # [s]
    end: float


class Switches:
    """A period lasts from one of a control's times to the next, and the last to the horizon."""

    def __init__(self, case: Case) -> None:
        self.periods: list[Period] = []
        self._own: dict[str, StepSeries] = {}
        shortest = {}
        for id, control in controlled(case).items():
            times = [time for time in control.times if time < case.horizon or not time]
            if control.switch and times:
                self.periods += [Period(id, *ends) for ends in pairwise([*times, case.horizon])]
                self._own[id], shortest[id] = (
                    case.compressors[id].running or ALWAYS,
                    control.min_run,
                )
        self._cycle = case.horizon if case.initial == "periodic" else None
        rows = [row for id in self._own for row in self._rules(id, shortest[id] or 0.0)]
        # Their product with a plan, with a 1 appended, is at most zero.
        self._rows = np.reshape(rows, (-1, len(self.periods) + 1))

    @property
    def own(self) -> Plan:
        """The nearest to the case's own."""
        middles = ((one.unit, (one.begin + one.end) / 2) for one in self.periods)
        return self.rounded(np.array([self._own[id].at(time) for id, time in middles], float))

    def allows(self, plan: Plan) -> bool:
        return bool(np.all(self._rows @ np.append(plan, 1.0) <= 0))

    def rounded(self, shares: Float[np.ndarray, " period"]) -> Plan:
        """The plan that is allowed and nearest to shares between 0 and 1."""
        if self.allows(shares > 0.5):
            return shares > 0.5
        from scipy.optimize import LinearConstraint, milp  # slow to import

        rules = LinearConstraint(self._rows[:, :-1], ub=-self._rows[:, -1])
        # A unit that is missed does more harm than one that idles.
        losses = np.minimum(0.5 - shares, 4 * (0.5 - shares))
        found = milp(losses, constraints=rules, integrality=1, bounds=(0, 1))
        if found.x is None:
            raise InputError(
                'optimize.controls: no plan has every "min_run", given the "running" before the '
                "first free time. Shorten it, or free earlier times."
            )
        return found.x > 0.5

    def running(self, plan: Plan) -> dict[str, StepSeries]:
        """The whole series of each unit. It keeps its points before the first period."""
        series = {}
        for id in self._own:
            points = self._before(id) + [(self.periods[k].begin, plan[k]) for k in self._of(id)]
            changes = [points[0]] + [new for old, new in pairwise(points) if new[1] != old[1]]
            series[id] = StepSeries(*zip(*changes, strict=True))
        return series

    def moves(self, plan: Plan) -> Iterator[Plan]:
        """What to flip: from each period on the least that is allowed, and all to the run's end.

        In a periodic day they go on past midnight.
        """
        for id in self._own:
            own = self._of(id)
            for start, first in enumerate(own):
                ahead = own[start:] + own[:start] * bool(self._cycle)
                begins = not start or plan[first - 1] != plan[first]
                flips, is_least = np.zeros(len(plan), bool), True
                for count, (last, following) in enumerate(pairwise([*ahead, None]), start=1):
                    flips[last] = plan[last] == plan[first]
                    ends = following is None or plan[following] != plan[first]
                    wanted = is_least or (ends and (begins or flips.sum() == count))
                    if wanted and flips[last] and self.allows(plan ^ flips):
                        is_least = False
                        yield flips.copy()

    def _of(self, id: str) -> list[int]:
        return [k for k, period in enumerate(self.periods) if period.unit == id]

    def _before(self, id: str) -> list[tuple[float, bool]]:
        own, first = self._own[id], self.periods[self._of(id)[0]].begin
        times = np.union1d(0.0, np.maximum(own.times, 0.0))
        return [(time, bool(own.at(time))) for time in times[times < first]]

    def _rules(self, id: str, shortest: float) -> Iterator[np.ndarray]:
        """After a change, the state holds until `shortest` has passed, or the horizon.

        The case's own state at 0 h has lasted long enough, unless the horizon repeats.
        """
        unit = np.eye(len(self.periods) + 1)
        states = [(time, on * unit[-1]) for time, on in self._before(id)]
        states += [(self.periods[k].begin, unit[k]) for k in self._of(id)]
        earlier = states[-1][1] if self._cycle else self._own[id].at(0.0) * unit[-1]
        following = [(time + self._cycle, state) for time, state in states] if self._cycle else []
        for k, (time, state) in enumerate(states):
            for then, later in (*states[k + 1 :], *following):
                if then < time + shortest - SAME_TIME and later[:-1].any():
                    yield state - earlier - later
                    yield earlier - state + later - unit[-1]
            earlier = state

"""What fresh samples, solved by the simulator itself, say of a schedule."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from gasjax.results.study import Study
from gasjax.stochastic.sampling import CONFIDENT
from gasjax.stochastic.tally import Estimate, Tally
from gasjax.studies.schedules.linepack import EndLinepack, Stocks
from gasjax.studies.schedules.runs import Summary


class Verdict(NamedTuple):
    runs: Summary
    probability: float  # that the limits hold: all at once, or else the least safe one
    interval: tuple[float, float]  # of sampling and the grid together
    margin: float  # two standard errors of sampling alone
    risks: Float[np.ndarray, "4 limit"]  # that it breaks; the interval; the time most at risk [s]
    linepack: Stocks  # the means
    converged: bool  # the fine grid meets the tolerance

    @classmethod
    def of(
        cls,
        runs: Summary,
        per_limit: bool,
        converged: bool,
        errors: Float[np.ndarray, " limit"] | float = 0.0,
    ) -> "Verdict":
        """The grid may put the excesses off by those `errors`."""
        excesses = runs.excess
        broken, limits = excesses > 0, excesses.shape[1]
        shares, sampled = _frequencies(runs, broken, per_limit)
        intervals = sampled
        if np.any(errors):
            least = _frequencies(runs, excesses > errors, per_limit)[1][:, 0]
            most = _frequencies(runs, excesses > -errors, per_limit)[1][:, 1]
            intervals = np.stack([np.fmin(least, sampled[:, 0]), np.fmax(most, sampled[:, 1])], 1)
        worst = limits + shares[limits:].argmax()
        margin = np.ptp(sampled[worst]) / CONFIDENT
        times = [_most_at_risk(runs.parts[:, k], runs.time[:, k]) for k in range(limits)]
        risks = np.vstack([np.vstack([shares, intervals.T])[:, : len(times)], times])
        high, low = 1 - intervals[limits:].max(axis=0)
        solved = runs.linepack[runs.ok]
        linepack = solved.mean(axis=0) if len(solved) else np.full(solved.shape[1:], np.nan)
        return cls(runs, 1 - float(shares[worst]), (low, high), margin, risks, linepack, converged)

    @property
    def samples(self) -> int:
        return len(self.runs.ok)

    @property
    def failed(self) -> int:
        return int(np.sum(~self.runs.ok))

    @property
    def mean(self) -> float:
        return float(self.runs.cost[self.runs.ok].mean()) if self.runs.ok.any() else np.nan

    @property
    def returned(self) -> Float[np.ndarray, " unit"]:
        """The mean work of negative power [kWh]."""
        return self.runs.returned[self.runs.ok].sum(axis=0) / max(self.runs.ok.sum(), 1)

    def keeps(self, target: EndLinepack) -> bool:
        return not target.missed(self.linepack).any()

    def is_refuted_by(self, study: Study, per_limit: bool) -> bool:
        """Whether that finds a greater risk than the errors of both allow."""
        name = "violation" if per_limit else "joint_violation"
        least = np.max((study.dataset[name] - study.dataset[f"{name}_error"]).values, initial=0.0)
        return bool(least > 1 - self.interval[0])

    def confirms(self, level: float) -> bool:
        """Whether there are samples enough to rule out twice the risk that a `level` allows."""
        return self.interval[0] >= 2 * level - 1


def _frequencies(
    runs: Summary, broken: Bool[np.ndarray, "sample limit"], per_limit: bool
) -> Estimate:
    """Of each limit, and then of what counts against the schedule."""
    lost = ~runs.ok[:, None]  # a sample without a solution keeps no limit
    events = np.hstack([broken | lost, lost]) if per_limit else broken.any(1)[:, None] | lost
    tally = Tally(broken.shape[1] + events.shape[1], replicated=True)
    tally.add(0, runs.cost, np.hstack([broken, events]))
    shares, intervals = tally.frequencies()
    return shares, intervals if len(broken) > 1 else np.column_stack([shares, shares])


def _most_at_risk(
    excess: Float[np.ndarray, "sample period"], time: Float[np.ndarray, "sample period"]
) -> float:
    """In the period in which most samples break a limit, the time at which most are at their worst.

    That is the middle one of the tenth that lie closest together.
    """
    period = np.lexsort((excess.max(axis=0), np.sum(excess > 0, axis=0)))[-1]
    own = excess[:, period]
    ordered = np.sort(time[(own > 0) | (own == own.max()), period])
    span = len(ordered) // 10
    return float(ordered[(ordered[span:] - ordered[: len(ordered) - span]).argmin() + span // 2])

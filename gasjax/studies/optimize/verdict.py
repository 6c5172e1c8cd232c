"""What fresh samples, solved by the simulator itself, say of a schedule."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.studies.optimize.runs import Controls, Inputs, Runner, Summary
from gasjax.studies.sweep.statistics import Tally

_SPREAD, _NEAREST = 8, 4  # samples that show a grid's error: anywhere; on each side of a limit
_MOST_LIMITS = 16  # that get samples of their own
_SAFETY = 2.0
_LINEPACK = 1e-4  # the share by which its mean may fall short, which is the grids' error


class Verdict(NamedTuple):
    runs: Summary
    probability: float  # that the limits hold: all at once, or else the least safe one
    interval: tuple[float, float]  # at 95 % confidence
    risks: Float[np.ndarray, "4 limit"]  # that it breaks; the interval; the time most at risk [s]
    linepack: Float[np.ndarray, " 2"]  # the means at the start and at the horizon [kg]
    converged: bool  # the fine grid meets the tolerance

    @classmethod
    def of(cls, runs: Summary, per_limit: bool, converged: bool) -> "Verdict":
        broken, lost = runs.excess > 0, ~runs.ok[:, None]
        # A sample without a solution keeps no limit.
        events = np.hstack([broken | lost, lost]) if per_limit else broken.any(1)[:, None] | lost
        tally = Tally(broken.shape[1] + events.shape[1], replicated=True)
        tally.add(0, runs.cost, np.hstack([broken, events]))
        shares, intervals = tally.frequencies()
        if len(broken) == 1:
            intervals = np.column_stack([shares, shares])
        worst = broken.shape[1] + shares[broken.shape[1] :].argmax()
        times = [
            _commonest(time[own] if own.any() else time[[excess.argmax()]])
            for time, own, excess in zip(runs.time.T, broken.T, runs.excess.T, strict=True)
        ]
        risks = np.vstack([np.vstack([shares, intervals.T])[:, : len(times)], times])
        low, high = 1 - intervals[worst, ::-1]
        linepack = runs.linepack[runs.ok].mean(axis=0) if runs.ok.any() else np.full(2, np.nan)
        return cls(runs, 1 - float(shares[worst]), (low, high), risks, linepack, converged)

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

    @property
    def margin(self) -> float:
        return (self.interval[1] - self.interval[0]) / 2

    def shortfall(self, target: float | str | None) -> float:
        """By what share the linepack at the horizon misses its target."""
        first, last = self.linepack
        if target is None or not last > 0:
            return -np.inf
        return float((first if target == "start" else target) - last) / max(first, last)

    def keeps(self, target: float | str | None) -> bool:
        return self.shortfall(target) <= _LINEPACK


def on_two_grids(coarse: Runner, fine: Runner, controls: Controls, ys: Inputs) -> Summary:
    """All samples run on the coarse grid, and again wherever the fine one could say otherwise."""
    rough = coarse.summary(controls, ys)
    runs, done = Summary._make(np.array(leaf) for leaf in rough), np.zeros(len(ys), bool)

    def refine(numbers: np.ndarray) -> None:
        if (new := np.unique(numbers[~done[numbers]])).size:
            for whole, part in zip(runs, fine.summary(controls, ys[new], False), strict=True):
                whole[new] = part
            done[new] = True

    refine(np.arange(min(_SPREAD, len(ys))))
    while True:
        both, count = done & rough.ok & runs.ok, done.sum()
        shifts = (runs.excess - rough.excess)[both]
        if not both.any():
            refine(np.flatnonzero(~done & rough.ok)[:_SPREAD])
        else:
            guess = rough.excess + np.median(shifts, axis=0)
            widest = _SAFETY * np.abs(runs.excess[both] - guess[both]).max(axis=0)
            near = rough.ok[:, None] & (np.abs(guess) < 2 * widest)
            for k in np.argsort(-near.sum(axis=0))[: min(near.any(axis=0).sum(), _MOST_LIMITS)]:
                # The error can differ from regime to regime, so it is that at the limit.
                order = np.flatnonzero(rough.ok)[np.argsort(guess[rough.ok, k])]
                middle = np.searchsorted(guess[order, k], 0.0)
                edge = order[max(middle - _NEAREST, 0) : middle + _NEAREST]
                refine(edge)
                known = (
                    done
                    & runs.ok
                    & rough.ok
                    & (np.abs(guess[:, k]) <= np.abs(guess[edge, k]).max())
                )
                errors = np.abs(runs.excess[known, k] - guess[known, k])
                widest[k] = _SAFETY * errors.max(initial=0.0)
            refine(np.flatnonzero(rough.ok & (np.abs(guess) < widest).any(axis=1)))
        # If the grid is at fault for some failures, it may be for all.
        lost = np.flatnonzero(~rough.ok)
        refine(lost if runs.ok[lost].any() else lost[:_SPREAD])
        if done.sum() == count:
            break
    if both.any():
        left = ~done & rough.ok
        runs.excess[left] = guess[left]
        for whole, part in ((runs.cost, rough.cost), (runs.linepack, rough.linepack)):
            whole[left] += (whole - part)[both].mean(axis=0)
    return runs


def _commonest(times: Float[np.ndarray, " n"]) -> float:
    """The middle one of the tenth that lie closest together."""
    ordered, span = np.sort(times), len(times) // 10
    return float(ordered[(ordered[span:] - ordered[: len(times) - span]).argmin() + span // 2])

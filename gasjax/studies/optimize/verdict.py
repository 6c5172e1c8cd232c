"""What fresh samples, solved by the simulator itself, say of a schedule."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.network.limits import limits_of, overstep
from gasjax.results.sweep import Sweep


class Verdict(NamedTuple):
    probability: float  # that the limits hold: all at once, or else the least safe one
    interval: tuple[float, float]  # at 95 % confidence
    extremes: Float[np.ndarray, "limit sample"]  # the worst excess; infinite without a solution
    sweep: Sweep

    @classmethod
    def of(cls, sweep: Sweep, per_limit: bool) -> "Verdict":
        limits, table = limits_of(sweep.case), sweep.limits
        values = [sweep.values(limit.kind, limit.id) * limit.quantity.size for limit in limits]
        extremes = overstep(limits, np.reshape(values, (-1, sweep.samples)).T).T
        extremes = np.nan_to_num(extremes, nan=np.inf)
        risk, (low, high) = sweep.joint_violation, sweep.joint_violation_interval
        if per_limit and limits:
            # A sample without a solution keeps no limit.
            risk = float((extremes > 0).mean(axis=1).max())
            counted, low, high = table.loc[0, ["probability", "low", "high"]].astype(float)
            low, high = np.clip(np.array([low, high]) + risk - counted, 0, 1).tolist()
        if not sweep.case.inputs:
            low = high = risk
        return cls(1 - risk, (1 - high, 1 - low), extremes, sweep)

    @property
    def samples(self) -> int:
        return self.sweep.samples

    @property
    def margin(self) -> float:
        return (self.interval[1] - self.interval[0]) / 2

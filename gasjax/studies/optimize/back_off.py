"""Back-off: the model's chance constraint is tightened, so that the simulator keeps the user's.

The level is raised by the sampling error of the verification. Where a verification contradicts the
model, each limit is also shifted by the difference of their quantiles.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.optimise.quantiles import quantile
from gasjax.optimise.trust_region import Point
from gasjax.physics.arrays import widened
from gasjax.stochastic.sampling import REPLICATES
from gasjax.studies.optimize.model import Goal, Model
from gasjax.studies.optimize.verdict import Verdict

# In the `margin` of a verification, which is two standard errors: how far it may be from the model
# by chance; and what each miss adds to the level, if it is and if it is not.
_BY_CHANCE, _AFTER_CHANCE, _AFTER_SHIFT = 1.5, 0.3, 0.4
_MOST_CORRECTED = 0.05  # of the level, for what the shifts leave unexplained
_BEYOND_SCENARIOS = 0.1  # spreads of an excess for each miss, if no level is high enough


class BackOff(NamedTuple):
    asked: Goal  # by the user
    samples: int  # that verify a schedule
    inputs: int
    highest_level: float  # that the scenarios can tell from certainty

    def first(self) -> Goal:
        """A little more than is asked, so that most fresh samples confirm it."""
        goal = self.asked
        if not self.inputs:
            return goal
        noise = np.sqrt(goal.level * (1 - goal.level) / self.samples)
        # Sobol points err less, by n^(−1/2d) for an edge in d dimensions.
        noise *= 0.1 + 1.3 * (self.samples / REPLICATES) ** (-0.5 / self.inputs)
        level = min(goal.level + noise, self.highest_level)
        return goal._replace(shortfall=2 * goal.shortfall, level=level)

    def after(self, model: Model, point: Point, verdict: Verdict, misses: int) -> Goal:
        """Each miss widens the margin, so that the next fresh samples are less likely to differ."""
        goal, short = model.goal, self.asked.level - verdict.probability
        asked, aim = self.asked.end_linepack, goal.end_linepack
        missing = np.where(asked.missed(verdict.linepack), asked.missing(verdict.linepack), 0.0)
        goal = goal._replace(end_linepack=aim._replace(offset=aim.offset + missing))
        if abs(model.probability(point) - verdict.probability) < _BY_CHANCE * verdict.margin:
            # Chance explains it, and the model is as likely to be right as the samples are.
            level = goal.level + (short > 0) * (short / 2 + _AFTER_CHANCE * misses * verdict.margin)
            if level < self.highest_level:
                return goal._replace(level=level)
        verified = verdict.runs.excess[verdict.runs.ok]
        solved = widened(verified, len(model.runner.limits))
        back_off = self._underrated(model, point, solved, verified.shape[1])
        goal = goal._replace(clearance=goal.clearance * (2 if short > 0 else 1))
        if not self.inputs:
            return goal._replace(back_off=np.maximum(back_off, 0))
        left = model.probability(point, back_off[model.watched])
        level = self.asked.level + _AFTER_SHIFT * misses * verdict.margin
        # After a miss it never falls: other limits would take up what a back-off overstates.
        level += np.clip(
            left - verdict.probability, -_MOST_CORRECTED * (short <= 0), _MOST_CORRECTED
        )
        if level > self.highest_level and len(solved):
            back_off += _BEYOND_SCENARIOS * misses * solved.std(axis=0)
        return goal._replace(level=np.clip(level, 1e-3, self.highest_level), back_off=back_off)

    def _underrated(
        self, model: Model, point: Point, solved: Float[np.ndarray, "sample limit"], verified: int
    ) -> Float[np.ndarray, " limit"]:
        """By how much the model underrates each of the first limits, where that decides."""
        back_off, weights = np.zeros(solved.shape[1]), model.scenarios.weights
        least = min(self.asked.level, 0.999)
        for own, k in zip(model.extremes(point).T, model.watched, strict=True):
            if k < verified and len(solved):
                level = float(np.clip(weights @ (own <= 0), least, 1 - (1 - least) / 4))
                back_off[k] = np.quantile(solved[:, k], level) - quantile(own, weights, level)
        return back_off

"""The first-order reliability method (FORM): the likeliest ways for a limit to break.

These design points are found in normal scores, where the likeliest is the nearest to the origin
(Hasofer and Lind, 1974). `studies/quantify/rare.py` chooses the starts, and samples round them.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.ensemble.margins import ScaledLimitStates
from gasjax.network.limits import Observable, observed
from gasjax.solver.batch import Batch, Outputs
from gasjax.solver.problem import Problem
from gasjax.stochastic.candidates import occurrences
from gasjax.stochastic.copula import REACH, Copula

Scores = Float[np.ndarray, " input"]

_STEPS = 40
_ON_EDGE = 0.02  # in scores: so near to the edge a search has to end
_NEAR_COLLAPSE = 0.005  # the margin of a pressure that has a tenth left


class DesignPoint(NamedTuple):
    margin: int  # see `ScaledLimitStates`
    scores: Scores  # the inputs as standard normal numbers; those of outages are not searched

    def reliability_index(self, copula: Copula) -> float:
        """β, of which the first-order probability is Φ(−β)."""
        return float(np.linalg.norm(self.scores[~occurrences(copula)]))


class _Linearised(NamedTuple):
    margin: float
    gradient: np.ndarray  # by the scores that are free


def inputs_at(copula: Copula, scores: Float[np.ndarray, "n input"]) -> Float[np.ndarray, "n input"]:
    return copula.inputs(copula.germs_from(scores))


@dataclasses.dataclass(frozen=True)
class DesignPointSearch:
    """Goes from a start to the nearest design point. It is sent to wherever it runs."""

    problem: Problem
    controls: Float[np.ndarray, " control"]
    spans: dict[Observable, slice]
    states: ScaledLimitStates
    copula: Copula

    def __call__(self, start: DesignPoint) -> tuple[DesignPoint | None, int]:
        """None if the limit is out of reach from there. Also gives the count of runs."""
        from scipy.optimize import minimize

        free, seen = ~occurrences(self.copula), {}

        def at(own: np.ndarray) -> _Linearised | None:
            if own.tobytes() not in seen:
                scores = start.scores.copy()
                scores[free] = own
                seen[own.tobytes()] = self._linearised(start.margin, scores)
            return seen[own.tobytes()]

        for first in _towards_origin(start.scores[free]):
            if begun := at(first):
                break
        if not begun or not (size := np.linalg.norm(begun.gradient)):
            return None, len(seen)
        # Beyond a collapse all is broken, and the way back is the way that led there.
        edge = {
            "type": "eq",
            "fun": lambda own: (found.margin if (found := at(own)) else size) / size,
            "jac": lambda own: (found.gradient if (found := at(own)) else begun.gradient) / size,
        }
        last = minimize(
            lambda own: (own @ own / 2, own),
            first,
            jac=True,
            method="SLSQP",
            bounds=[(-REACH, REACH)] * len(first),
            constraints=edge,
            options={"maxiter": _STEPS, "ftol": 1e-4},
        ).x
        if not (ended := at(last)) or abs(ended.margin) > _ON_EDGE * np.linalg.norm(ended.gradient):
            # At a kink the steps may circle. Any point that breaks the limit serves as a centre.
            broken = [np.frombuffer(key) for key, own in seen.items() if not own or own.margin > 0]
            if not broken:
                return None, len(seen)
            last = min(broken, key=np.linalg.norm)
        scores = start.scores.copy()
        scores[free] = last
        return DesignPoint(start.margin, scores), len(seen)

    def _linearised(self, number: int, scores: Scores) -> _Linearised | None:
        """None if there is no solution."""
        samples = Batch(self.problem, self.controls[None], inputs_at(self.copula, scores[None]))
        history = samples.march()
        if not (solution := samples.solution(history, 0)).ok:
            return None
        extremes, values = self.states.extremes(solution), np.asarray(observed(solution))
        _, column, slope = (part[number] for part in self.states.sources(extremes))
        weights = np.zeros((len(values), 1, values.shape[1]))
        weights[self.states.worst_step(solution, number), 0, column] = slope
        by_quantity = {one.name: weights[..., span] for one, span in self.spans.items()}
        pressure, power = by_quantity.pop("pressure"), by_quantity.pop("power")
        outputs = Outputs(pressure, power, 0 * weights[..., 0], by_quantity, None, by_quantity)
        (by_score,) = self.copula.pulled_back(scores[None], samples.gradient(history, outputs)[1])
        margin = self.states.smooth(extremes)[number] + _NEAR_COLLAPSE * (
            number == self.states.collapse
        )
        return _Linearised(float(margin), by_score[~occurrences(self.copula)])


def _towards_origin(scores: Scores) -> Iterator[Scores]:
    return (scores * 0.8**step for step in range(12))

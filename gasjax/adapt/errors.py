"""From indicators to error estimates, and to each part's contribution to them."""

import dataclasses

import numpy as np
from jaxtyping import Float

from gasjax.adapt.histories import OBJECTIVE
from gasjax.adapt.indicators import Indicators
from gasjax.adapt.marking import Contributions
from gasjax.adapt.response import Kinds
from gasjax.grids.grid import Grid, window_of_step
from gasjax.physics.pipe import EULER, SEMILINEAR

# Signed indicators cancel, and each is only right to some ten per cent. The safeguarded
# estimate is |Σ η| plus these shares of |Σ η| and of Σ |η|.
_OF_SUM, _OF_PARTS = 0.5, 0.25
# Marking expects an error to fall with the square of the step, but a ripple stays until the steps
# reach its points. So one that takes this much of the tolerance counts this many times over.
_LARGE_RIPPLE, _HASTE = 0.6, 9.0


@dataclasses.dataclass(frozen=True, eq=False)
class Errors:
    """The estimated errors of one sample on one grid. Only the kinds in `counted` count."""

    grid: Grid
    indicators: Indicators
    counted: Kinds

    def _parts(self, goal: int) -> Kinds:
        """The signed indicators per window and pipe."""
        space, time, storage, convection = (kind[goal] for kind in self.indicators.by_pipe)
        models = self.grid.models
        parts = (space, time, storage * (models < SEMILINEAR), convection * (models < EULER))
        return Kinds(*(part * counts for part, counts in zip(parts, self.counted, strict=True)))

    @property
    def space(self) -> Float[np.ndarray, "window pipe"]:
        """η_x"""
        return np.asarray(self._parts(OBJECTIVE).space)

    @property
    def time(self) -> Float[np.ndarray, "window pipe"]:
        """η_t"""
        return np.asarray(self._parts(OBJECTIVE).time)

    @property
    def model(self) -> Float[np.ndarray, "window pipe"]:
        """η_m"""
        parts = self._parts(OBJECTIVE)
        return np.asarray(parts.storage + parts.convection)

    @property
    def quadrature(self) -> Float[np.ndarray, " window"]:
        """η_q"""
        return self._of_steps(OBJECTIVE)

    def _of_steps(self, goal: int) -> Float[np.ndarray, " window"]:
        by_step = self.indicators.of_step[goal] * self.counted.time
        return np.bincount(window_of_step(self.grid), by_step, len(self.grid.models))

    @property
    def signed(self) -> float:
        """The paper's estimate of the objective's true value less the computed one."""
        return float(sum(part.sum() for part in (*self._parts(OBJECTIVE), self.quadrature)))

    @property
    def ripple(self) -> float:
        """What dense series may add to the objective within the steps. It has no known sign."""
        return float(self.indicators.ripple[OBJECTIVE].sum())

    @property
    def safeguarded(self) -> float:
        return self.guarded(OBJECTIVE) + self.ripple

    def guarded(self, goal: int) -> float:
        """The estimate for a goal that is an integral, with a margin for cancellation."""
        parts = (*self._parts(goal), self._of_steps(goal))
        signed, sizes = (sum(rule(part).sum() for part in parts) for rule in (np.asarray, np.abs))
        return float((1 + _OF_SUM) * abs(signed) + _OF_PARTS * sizes)

    def contributions(self, goal: int, error: float) -> Contributions:
        """Share out `error` in proportion to the goal's indicators."""
        found, counted = self.indicators, self.counted
        own = np.abs(found.of_step[goal])
        steps = counted.time * (found.by_step[goal] + own + found.ripple[goal])[1:]
        space, _, *models = (np.abs(part) for part in self._parts(goal))
        scale = error / max(space.sum() + steps.sum() + np.sum(models), 1e-300)
        if error > 1 and scale * found.ripple[goal].sum() > _LARGE_RIPPLE:
            steps = steps + (_HASTE - 1) * found.ripple[goal][1:]
        terms = (np.abs(kind[goal]) * counted.storage for kind in found.by_pipe[2:])
        return Contributions._make(
            scale * np.asarray(part) for part in (space.sum(0), steps, *terms)
        )

"""The free set points of a case, as one vector whose bounds are −1 and 1."""

import numpy as np
from jaxtyping import Float

from gasjax.errors import InputError
from gasjax.network.case import Case, set_points
from gasjax.network.goals import Control
from gasjax.schema.series import Series

Free = Float[np.ndarray, " free"]

_TERMS = ("times", "min", "max", "max_rate")


class Schedule:
    """Each controlled series keeps its points before the first free time, and no later ones."""

    def __init__(self, case: Case) -> None:
        if case.optimize is None:
            raise InputError(
                "the case has no [optimize] table. Add one, with [[optimize.controls]] that name "
                "a compressor, the times at which it is free, and its min and max."
            )
        self.original = case
        self._controls = {control.compressor: control for control in case.optimize.controls}
        self._leaders = _leaders(case, self._controls)
        self._times: dict[str, np.ndarray] = {}
        rows = []  # for each point of each series: its value now, and its control if it is free
        for id, series in set_points(case).items():
            if leader := self._leaders.get(id):
                series = set_points(case)[leader]
            control = self._controls[leader] if leader else None
            free = control.times if control else ()
            kept = [time for time in series.times if not free or time < free[0]]
            self._times[id] = np.array([*kept, *free])
            rows += [(id, time, float(series.at(time)), time in free) for time in self._times[id]]
        owners, times, values, is_free = map(np.array, zip(*rows, strict=True))
        self._source = np.arange(len(values))  # the point whose value each one takes
        for id, leader in self._leaders.items():
            self._source[owners == id] = np.flatnonzero(owners == leader)
        is_free &= self._source == np.arange(len(values))
        self._owners, self._fixed, self._free = owners, values, np.flatnonzero(is_free)
        own = [self._controls[id] for id in owners[is_free]]
        self._low, self._high = np.array([(control.min, control.max) for control in own]).T
        self._half = (self._high - self._low) / 2

        # Each free point that follows another point of its series may have a limited step.
        steps = [
            (position, point, control.max_rate * (times[point] - times[point - 1]))
            for position, (point, control) in enumerate(zip(self._free, own, strict=True))
            if control.max_rate and point and owners[point - 1] == owners[point]
        ]
        self._steps = steps
        self._differences = np.zeros((len(steps), len(values)))
        for row, (position, point, most) in enumerate(steps):
            self._differences[row, [point - 1, point]] = -1, 1
            if point - 1 not in self._free:
                low, high = self._low[position], self._high[position]
                if not low - most <= values[point - 1] <= high + most:
                    raise InputError(
                        f'optimize.controls: "{owners[point]}" cannot get between its min and max '
                        "by its first free time at this max_rate. Raise the rate, or start later."
                    )
        self._most = np.array([most for *_, most in steps])
        self._unit = np.array([max(self._half[position], most) for position, _, most in steps])

    @property
    def start(self) -> Free:
        """The case's own set points at the free times, as far as the bounds and rates allow."""
        return self.admissible(self._scaled(self._fixed))

    def controls(self, x: Free) -> Float[np.ndarray, " control"]:
        """The points of all series, as the solver takes them."""
        values = self._fixed.copy()
        values[self._free] = np.clip(self._low + self._half * (x + 1), self._low, self._high)
        return values[self._source]

    def slope(self, by_control: Float[np.ndarray, " control"]) -> Free:
        """A gradient by `controls` as one by the free vector."""
        return np.bincount(self._source, by_control)[self._free] * self._half

    def rate_excess(self, x: Free) -> Float[np.ndarray, " constraint"]:
        """How far each rise, and then each fall, is too fast."""
        steps = self._differences @ self.controls(x)
        return np.concatenate([(sign * steps - self._most) / self._unit for sign in (1, -1)])

    def rate_slope(self, multipliers: Float[np.ndarray, " constraint"]) -> Free:
        rise, fall = multipliers.reshape(2, -1)
        return self.slope((rise - fall) / self._unit @ self._differences)

    def admissible(self, x: Free) -> Free:
        """`x` with each point moved, in turn, to within its rate of the one before."""
        values = self.controls(x)
        for _, point, most in self._steps:
            most *= 1 - 1e-9  # so that it still holds after rounding
            values[point] = np.clip(
                values[point], values[point - 1] - most, values[point - 1] + most
            )
        return self._scaled(values)

    def series(self, x: Free) -> dict[str, Series]:
        """The whole series of each controlled compressor."""
        values, own = self.controls(x), set_points(self.original)
        return {
            id: Series(self._times[id], values[self._owners == id], steps=own[leader].steps)
            for id, leader in self._leaders.items()
        }

    def case(self, x: Free) -> Case:
        units = self.original.compressors
        changes = {id: {units[id].mode: series} for id, series in self.series(x).items()}
        try:
            return self.original.replace(compressors=changes)
        except InputError as error:
            raise InputError(
                f"optimize.controls: these allow set points that the network cannot hold.\n{error}"
            ) from None

    def _scaled(self, values: Float[np.ndarray, " control"]) -> Free:
        half = np.where(self._half > 0, self._half, 1.0)
        return np.clip((values[self._free] - self._low) / half - 1, -1, 1)


def _leaders(case: Case, controls: dict[str, Control]) -> dict[str, str]:
    """Whose control each free compressor follows. Parallel units can only move together."""
    units = case.compressors
    leaders: dict[str, str] = {}
    for id, control in controls.items():
        for other in set_points(case):
            if (units[other].start, units[other].end) == (units[id].start, units[id].end):
                leader = leaders.setdefault(other, id)
                if any(getattr(control, k) != getattr(controls[leader], k) for k in _TERMS):
                    raise InputError(
                        f'optimize.controls: "{leader}" and "{id}" run in parallel, so they move '
                        "together. Keep the control of one of them."
                    )
    return leaders

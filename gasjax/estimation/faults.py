"""What may be wrong with a meter, a process or a pipe. Each has amplitudes, which are fitted.

A drift and an excursion are smooth, and else of any shape. They are what is left to say when the
model is wrong, and keep that from being blamed on a string of jumps and leaks.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from gasjax.estimation.model import Kicks, Model

_KNOTS, _MOST_KNOTS = 1800.0, 32  # of a smooth shape: apart [s], and in all


def hats(model: Model, times: Float[np.ndarray, " time"]) -> Float[np.ndarray, "time knot"]:
    """The lines that are 1 at one knot of the record, and 0 at the others."""
    count = min(2 + int(model.case.horizon / _KNOTS), _MOST_KNOTS)
    places = times / (model.case.horizon or 1.0) * (count - 1)
    return np.maximum(1 - np.abs(places[:, None] - np.arange(count)), 0.0)


@dataclasses.dataclass(frozen=True)
class Jump:
    """A meter that reads off by a constant from one reading on, or until before it."""

    meter: int
    time: float  # [s] of that reading; 0 for all along
    until: bool
    relative: bool  # to its reading

    def acts(self, times: Float[np.ndarray, " time"]) -> Bool[np.ndarray, " time"]:
        return (times >= self.time) != self.until

    def effects(self, model: Model) -> Float[np.ndarray, "reading 1"]:
        readings = model.readings
        own = (readings.meter == self.meter) & self.acts(readings.end)
        return (own * (readings.level if self.relative else 1.0))[:, None]


@dataclasses.dataclass(frozen=True)
class Drift:
    """Between a meter and the model."""

    meter: int

    def effects(self, model: Model) -> Float[np.ndarray, "reading knot"]:
        return (model.readings.meter == self.meter)[:, None] * hats(model, model.readings.end)


@dataclasses.dataclass(frozen=True)
class Step:
    """A process that changes for good, as when a plant starts: from one row on, over so many."""

    process: int
    onset: int
    rows: int

    def kicks(self, model: Model) -> Kicks:
        shares = (np.arange(1, len(model.times) + 1) - self.onset) / self.rows
        return _kicks(model, self.process, shares.clip(0, 1)[:, None])


@dataclasses.dataclass(frozen=True)
class Excursion:
    """Of a process, beyond what `[estimate]` expects."""

    process: int
    onset: int = 0

    def kicks(self, model: Model) -> Kicks:
        shapes = hats(model, model.times)
        return _kicks(model, self.process, shapes * (model.processes.kick[:, [self.process]] > 0))


def _kicks(model: Model, process: int, states: Float[np.ndarray, "row column"]) -> Kicks:
    own = np.arange(model.processes.count)[:, None] == process
    return model.processes.kicks_for(own * states[:, None])[model.rows]


class Stretch(NamedTuple):
    pipe: int
    low: float  # [m] from its start
    high: float


@dataclasses.dataclass(frozen=True)
class Leak:
    """Gas that a pipe loses from one row on.

    Its amplitudes are the flow, the part of that which follows the pressure as a hole's does, and
    what differs in the first row, within which it begins [kg/s].
    """

    pipe: int
    position: float  # [m]
    onset: int  # the row
    # What each cell loses per kg/s [1/m³]
    pattern: Float[np.ndarray, " edge"] = dataclasses.field(compare=False, repr=False)
    levels: Float[np.ndarray, "row 3"] = dataclasses.field(compare=False, repr=False)
    # The 95 % intervals of its place, its start [s] and its flow [kg/s]
    stretches: tuple[Stretch, ...] = dataclasses.field(compare=False, repr=False)
    starts: tuple[float, float] = dataclasses.field(compare=False, repr=False)
    flows: tuple[float, float] = dataclasses.field(compare=False, repr=False)
    alarm: float = dataclasses.field(compare=False, repr=False)  # [s]
    # If an earlier estimate has found it: its start [s]; and its flow, unless this one knows better
    start: float | None = dataclasses.field(default=None, compare=False, repr=False)
    flow: float | None = dataclasses.field(default=None, compare=False, repr=False)

    def drained(self, rows: slice) -> Float[np.ndarray, "row edge 3"]:
        return self.pattern[:, None] * self.levels[rows, None]


OfMeter = Jump | Drift
OfProcess = Step | Excursion
Cause = OfMeter | OfProcess | Leak


class Fault(NamedTuple):
    """One that has been found."""

    cause: Cause
    width: int  # of its amplitudes
    size: float  # their prior standard deviation
    rivals: tuple[Cause, ...]  # that explain the readings as well

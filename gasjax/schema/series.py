"""Values over time."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gasjax.errors import InputError
from gasjax.schema.units import TIME, show


@dataclass(frozen=True, init=False, repr=False, eq=False)
class _Points:
    times: tuple[float, ...]  # [s], strictly increasing
    values: tuple[Any, ...]

    def __init__(self, times: Iterable[float], values: Iterable[Any]) -> None:
        try:
            object.__setattr__(self, "times", tuple(map(float, times)))
            object.__setattr__(self, "values", tuple(map(self._convert, values)))
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                "a Series takes lists of numbers in SI units; with units, give the element a "
                'list such as [["0 h", "70 bar"], ["6 h", "65 bar"]] instead'
            ) from None
        if not self.times or len(self.times) != len(self.values):
            raise InputError("a series needs at least one point, and one value for each time")
        check_times(self.times)

    @staticmethod
    def _convert(value: Any) -> Any:
        return float(value)

    def _key(self) -> tuple[Any, ...]:
        return self.times, self.values

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        name = type(self).__name__
        if len(self.times) <= 6:
            return f"{name}(times={self.times}, values={self.values})"
        return f"<{name} of {len(self.times)} points, {min(self.values)} to {max(self.values)}>"


class Series(_Points):
    """SI values that are linear between their times [s] and constant outside them."""

    values: tuple[float, ...]
    # Flows given in Nm³/s are remembered, so that they follow a change of the gas.
    _volumes: tuple[float | None, ...] = ()

    def at(self, time: ArrayLike) -> NDArray[np.float64]:
        """The values at any times [s]."""
        return np.interp(np.asarray(time, dtype=float), self.times, self.values)

    def _key(self) -> tuple[Any, ...]:
        # Outside a case the density is unknown, and the mass flow with it.
        if self._volumes and any(map(math.isnan, self.values)):
            return self.times, self._volumes, tuple(map(repr, self.values))
        return self.times, self.values

    def __repr__(self) -> str:
        if self._volumes and any(map(math.isnan, self.values)):
            return f"<Series of {len(self.times)} points in Nm3/s, until a case gives it a gas>"
        return super().__repr__()


class StepSeries(_Points):
    """Booleans that step at their times [s]. The first also holds before its time."""

    values: tuple[bool, ...]

    @staticmethod
    def _convert(value: Any) -> bool:
        if value not in (True, False):
            raise ValueError(value)
        return bool(value)

    def at(self, time: ArrayLike) -> NDArray[np.bool_]:
        """The values at any times [s]; at a step, the new one."""
        index = np.searchsorted(self.times, np.asarray(time, dtype=float), side="right") - 1
        return np.asarray(self.values)[np.maximum(index, 0)]


def volumes_of(series: Series | StepSeries) -> tuple[float | None, ...]:
    """For each point, the flow in Nm³/s if it was given so. Empty if none was."""
    return series._volumes if isinstance(series, Series) else ()


def by_volume(series: Series, volumes: tuple[float | None, ...], norm_density: float) -> Series:
    """The series with these `volumes` in place of its values, where they are not None."""
    pairs = zip(series.values, volumes, strict=True)
    values = (value if volume is None else volume * norm_density for value, volume in pairs)
    weighed = Series(series.times, values)
    object.__setattr__(weighed, "_volumes", volumes)
    return weighed


def check_times(times: tuple[float, ...]) -> None:
    """Refuse times that do not strictly increase."""
    if not all(map(math.isfinite, times)):
        raise InputError("times must be finite")
    for earlier, later in pairwise(times):
        if later == earlier:
            raise InputError(
                f"the time {show(later, TIME)} comes twice; times must increase, "
                "so write a sudden change as a short ramp"
            )
        if later < earlier:
            raise InputError(
                f"times are out of order: {show(later, TIME)} follows {show(earlier, TIME)}; "
                "sort them"
            )

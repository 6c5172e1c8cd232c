"""The samples of a sweep: drawn at random, or read from the user's table."""

from __future__ import annotations

import dataclasses
import hashlib
import os
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
from jaxtyping import Float, Int

from gasjax.deferred import pd
from gasjax.errors import InputError
from gasjax.network.case import Case, clock_of, copula_of, set_points, settings_of
from gasjax.schema import units
from gasjax.schema.faults import listed, quoted, refuse, suggestion
from gasjax.schema.values import Quantity, seconds_on
from gasjax.solver.system import controls_of
from gasjax.stochastic.sampling import Method, fresh_inputs
from gasjax.studies.options import centre_of

if TYPE_CHECKING:
    from gasjax.formats.sheets.library import Column

Table: TypeAlias = Union["pd.DataFrame", str, os.PathLike[str]]
Samples = tuple[Float[np.ndarray, "sample control"], Float[np.ndarray, "sample input"]]

_NAMED = re.compile(r"sample|scenario|name|label|id|index|comments?|remarks?|notes?", re.I)
_LABEL = re.compile(rf"|unnamed: \d+|{_NAMED.pattern}", re.I)
_DRAWN_AT_ONCE = 2**16  # numbers


class Draws:
    """Random points. Sobol points take turns among 8 scramblings, whose scatter is their error."""

    def __init__(self, case: Case, count: int, seed: int, method: Method) -> None:
        self.count, self._seed, self._method = count, seed, method
        self.replicated = method == "sobol"
        self._copula = copula_of(case)
        self._controls = controls_of(case)
        self.varied = np.zeros(0, int)  # the set points that change between samples
        self.labels: dict[str, np.ndarray] = {}
        self._ahead = 0, np.zeros((0, len(case.inputs)))

    def __call__(self, start: int, stop: int) -> Samples:
        """The samples from `start` to `stop` − 1, the same however the range is cut up."""
        first, ys = self._ahead
        if not first <= start <= stop <= first + len(ys):
            # A draw has a fixed cost, so one serves many chunks.
            ahead = min(start + _DRAWN_AT_ONCE // max(ys.shape[1], 1), self.count)
            ys = fresh_inputs(self._copula, start, max(stop, ahead), self._seed, self._method)
            first, self._ahead = start, (start, ys)
        controls = np.broadcast_to(self._controls, (stop - start, self._controls.size))
        return controls, ys[start - first : stop - first]


@dataclasses.dataclass(frozen=True, eq=False)
class Listed:
    """The rows of a table. Only its own columns are held; all else is the case's."""

    own: Float[np.ndarray, " entry"]  # the case's set points, then the means of its inputs
    controls: int
    places: Int[np.ndarray, " column"]  # in `own`, rising
    values: Float[np.ndarray, "sample column"]
    labels: dict[str, np.ndarray]  # by heading, the texts of the columns that set nothing
    replicated = False

    @property
    def count(self) -> int:
        return len(self.values)

    @property
    def varied(self) -> Int[np.ndarray, " varied"]:
        return self.places[self.places < self.controls]

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.places.tobytes() + self.values.tobytes()).hexdigest()

    def __call__(self, start: int, stop: int) -> Samples:
        whole = np.tile(self.own, (stop - start, 1))
        whole[:, self.places] = self.values[start:stop]
        return whole[:, : self.controls], whole[:, self.controls :]


Source = Draws | Listed


def pick(source: Source, numbers: Sequence[int]) -> Samples:
    """The samples with these numbers."""
    controls, ys = zip(*(source(number, number + 1) for number in numbers), strict=True)
    return np.concatenate(controls), np.concatenate(ys)


def control_points(case: Case) -> list[tuple[str, float]]:
    """The element and the time of each control."""
    return [(id, time) for id, series in set_points(case).items() for time in series.times]


def control_label(id: str, time: float) -> str:
    return f"{id}@{units.spell(time, units.TIME)}"


def read_table(case: Case, table: Any) -> Listed:
    """A column is named for a random input, a compressor, or one point: `"CS01@6 h [bar]"`."""
    from gasjax.formats.sheets.library import read_columns  # and with it pandas

    name = "points" if isinstance(table, pd.DataFrame) else table
    given: dict[int, np.ndarray] = {}
    faults, labels = [], {}
    for column in read_columns(table, [*(entry.name for entry in case.inputs), *_settable(case)]):
        try:
            if target := _target(case, column):
                places, quantity = target
                if given.keys() & places:
                    raise InputError("another column sets this already; remove one of them")
                given |= dict.fromkeys(places, column.numbers(quantity))
            elif _NAMED.fullmatch(column.name):
                labels[column.title] = column.texts
        except InputError as error:
            faults.append(f"column {quoted(column.title)}: {error}")
    if not given and not faults:
        faults.append(f"no column is named for an input or a compressor; {_choices(case)}")
    refuse(faults, name)
    controls, order = controls_of(case), sorted(given)
    values = np.column_stack([given[place] for place in order])
    own = np.append(controls, centre_of(case))
    return Listed(own, controls.size, np.array(order), values, labels)


def _target(case: Case, column: "Column") -> tuple[list[int], Quantity] | None:
    """Where a column's numbers go, and what they measure. None for a column of labels."""
    points = control_points(case)
    inputs = {entry.name: len(points) + k for k, entry in enumerate(case.inputs)}
    names = [*inputs, *_settable(case)]
    stem, at, when = column.name.rpartition("@")
    if name := _match(column.title, names) or _match(column.name, names):
        at = ""
    elif not (at and (name := _match(stem, _settable(case)))):
        if _LABEL.fullmatch(column.name) and (column.name or column.is_label):
            return None
        hint = suggestion(stem or column.name, names) or f"; {_choices(case)}"
        raise InputError(f"this is neither a random input nor a compressor{hint}")
    if name in inputs and not at:
        return [inputs[name]], Quantity()

    if not (setting := settings_of(case).get(name)):
        raise InputError("this compressor is bypassed; give it a set point in the case")
    own = {time: place for place, (id, time) in enumerate(points) if id == name}
    if at:
        wanted = seconds_on(clock_of(case), when)
        nearest = min(own, key=lambda time: abs(time - wanted))
        if abs(nearest - wanted) > 0.5:
            labels = listed((control_label(name, time) for time in own), 6)
            raise InputError(f"the series has no point at this time; it has {labels}")
        own = {nearest: own[nearest]}
    return list(own.values()), setting.quantity


def _settable(case: Case) -> list[str]:
    return list(case.compressors | set_points(case))


def _match(text: str, names: list[str]) -> str | None:
    """The name that `text` spells, in any case if that is clear."""
    alike = [name for name in names if name.casefold() == text.strip().casefold()]
    return text if text in names else alike[0] if len(alike) == 1 else None


def _choices(case: Case) -> str:
    names = [entry.name for entry in case.inputs] + list(set_points(case))
    return f"the case has {listed(names, 8)}" if names else "the case has none"

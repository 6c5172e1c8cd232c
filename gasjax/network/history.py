"""Past demands, from which an uncertain entry learns how they vary together."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from jaxtyping import Float
from pydantic import Field, StrictStr

from gasjax.errors import InputError
from gasjax.network.elements import Node
from gasjax.schema import frames, units
from gasjax.schema.faults import listed, quoted
from gasjax.schema.frozen import ById
from gasjax.schema.series import Series, stated_series, statement_of
from gasjax.schema.sizes import MAX_TABLE_POINTS
from gasjax.schema.stated import Conversion, Statement
from gasjax.schema.table import Reading, Table, unchecked
from gasjax.schema.values import Quantity, check_id

FEWEST_DAYS = 10
_MOST_APART = 1.25  # the ratio of two mean demands that still agree


class _Columns(Quantity):
    """Lists of numbers by id, all of one length. In Python, a data frame too."""

    def read(self, value: Any, in_file: bool) -> Any:
        if not (frames.is_frame(value) or isinstance(value, Mapping)) or not len(value):
            raise InputError(f"expected a list of numbers for each node, not {quoted(value)}")
        columns = {check_id(str(id)): self._column(id, cells) for id, cells in value.items()}
        days = {len(column) for column in columns.values()}
        if len(days) > 1:
            raise InputError("the columns differ in length; give each node the same days")
        if min(days) < FEWEST_DAYS:
            raise InputError(f"{min(days)} days tell too little; give {FEWEST_DAYS} or more")
        if len(columns) * min(days) > MAX_TABLE_POINTS:
            raise InputError(f"holds more than {MAX_TABLE_POINTS} values; take fewer days")
        return ById(columns)

    def _column(self, id: Any, cells: Any) -> tuple[float, ...]:
        try:
            numbers = np.array(cells, float)
        except (TypeError, ValueError):
            numbers = np.array(np.nan)
        if numbers.ndim != 1 or not (np.abs(numbers) < self.most).all():
            raise InputError(
                f"{quoted(id)} holds more than plain, finite numbers; drop the dates and the gaps"
            )
        return tuple(numbers.tolist())

    def write(self, value: Any) -> Any:
        return {id: list(column) for id, column in value.items()}

    def schema(self) -> dict[str, Any]:
        column = {"type": "array", "items": {"type": "number"}}
        return {"type": "object", "additionalProperties": column}


class History(Table):
    """Past demands, one value per node and day. A case file may name a sheet instead."""

    _file_keys: ClassVar = ("file", "sheet")

    demands: Annotated[Any, _Columns()] = Field(description="A list of numbers for each node.")
    unit: StrictStr = Field(default="kg/s", description="Of those numbers.")
    means: Literal["history", "case"] | None = Field(
        default=None, description="Whose mean demands count. Without it, the two have to agree."
    )

    @classmethod
    def _read(cls, given: Any, where: str, reading: Reading) -> Self:
        if reading.in_file and isinstance(given, Mapping) and "unit" not in given:
            reading.fault(where, '"unit" is missing; add it, such as unit = "Nm3/h"')
        return super()._read(
            {"demands": given} if frames.is_frame(given) else given, where, reading
        )

    def _faults(self) -> Iterator[str]:
        try:
            units.find_unit("kg/s" if self.unit is None else self.unit, units.FLOW)
        except InputError as error:
            yield str(error)

    def _written(self) -> dict[str, Any]:
        return {"unit": self.unit} | super()._written()


def basis_of(history: History) -> units.Basis:
    return units.find_unit(history.unit, units.FLOW).basis


def mass_flows(history: History, conversion: Conversion) -> Float[np.ndarray, "day node"]:
    """[kg/s]"""
    size = conversion.mass_flow(units.find_unit(history.unit, units.FLOW))
    return np.array(list(history.demands.values())).T * size


def with_past_means(
    nodes: Mapping[str, Node],
    entries: Sequence[Any],
    conversion: Conversion,
    horizon: float,
    reading: Reading,
) -> dict[str, Node]:
    """A history adds deviations from its mean, so the demands have to be that mean.

    With `means = "history"` they are scaled to it, and keep their shape over the horizon.
    """
    nodes = dict(nodes)
    for index, entry in enumerate(entries, start=1):
        if not (history := entry.history) or history.means == "case":
            continue
        means = dict(
            zip(history.demands, mass_flows(history, conversion).mean(axis=0), strict=True)
        )
        past = {id: means[id] for id in entry.nodes or means}
        own = {id: mean_over(nodes[id].demand, horizon) for id in past}
        if history.means == "history":
            for id in (id for id in past if not np.isclose(own[id], past[id], rtol=1e-12, atol=0)):
                demand = _scaled(nodes[id].demand, own[id], past[id], conversion)
                nodes[id] = unchecked(nodes[id], demand=demand, supply=None)
        elif problem := _disagreement(own, past, nodes):
            remedy = (
                'add means = "history" to take the past\'s, or means = "case" to keep the case\'s'
            )
            reading.fault(f"uncertain[{index}].history", f"{problem}; check its unit, or {remedy}")
    return nodes


def mean_over(series: Series | None, horizon: float) -> float:
    """From 0 to the horizon [s]."""
    if series is None or not horizon:
        return float(series.at(0.0)) if series else 0.0
    times = np.unique(np.clip([0.0, *series.times, horizon], 0, horizon))
    return float(series.at((times[1:] + times[:-1]) / 2) @ np.diff(times) / horizon)


def _scaled(demand: Series | None, own: float, past: float, conversion: Conversion) -> Series:
    if demand is None or not own:
        return Series([0.0], [past])
    stated = statement_of(demand) or Statement(demand.values, bytes(len(demand.values)), ())
    numbers = tuple(float(number * past / own) for number in stated.numbers)
    return stated_series(demand.times, stated._replace(numbers=numbers), demand.steps, conversion)


def _disagreement(own: dict[str, float], past: dict[str, float], nodes: Mapping[str, Node]) -> str:
    if idle := [id for id in past if past[id] and not (nodes[id].demand or nodes[id].supply)]:
        return f"it adds deviations from its mean, but {listed(idle)} has no demand to add them to"
    ours, theirs = sum(own.values()), sum(past.values())
    if abs(ours - theirs) <= (_MOST_APART - 1) * min(abs(ours), abs(theirs)):
        return ""
    shown = (units.show(flow, units.FLOW) for flow in (theirs, ours))
    return "its mean demand is {}, but the case's is {}".format(*shown)

"""Past demands, from which an uncertain entry learns how they vary together."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from jaxtyping import Float
from pydantic import Field, StrictStr

from gasjax.errors import InputError
from gasjax.schema import frames, units
from gasjax.schema.faults import quoted
from gasjax.schema.frozen import ById
from gasjax.schema.sizes import MAX_TABLE_POINTS
from gasjax.schema.stated import Conversion
from gasjax.schema.table import Reading, Table
from gasjax.schema.values import Quantity, check_id

FEWEST_DAYS = 10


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

"""The keys by which a case file names a sheet."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool

from gasjax.schema.table import Table
from gasjax.schema.units import TIME
from gasjax.schema.values import Number, Quantity, TimeZone


def _key(description: str) -> Any:
    return Field(None, description=description)


class _Located(Table):
    file: str = Field(description="A CSV file, an .xlsx workbook or a Parquet file.")


class _Cells(Table):
    sheet: str | None = _key("Of a workbook.")
    unit: str | None = _key("Of the values, if the file has none.")
    scale: Number | None = _key("A factor on the values.")
    where: dict[str, str | int] | None = _key("Only rows with these cells.")
    missing: tuple[float | str, ...] | None = _key("These mean no reading.")
    good: tuple[str | int, ...] | None = _key("These qualities mean a reading.")
    time_column: str | None = _key("Of the times.")
    node_column: str | None = _key("Of the ids of single readings.")
    value_column: str | None = _key("Of their values.")
    decimal: Literal[".", ","] | None = _key("Where 1.234 leaves it open.")
    encoding: str | None = _key('A code page such as "cp1250".')


class Named(_Cells, _Located):
    pass


class PastDays(Named):
    """A sheet of past demands."""

    means: Literal["history", "case"] | None = _key("Whose mean demands count.")


class _Times(Table):
    end_column: str | None = _key("Of the times at which the rows end.")
    stamps: Literal["start", "end"] | None = _key("Of a row's interval.")
    time_unit: str | None = _key("Of times that are durations.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = _key("As in 01/02/2025.")
    day_start: Annotated[str, Field(pattern=r"^\d\d?:\d\d$")] | None = _key("When a date begins.")
    timezone: TimeZone | None = _key("Of this sheet, if not the case's.")


class Export(_Times, _Cells):
    """How to read a historian's export."""

    def __hash__(self) -> int:
        return hash(repr(self))


class File(_Times, Named):
    interpolation: Literal["linear", "step"] | None = _key("Between the rows.")
    counter: StrictBool | None = _key("Whether its amounts are running totals.")
    max_gap: Annotated[float, Quantity(TIME, least=0)] | None = _key("The longest hole to bridge.")


class Column(File):
    """A series from a sheet."""

    column: str | None = _key("Its heading or id, if not the element's.")


class Profiles(File):
    """The series of many nodes."""

    quantity: Literal["demand", "supply", "pressure", "temperature", "share"] = Field(
        description="Of the values."
    )
    gas: str | None = _key("The one whose share they hold.")
    columns: tuple[str, ...] | None = _key("The nodes to take.")
    replace: StrictBool | None = _key("The columns overrule [nodes].")

    def _faults(self) -> Iterator[str]:
        if self.quantity and (self.quantity == "share") != bool(self.gas):
            yield '"gas" goes with quantity = "share", and says whose share it is; give both'

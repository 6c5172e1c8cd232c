"""The tables by which a case file names a sheet."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field, StrictBool, StrictStr

from gasjax.schema.table import Table


class Named(Table):
    file: StrictStr = Field(description="A CSV file or an .xlsx workbook, relative to the case.")
    sheet: StrictStr | None = Field(default=None, description="Of a workbook; else its first.")
    unit: StrictStr | None = Field(default=None, description="Of the values, if the file has none.")
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark, where 1.234 leaves it open."
    )
    encoding: StrictStr | None = Field(
        default=None, description='A code page other than Windows-1252, such as "cp1250".'
    )


class PastDays(Named):
    """A sheet of past demands, with a column for each node and a row for each day."""


class File(Named):
    interpolation: Literal["linear", "step"] | None = Field(
        default=None,
        description='With "step", each value holds until the next time, as "from" and "to" imply.',
    )
    time_column: StrictStr | None = Field(
        default=None, description='By default the one called "time" or the like, else the first.'
    )
    node_column: StrictStr | None = Field(
        default=None, description="With one row per reading: the column of the ids."
    )
    value_column: StrictStr | None = Field(
        default=None, description="With one row per reading: the column of the values."
    )
    time_unit: StrictStr | None = Field(
        default=None, description="Of times that are bare numbers. It makes 04:00 a duration."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="How to read a date such as 01/02/2025."
    )


class Column(File):
    """A series from a CSV file or a workbook."""

    column: StrictStr | None = Field(
        default=None,
        description="Its heading, or its id in one row per reading; by default the element's id.",
    )


class Profiles(File):
    """A CSV file or a workbook with the series of many nodes, under or beside their ids."""

    quantity: Literal["demand", "supply", "pressure", "temperature", "share"] = Field(
        description="What the columns hold."
    )
    gas: StrictStr | None = Field(default=None, description="The one whose share they hold.")
    columns: tuple[StrictStr, ...] | None = Field(
        default=None, description="The nodes to take; by default all that the file has."
    )
    replace: StrictBool = Field(
        default=False, description="A column takes the place of the same quantity in [nodes]."
    )

    def _faults(self) -> Iterator[str]:
        if self.quantity == "share" and not self.gas:
            yield 'say whose share the columns hold, as with gas = "hydrogen"'
        if self.gas and self.quantity not in ("share", None):
            yield '"gas" goes with quantity = "share"; change the quantity, or drop the key'

"""What a user says about tables and layers that do not speak for themselves."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from gasjax.schema.faults import about
from gasjax.schema.units import LENGTH
from gasjax.schema.values import Quantity

TABLES, LAYERS = (".csv", ".xlsx", ".xlsm"), (".geojson", ".gpkg", ".shp")
SNAP = 0.1  # [m] less than pipes in one trench lie apart


@dataclasses.dataclass(frozen=True)
class Hints:
    """`init` says what each means."""

    columns: Mapping[str, str | Sequence[str]] = dataclasses.field(default_factory=dict)
    where: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    defaults: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    snap: float | str | None = None
    crs: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None

    @property
    def distance(self) -> float:
        """Within which lines are joined [m]."""
        with about("--snap"):
            given = SNAP if self.snap is None else self.snap
            return Quantity(LENGTH, least=0, most=1e4).read(given, in_file=False)

"""What a station loses between its nodes and its machines."""

import math
from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from gasjax.schema import units
from gasjax.schema.table import Table
from gasjax.schema.values import Diameter, NonNegative, Quantity

Loss = Annotated[float, Quantity(units.PRESSURE_DIFFERENCE, least=0, most=1e7)]
_SIDES = "inlet", "outlet"


class Losses(Table):
    """Within a station. They count while it has a set point; its bypass has none."""

    inlet: Loss = Field(default=0.0, description="A constant loss at the inlet [Pa].")
    outlet: Loss = Field(default=0.0, description="A constant loss at the outlet [Pa].")
    inlet_drag: NonNegative = Field(default=0.0, description="ζ of the inlet, as of a resistor.")
    inlet_diameter: Diameter | None = Field(default=None, description="That it refers to [m].")
    outlet_drag: NonNegative = Field(default=0.0, description="ζ of the outlet.")
    outlet_diameter: Diameter | None = Field(default=None, description="That it refers to [m].")

    def _faults(self) -> Iterator[str]:
        for side in _SIDES:
            keys = {f"{side}_drag", f"{side}_diameter"}
            if len(keys & self.model_fields_set) == 1:
                yield f'"{side}_drag" and "{side}_diameter" go together; give both, or neither'


def coefficients_of(losses: Losses | None) -> tuple[float, ...]:
    """As `physics.losses` takes them. A key at fault counts as no loss."""

    def of(key: str) -> float:
        return getattr(losses, key, None) or 0.0

    areas = (math.pi * (of(f"{side}_diameter") or math.inf) ** 2 / 4 for side in _SIDES)
    drags = (of(f"{side}_drag") / (2 * area**2) for side, area in zip(_SIDES, areas, strict=True))
    return *map(of, _SIDES), *drags

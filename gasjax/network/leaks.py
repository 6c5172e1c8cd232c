"""Holes to the air: leaks, vents and ruptures."""

from collections.abc import Iterator
from typing import Annotated, ClassVar

from pydantic import Field

from gasjax.network.conversions import thinner_air
from gasjax.network.links import Link
from gasjax.schema import units
from gasjax.schema.series import ALWAYS, StepSeries
from gasjax.schema.table import Table
from gasjax.schema.values import Diameter, Id, Quantity, Share, Switching


class Leak(Table):
    """A round hole to the air, at a node or along a pipe."""

    _exclusive: ClassVar = ("node", "pipe")
    _needs_one: ClassVar = True

    node: Id | None = Field(default=None, description="At which it is.")
    pipe: Id | None = Field(default=None, description="Or the pipe in whose wall it is.")
    position: Annotated[float, Quantity(units.LENGTH, least=0, most=2e7)] | None = Field(
        default=None, description="Its distance from that pipe's start [m]."
    )
    diameter: Diameter = Field(
        description="Of the hole; its pipe's or more for a full-bore rupture [m]."
    )
    discharge_coefficient: Share = Field(
        default=0.8, description="Its flow over that of an ideal nozzle."
    )
    open: Annotated[StepSeries, Switching()] = Field(
        default=ALWAYS,
        description="true, false, or a list of [time, state], whose first entry is a change.",
    )

    def _faults(self) -> Iterator[str]:
        if ("pipe" in self.model_fields_set) != ("position" in self.model_fields_set):
            yield 'a hole in a "pipe" has a "position", and one at a "node" has none'


def hole_of(leak: Leak, height: float, full_bore: bool) -> Link:
    """Of one at a node that lies at this height [m]. See `physics.holes`."""
    assert leak.node
    states = leak.open
    if states.times[0] > 0 and states.values[0]:
        states = StepSeries((0.0, *states.times), (False, *states.values))
    keys = {"role": "hole", "discharge_coefficient": leak.discharge_coefficient}
    keys |= {"air": units.ATMOSPHERE + thinner_air(height), "full_bore": full_bore}
    return Link(leak.node, leak.node, "holes", keys, open=states)

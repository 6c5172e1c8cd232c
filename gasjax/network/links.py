"""What the checks, the grids and the solver know of an edge, whatever its kind."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from gasjax.schema.series import Series, StepSeries

_NEVER = StepSeries([0.0, 1e30], [True, False])  # a stop beyond every horizon


class Switch(NamedTuple):
    """A sudden change."""

    time: float  # [s]
    nodes: tuple[str, ...]  # where its fronts start


class Link(NamedTuple):
    """An edge as plain data. Each kind of edge says how it behaves, and nobody asks its kind."""

    start: str
    end: str
    law: str  # a field of `physics.stations.Laws`, or "pipes"
    parameters: Mapping[str, Any] = {}  # the keywords of that law's `of`
    symbol: str | None = None  # on maps, as a marker of matplotlib
    stores: bool = False  # it holds gas
    rigid: bool = False  # while open, the pressure at one end fixes the other, whatever flows
    one_way: bool = False  # it passes no gas from its end to its start
    capped: bool = False  # it may fall short of its set point
    open: StepSeries | None = None  # if it can be closed
    running: StepSeries | None = None  # if it can stop, and is a check valve then
    # At most one set point:
    jump: Series | None = None  # outlet less inlet pressure [Pa]
    ratio: Series | None = None  # outlet over inlet pressure
    raises_to: Series | None = None  # the outlet pressure, unless the inlet's is higher [Pa]
    lowers_to: Series | None = None  # the outlet pressure, unless the inlet's is lower [Pa]
    flow: Series | None = None  # [kg/s]
    remote: str | None = None  # a node that has that pressure in the outlet's place
    response_time: float = 0.0  # [s] with which the outlet follows what that node lacks

    @property
    def held(self) -> str:
        """The node whose pressure a regulator keeps."""
        return self.remote or self.end

    @property
    def set_point(self) -> Series | None:
        return self.jump or self.ratio or self.outlet_pressure or self.flow

    @property
    def outlet_pressure(self) -> Series | None:
        """That which it keeps. A link that has one is a *regulator*."""
        return self.raises_to or self.lowers_to

    @property
    def compresses(self) -> bool:
        return bool(self.jump or self.ratio or self.raises_to)

    @property
    def closes(self) -> bool:
        """Whether it may, at some time."""
        return self.blocks or not (self.open is None or all(self.open.values))

    @property
    def blocks(self) -> bool:
        """Whether it may, at some time, keep gas from flowing as the pressures would drive it."""
        stops = self.running is not None and not all(self.running.values)
        return self.one_way or stops or self.flow is not None

    def fallible(self) -> "Link":
        """The same, known to stop or to close at some time."""
        if self.law == "compressors":
            stops = self.running and not all(self.running.values)
            return self if stops else self._replace(running=_NEVER)
        return self if self.closes else self._replace(open=_NEVER)

    def is_open(self, time: float) -> bool:
        return self.open is None or bool(self.open.at(time))

    def switch_times(self) -> list[float]:
        """When it opens or closes, or starts or stops [s]."""
        if (states := self.open or self.running) is None:
            return []
        steps = zip(states.times[1:], states.values, states.values[1:], strict=False)
        return [time for time, before, after in steps if before != after]

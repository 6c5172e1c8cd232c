"""Rules inside the march: when each switches, and what it then makes of a step's data.

A measurement is taken to be straight within a step, which places a switch between two times. An
action has a *share*, from 0 to 1, which follows a switch along the case's ramp. So all that a rule
does moves continuously with its threshold, and derivatives include the shift of its time.

A step's data must be known before it is solved. So where the delay is shorter than the step, a rule
also switches as soon as the last step's slope leads to it.

The rate at which a pressure falls is unbounded at a front. So it is measured as a line-break
control does it, against a reference that follows the pressure with a lag.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, UInt

from gasjax.network.case import Case, edge_ids, stations_of
from gasjax.network.initial import Saved
from gasjax.network.rules import SWITCHES, quantity_of, target_of, threshold_of, value_of
from gasjax.physics.arrays import Array, widened
from gasjax.physics.laws import NO_LOAD, greatest, least
from gasjax.physics.mixture import within
from gasjax.solver.runtime.loops import take

_NEVER = 1e30  # [s]
_SHORTEST_RAMP = 1e-9  # [s]
LAG = 60.0  # [s] of that reference

Conditions = Float[Array, "*n 2 rule"]  # `when`, and `until`


class Falling(NamedTuple):
    """At the nodes of the conditions."""

    pressure: Conditions  # [Pa]
    rate: Conditions  # as it is measured [Pa/s]


class Bend(NamedTuple):
    """What a straight line leaves out of each excess. It is zero, and its effect is that error."""

    curvature: Conditions  # half the second derivative by time
    earlier: Float[Array, ""]  # the length of the last step [s]


class Memory(NamedTuple):
    """What rules know of the run so far."""

    active: Float[Array, "*n rule"]  # 1 from when its action begins until its undoing does, else 0
    share: Float[Array, "*n rule"]
    since: Float[Array, "*n rule"]  # [s] it last switched, or the run began
    excess: Conditions  # by which each holds [Pa, kg/s, Pa/s]
    slope: Conditions  # of that, per second
    lasted: Conditions  # [s] for which each has held
    running: Float[Array, "*n compressor"]  # 1 or 0
    starts: Float[Array, "*n compressor"]  # their count
    falling: Falling | None = None  # if any condition asks for it
    bend: Bend | None = None  # only where errors are estimated


class Wiring(NamedTuple):
    """Where rules measure and act. Of two rules that set one thing, the later is a layer higher."""

    nodes: UInt[Array, "2 rule"]
    edges: UInt[Array, "2 rule"]
    is_flow: Bool[Array, "2 rule"]
    is_fall: Bool[Array, "2 rule"] | None
    sides: Float[Array, "2 rule"]  # 1 above the threshold, −1 below; 0 where there is no `until`
    signs: Float[Array, " rule"]  # −1 for a supply
    # One more than the number of the rule that sets each entry of a step's data; 0 for none
    boundary: UInt[Array, "layer datum"]
    settings: UInt[Array, "layer station"]
    load: UInt[Array, "layer station"]
    counted: Float[Array, " compressor"]  # 1 where a rule starts or stops it


class Rules(eqx.Module):
    """The numbers of a case's rules, in their order and in SI."""

    when: Float[Array, " rule"]  # the thresholds
    until: Float[Array, " rule"]
    delay: Float[Array, " rule"]
    value: Float[Array, " rule"]  # that it sets; 1 for true and 0 for false
    ramp: Float[Array, ""]
    wiring: Wiring | None  # None among `Parameters`

    @classmethod
    def of(cls, case: Case) -> "Rules | None":
        if not case.rules:
            return None
        conditions = [(rule.when, rule.until or rule.when) for rule in case.rules]

        def each(value: Callable[[Any], Any]) -> np.ndarray:
            return np.array([list(map(value, both)) for both in conditions]).T

        nodes, edges = ({id: k for k, id in enumerate(ids)} for ids in (case.nodes, edge_ids(case)))
        thresholds, sides = each(threshold_of).astype(float)
        sides[1] *= [rule.until is not None for rule in case.rules]
        stations = list(stations_of(case))
        load = _layers(case, stations, lambda table, key: key in SWITCHES)
        is_fall = each(quantity_of) == "pressure_fall"
        wiring = Wiring(
            each(lambda one: nodes.get(one.node, 0)).astype(np.uint32),
            each(lambda one: edges.get(one.edge, 0)).astype(np.uint32),
            each(lambda one: one.edge is not None),
            is_fall if is_fall.any() else None,
            sides,
            np.array([1.0 if rule.then.supply is None else -1.0 for rule in case.rules]),
            _layers(case, list(nodes), lambda table, key: table == "nodes"),
            _layers(case, stations, lambda table, key: table != "nodes" and key not in SWITCHES),
            load,
            load[:, : len(case.compressors)].any(axis=0).astype(float),
        )
        delay, value = np.array([(one.delay, value_of(one.then)) for one in case.rules], float).T
        return cls(thresholds[0], thresholds[1], delay, value, np.array(case.ramp), wiring)

    def widened(self, data: int, stations: int) -> "Rules":
        """For a step that has so many data of its nodes, and so many stations."""
        own = self._wired
        sizes = {"boundary": data, "settings": stations, "load": stations}
        wiring = own._replace(**{name: widened(getattr(own, name), n) for name, n in sizes.items()})
        return eqx.tree_at(lambda rules: rules.wiring, self, wiring)

    def blank(self, *batch: int) -> Memory:
        rules, units = self.delay.shape, self._wired.counted.shape
        shapes = *[rules] * 3, *[(2, *rules)] * 3, units, units
        zeros: list[Any] = [np.zeros((*batch, *shape)) for shape in shapes]
        if self._wired.is_fall is not None:
            zeros.append(Falling(*np.zeros((2, *batch, 2, *rules))))
        return Memory(*zeros)

    def applied(self, memory: Memory, data: Any) -> Any:
        """The `Data` of the step that follows the `memory`, as the rules leave them."""
        wiring, wait = self._wired, self._foreseen(memory)
        none = jnp.zeros(1)
        share = jnp.concatenate([none, self._share(memory, wait, data.length)])
        value = jnp.concatenate([none, wiring.signs * self.value])

        def overridden(entries: Array, layers: Array) -> Array:
            for own in layers:
                entries = entries + take(share, own) * (take(value, own) - entries)
            return entries

        boundary, load = (
            overridden(data.boundary, wiring.boundary),
            overridden(data.load, wiring.load),
        )
        return data._replace(
            boundary=boundary if data.dry is None else jnp.where(data.dry, 0.0, boundary),
            settings=overridden(data.settings, wiring.settings),
            load=load,
            on=data.on & (load > NO_LOAD),
        )

    def advanced(
        self,
        memory: Memory,
        data: Any,
        pressure: Float[Array, " node"],
        inflow: Float[Array, " chain"],
    ) -> Memory:
        """After a step whose `Data` they were `applied` to, and that ends with these values."""
        wiring, length = self._wired, data.length
        measured = jnp.stack(
            [
                jnp.where(is_flow, take(inflow, edges), take(pressure, nodes))
                for is_flow, edges, nodes in zip(
                    wiring.is_flow, wiring.edges, wiring.nodes, strict=True
                )
            ]
        )
        falling = memory.falling and _fallen(memory.falling, measured, length)
        if falling and wiring.is_fall is not None:
            measured = jnp.where(wiring.is_fall, falling.rate, measured)
        excess = wiring.sides * jnp.stack([measured[0] - self.when, measured[1] - self.until])
        slope = jnp.where(
            length > 0, (excess - memory.excess) / jnp.where(length > 0, length, 1), 0
        )
        crossing = _crossing(memory, slope, length)
        wait = least(self._foreseen(memory), self._wait(memory, slope, crossing))
        switches = wait < length
        since = jnp.where(switches, length - wait, memory.since + length)
        is_new = (memory.excess <= 0) & (excess > 0) & (length > 0)
        lasted = length + jnp.where(is_new, -crossing, memory.lasted)
        running = wiring.counted * (data.load[: wiring.counted.size] > NO_LOAD)
        return Memory(
            active=jnp.where(switches, 1 - memory.active, memory.active),
            share=self._share(memory, wait, length),
            since=since,
            excess=excess,
            slope=slope,
            lasted=jnp.where(excess > 0, least(lasted, since), 0.0),
            running=running,
            starts=(length > 0) * (memory.starts + (running > memory.running)),
            falling=falling,
        )

    @property
    def _wired(self) -> Wiring:
        assert self.wiring
        return self.wiring

    def _foreseen(self, memory: Memory) -> Float[Array, " rule"]:
        """The `_wait` that the last step's slope leads to."""
        back = -memory.bend.earlier if memory.bend else 0.0
        return self._wait(memory, memory.slope, _crossing(memory, memory.slope, back))

    def _wait(
        self, memory: Memory, slopes: Conditions, crossings: Conditions
    ) -> Float[Array, " rule"]:
        """How long it is until each switches, if its measurement goes on at these slopes [s]."""
        excess, slope, lasted, crossing = (
            jnp.where(memory.active > 0, both[1], both[0])
            for both in (memory.excess, slopes, memory.lasted, crossings)
        )
        coming, left = self.delay + crossing, greatest(self.delay - lasted, jnp.zeros_like(lasted))
        return jnp.where(excess > 0, jnp.where(excess + slope * left > 0, left, _NEVER), coming)

    def _share(self, memory: Memory, wait: Array, length: Array) -> Float[Array, " rule"]:
        """At the end of a step. A ramp within one step could not tell when it began."""
        ramp, before = greatest(self.ramp, length) + _SHORTEST_RAMP, least(wait, length)
        share = memory.share
        for target, time in ((memory.active, before), (1 - memory.active, length - before)):
            share = share + within(target - share, -time / ramp, time / ramp)
        return share


def _crossing(memory: Memory, slope: Conditions, other: Array | float) -> Conditions:
    """When each excess rises through zero, along a line that is exact now and at the `other` time.

    Both count from now [s].
    """
    nears = slope > 0
    time = -memory.excess / (slope := jnp.where(nears, slope, 1.0))
    if memory.bend:
        time -= memory.bend.curvature * time * (time - other) / slope
    return jnp.where(nears, time, _NEVER)


def _fallen(last: Falling, pressure: Conditions, length: Float[Array, ""]) -> Falling:
    """After a step in which the pressure is straight."""
    rate = (last.pressure - pressure) / jnp.where(length > 0, length, 1.0)
    return Falling(pressure, last.rate + (1 - jnp.exp(-length / LAG)) * (rate - last.rate))


def _layers(
    case: Case, ids: list[str], is_of_kind: Callable[[str, str], bool]
) -> UInt[np.ndarray, "layer place"]:
    numbers: dict[str, list[int]] = {}
    for number, rule in enumerate(case.rules, start=1):
        table, id, key = target_of(rule.then)
        if is_of_kind(table, key):
            numbers.setdefault(id, []).append(number)
    layers = np.zeros((max(map(len, numbers.values()), default=0), len(ids)), np.uint32)
    for id, own in numbers.items():
        layers[: len(own), ids.index(id)] = own
    return layers


def first_memory(case: Case, rules: Rules) -> Memory:
    """A saved state tells it for the rules of the same name."""
    memory = rules.blank()
    saved = dict(case.initial.rules) if isinstance(case.initial, Saved) else {}
    for k, rule in enumerate(case.rules):
        active, share, lasted, *fall = saved.get(rule.name, (0.0, 0.0, 0.0))
        if memory.falling and fall:
            memory.falling.rate[int(active), k] = fall[0]
        memory.active[k], memory.share[k] = active, share
        memory.since[k] = memory.lasted[int(active), k] = lasted
    return memory

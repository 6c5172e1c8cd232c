"""Rules: what a station or an operator does once a pressure or a flow passes a threshold."""

from collections.abc import Iterator
from typing import Annotated, ClassVar

from pydantic import Field, StrictBool

from gasjax.network.controlled import Level
from gasjax.schema import units
from gasjax.schema.faults import listed, quoted
from gasjax.schema.table import Table, exclusive_keys, is_sound
from gasjax.schema.values import MAX_PRESSURE, Id, Quantity

Flow = Annotated[float, Quantity(units.FLOW, least=-1e7, most=1e7)]
Fall = Annotated[float, Quantity(units.PRESSURE_RATE, least=-MAX_PRESSURE, most=MAX_PRESSURE)]
RealFall = Annotated[float, Quantity(units.PRESSURE_RATE, above=0, most=MAX_PRESSURE)]  # no rise

SWITCHES = "running", "open"
# What an action can set, by the kind of its element.
_KEYS = {
    "compressor": ("running", "pressure_jump", "ratio", "outlet_pressure", "flow"),
    "valve": ("open",),
    "control_valve": ("outlet_pressure", "flow"),
    "node": ("pressure", "supply", "demand"),
}


class Condition(Table):
    """A node's pressure, the rate of its fall, or the flow into an edge, beyond a threshold."""

    _exclusive: ClassVar = tuple(
        f"{quantity}_{side}"
        for quantity in ("pressure", "flow", "pressure_fall")
        for side in ("below", "above")
    )
    _needs_one: ClassVar = True

    node: Id | None = Field(default=None, description="Whose pressure is measured.")
    edge: Id | None = Field(default=None, description="Whose flow is measured, at its start.")
    pressure_below: Level | None = Field(default=None, description="Threshold [Pa].")
    pressure_above: Level | None = Field(default=None, description="Threshold [Pa].")
    flow_below: Flow | None = Field(default=None, description="Threshold [kg/s].")
    flow_above: Flow | None = Field(default=None, description="Threshold [kg/s].")
    pressure_fall_below: Fall | None = Field(default=None, description="Threshold [Pa/s].")
    pressure_fall_above: RealFall | None = Field(default=None, description="Threshold [Pa/s].")

    def _faults(self) -> Iterator[str]:
        stated = self.model_fields_set
        for key in sorted(stated.intersection(self._exclusive))[:1]:
            wanted, other = ("edge", "node") if key.startswith("flow") else ("node", "edge")
            if wanted not in stated or other in stated:
                yield f'"{key}" is measured at one "{wanted}"; name that, and no {other}'


class Action(Table):
    """One element, and what is set on it."""

    _exclusive: ClassVar = tuple(_KEYS)
    _needs_one: ClassVar = True

    compressor: Id | None = Field(default=None, description="Id of the element.")
    valve: Id | None = Field(default=None, description="Id of the element.")
    control_valve: Id | None = Field(default=None, description="Id of the element.")
    node: Id | None = Field(default=None, description="Id of the element.")
    running: StrictBool | None = Field(default=None, description="Starts or stops a compressor.")
    open: StrictBool | None = Field(default=None, description="Opens or shuts a valve.")
    pressure_jump: (
        Annotated[float, Quantity(units.PRESSURE_DIFFERENCE, least=0, most=MAX_PRESSURE)] | None
    ) = Field(default=None, description="Set point [Pa].")
    ratio: Annotated[float, Quantity(least=1, most=100)] | None = Field(
        default=None, description="Set point."
    )
    outlet_pressure: Level | None = Field(default=None, description="Set point [Pa].")
    flow: Annotated[float, Quantity(units.FLOW, least=0, most=1e7)] | None = Field(
        default=None, description="Set point [kg/s]."
    )
    pressure: Level | None = Field(default=None, description="A node's given pressure [Pa].")
    supply: Flow | None = Field(default=None, description="A node's supply [kg/s].")
    demand: Flow | None = Field(default=None, description="A node's demand [kg/s].")

    def _faults(self) -> Iterator[str]:
        keys = self.model_fields_set.difference(_KEYS)
        for kind in sorted(self.model_fields_set.intersection(_KEYS))[:1]:
            if len(keys) != 1 or not keys <= set(_KEYS[kind]):
                yield (
                    f"a rule sets one of {listed(_KEYS[kind], 5)} on a {kind.replace('_', ' ')}; "
                    "give just one, and write a second rule for another"
                )


class Rule(Table):
    """An action that begins once a condition has lasted, and is undone once another has."""

    name: Id = Field(description="By which results list it.")
    when: Condition = Field(description="The condition on which it acts.")
    until: Condition | None = Field(
        default=None, description="The condition on which that is undone. Without it, it stays."
    )
    delay: Annotated[float, Quantity(units.TIME, least=0, most=1e9)] = Field(
        default=0.0, description="How long either condition has to last [s]."
    )
    then: Action = Field(description="What it does.")


def is_whole(rule: Rule) -> bool:
    """Whether it was read without a fault."""
    parts = [one for one in (rule.when, rule.until, rule.then) if one]
    has_key = (one.model_fields_set.intersection(exclusive_keys(type(one))) for one in parts)
    return all(map(is_sound, (rule, *parts))) and all(has_key)


def threshold_of(condition: Condition) -> tuple[float, int]:
    """In SI, and 1 if it holds above that, or −1 if below."""
    key = _stated(condition)
    return getattr(condition, key), 1 if key.endswith("above") else -1


def quantity_of(condition: Condition) -> str:
    """What it measures: "pressure", "flow" or "pressure_fall"."""
    return _stated(condition).rpartition("_")[0]


def target_of(action: Action) -> tuple[str, str, str]:
    """The table and the id of its element, and the key that it sets."""
    kind = _stated(action)
    key = next(key for key in _KEYS[kind] if getattr(action, key) is not None)
    return f"{kind}s", getattr(action, kind), key


def value_of(action: Action) -> float:
    return getattr(action, target_of(action)[2])


def _stated(table: Condition | Action) -> str:
    return next(key for key in exclusive_keys(type(table)) if getattr(table, key) is not None)


def are_at_odds(first: Rule, second: Rule) -> bool:
    """Whether they set one thing to different values."""
    own, other = first.then, second.then
    return target_of(own) == target_of(other) and value_of(own) != value_of(other)


def object_of(action: Action) -> str:
    """What it sets, in words."""
    _, id, key = target_of(action)
    return quoted(id) if key in SWITCHES else f"the {key.replace('_', ' ')} of {quoted(id)}"

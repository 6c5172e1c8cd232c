"""Stations: the elements without length, such as compressors and valves, in any mix."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
from jax import lax
from jaxtyping import Float, Int

from gasjax.physics.arrays import Array
from gasjax.physics.compressors import Compressors
from gasjax.physics.laws import Balance, Law, OperatingPoint, Site
from gasjax.physics.machines import Machines
from gasjax.physics.taps import Taps
from gasjax.physics.valves import CheckValves, ControlValves, Resistors, Valves


class Laws(NamedTuple):
    """One module per kind of station."""

    compressors: Compressors
    valves: Valves
    control_valves: ControlValves
    resistors: Resistors
    check_valves: CheckValves
    taps: Taps | None


_KINDS: tuple[type[Law], ...] = Compressors, Valves, ControlValves, Resistors, CheckValves, Taps


class Stations(eqx.Module):
    """Stations of any kinds in one array, so that their counts are data and not shapes.

    Each law has an entry for every unit, and `kind` says which one holds.
    """

    kind: Int[Array, " unit"]  # index into `laws`
    laws: Laws

    @classmethod
    def of(cls, units: Sequence[tuple[str, Site, Mapping[str, Any]]], capped: bool) -> Self:
        """From the name of each unit's law, its site and its parameters."""

        def stacked(name: str, law: type[Law]) -> Law | None:
            spare = law.of(units[-1][1])
            each = [law.of(site, **keys) if own == name else spare for own, site, keys in units]
            return jax.tree.map(lambda *leaves: np.stack(leaves, axis=-1), *each).pruned(capped)

        laws = Laws._make(map(stacked, Laws._fields, _KINDS))
        return cls(np.array([Laws._fields.index(name) for name, *_ in units], np.int32), laws)

    @property
    def capped(self) -> bool:
        """Whether the laws have their caps, fuel and taps."""
        return self.laws.taps is not None

    def widened(self, size: int, machines: Machines | None) -> Self:
        """With the last unit repeated up to `size`, and with the compressors' machines."""
        unit = np.minimum(np.arange(size), self.kind.size - 1)
        kind, laws = jax.tree.map(lambda leaf: leaf[..., unit], (self.kind, self.laws))
        compressors = dataclasses.replace(laws.compressors, machines=machines)
        return type(self)(kind, laws._replace(compressors=compressors))

    def balance(self, at: OperatingPoint) -> Balance:
        each = [law.balance(at) for law in self.laws if law is not None]
        count = max(len(one.pieces) for one in each) * self.capped
        rows = (
            (*one[:3], *(one.pieces + (one.pieces or one[:1])[:1] * count)[:count]) for one in each
        )
        imbalance, vented, offtake, *pieces = (
            lax.select_n(self.kind, *parts) for parts in zip(*rows, strict=True)
        )
        return Balance(imbalance, vented, offtake, tuple(pieces))

    def regime(self, at: OperatingPoint) -> Float[Array, " unit"]:
        """Of `capped` stations at a solution."""
        return lax.select_n(self.kind, *(law.regime(at) for law in self.laws if law is not None))

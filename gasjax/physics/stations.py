"""Stations: the elements without length, such as compressors and valves, in any mix."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from itertools import compress, pairwise
from operator import itemgetter
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from gasjax.physics.arrays import Array
from gasjax.physics.compressors import Compressors
from gasjax.physics.holes import Holes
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
    holes: Holes | None


Runs = tuple[tuple[int, int, int], ...]  # a kind, and where a stretch of its units starts and stops

_FEWEST = 16  # places for capped compressors
_KINDS: tuple[type[Law], ...] = Compressors, Valves, ControlValves, Resistors, CheckValves
_KINDS += Taps, Holes


class Stations(eqx.Module):
    """Stations of any kinds in one array, so that their counts are data and not shapes.

    Each law has an entry for every unit, and `kind` says which one holds.
    """

    kind: Int[Array, " unit"]  # index into `laws`
    laws: Laws
    compressors: int = eqx.field(static=True)  # their count, until `widened` makes room for it
    runs: Runs = eqx.field(static=True, default=())  # with these, each law sees only its own units

    @classmethod
    def of(cls, units: Sequence[tuple[str, Site, Mapping[str, Any]]], capped: bool) -> Self:
        """From the name of each unit's law, its site and its parameters."""

        def stacked(name: str, law: type[Law]) -> Law | None:
            is_own = np.array([own == name for own, *_ in units])
            each = [law.of(site, **keys) for _, site, keys in compress(units, is_own)]
            places = np.where(is_own, np.cumsum(is_own), 0)  # the others get a spare one
            return jax.tree.map(
                lambda *leaves: np.stack(leaves, axis=-1)[..., places], law.of(units[-1][1]), *each
            ).pruned(capped)

        laws = Laws._make(map(stacked, Laws._fields, _KINDS))
        return cls(
            np.array([Laws._fields.index(name) for name, *_ in units], np.int32),
            laws,
            sum(name == "compressors" for name, *_ in units),
        )

    @property
    def capped(self) -> bool:
        """Whether the laws have their caps, fuel and taps."""
        return self.laws.taps is not None

    @property
    def are_valves(self) -> Bool[Array, " unit"]:
        return self.kind == Laws._fields.index("valves")

    def runs_in(self, size: int) -> Runs:
        """Of the units once they are `widened`."""
        kinds = self.kind[np.minimum(np.arange(size), self.kind.size - 1)]
        bounds = np.flatnonzero(np.diff(kinds, prepend=-1, append=-1)).tolist()
        return tuple((int(kinds[start]), start, stop) for start, stop in pairwise(bounds))

    def widened(self, size: int, machines: Machines | None, runs: Runs = ()) -> Self:
        """With the last unit repeated up to `size`, and with the compressors' machines.

        Capped compressors have the dearest law. They come first, so it is kept to a few places.
        """
        unit, count = np.minimum(np.arange(size), self.kind.size - 1), size
        if runs:
            count = max(self.compressors, 1)
        elif self.capped:
            count = min(max(1 << self.compressors.bit_length(), _FEWEST), size)
        kind, laws = jax.tree.map(lambda leaf: leaf[..., unit], (self.kind, self.laws))
        compressors = jax.tree.map(lambda leaf: leaf[..., :count], laws.compressors)
        compressors = dataclasses.replace(compressors, machines=machines)
        return type(self)(kind, laws._replace(compressors=compressors), 0, runs)

    def balance(self, at: OperatingPoint) -> Balance:
        each = self._each(lambda law, at: law.balance(at), at)
        count = max(len(one.pieces) for one in each) * self.capped
        # A law with fewer pieces repeats its first, and one without any is its only piece.
        rows = (
            (*one[:3], *(one.pieces + (one.pieces or one[:1])[:1] * count)[:count]) for one in each
        )
        imbalance, vented, offtake, *pieces = map(self._joined, zip(*rows, strict=True))
        return Balance(imbalance, vented, offtake, tuple(pieces))

    def regime(self, at: OperatingPoint) -> Float[Array, " unit"]:
        """Of `capped` stations at a solution."""
        return self._joined(self._each(lambda law, at: law.regime(at), at))

    def running(self, at: OperatingPoint) -> tuple[Array, Array, Array]:
        """The power [W], the fuel [kg/s] and the drives' consumption."""

        def of(units: Compressors, at: OperatingPoint) -> tuple[Array, Array, Array]:
            power, fuel, _, losses, _ = units.duty(at)
            used = units.consumption(power) + losses
            used -= 0.0 if at.load is None else (1 - at.load) * units.drive[0]
            return power, fuel, jnp.where(units.is_off(at), 0.0, used) if self.capped else used

        return self._of_compressors(of, at)

    def _each(
        self, evaluate: Callable[[Any, OperatingPoint], Any], at: OperatingPoint
    ) -> list[Any]:
        """For each of the `runs`; without any, for each law at all units."""
        if not self.runs:
            others = (evaluate(law, at) for law in self.laws[1:] if law is not None)
            return [self._of_compressors(evaluate, at), *others]
        found = []
        for kind, start, stop in self.runs:
            law, units = self.laws[kind], slice(start, stop)
            own = jax.tree.map(itemgetter((..., units)), law) if kind else law
            found.append(evaluate(own, _of_units(at, units)))
        return found

    def _joined(self, each: Sequence[Array]) -> Float[Array, " unit"]:
        return jnp.concatenate(each) if self.runs else lax.select_n(self.kind, *each)

    def _of_compressors(
        self, evaluate: Callable[[Any, OperatingPoint], Any], at: OperatingPoint
    ) -> Any:
        """With zeros beyond the places that their law has."""
        units = self.laws.compressors
        if not (spare := self.kind.size - units.mode.size):
            return evaluate(units, at)
        found = evaluate(units, _of_units(at, slice(-spare)))
        return jax.tree.map(lambda leaf: jnp.pad(leaf, (0, spare)), found)


def _of_units(at: OperatingPoint, units: slice) -> OperatingPoint:
    own = jax.tree.map(lambda values: values[units] if jnp.ndim(values) else values, at[2:])
    return OperatingPoint(at.fluid.at(units), at.steady, *own)

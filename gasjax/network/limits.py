"""Limits. Each bounds a quantity, at a place, from one side, by a threshold.

The verbs, the results and the report loop over `OBSERVABLES` and `KINDS`.
"""

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from gasjax.network.case import Case
from gasjax.physics.arrays import Array, namespace
from gasjax.schema.units import BAR

BELOW, ABOVE = -1, 1  # the sign of a side on which a limit is broken
_SLACK = 1e-7  # a pressure that is held at its limit must not break it: see `physics.laws.GIVE`


class Observable(NamedTuple):
    """A quantity of a run that limits can bound."""

    name: str  # of its history in a `Solution`, and in results
    table: str  # of the case, whose elements have it
    signs: tuple[int, ...]  # the sides for which they have a key
    unit: str  # of results
    size: float  # of that unit in SI
    meaning: str
    preposition: str  # before an id

    @property
    def dimension(self) -> str:
        return self.table[:-1]

    def ids(self, case: Case) -> list[str]:
        return list(getattr(case, self.table))


PRESSURE = Observable("pressure", "nodes", (BELOW, ABOVE), "bar", BAR, "pressure", "at")
POWER = Observable("power", "compressors", (ABOVE,), "kW", 1e3, "shaft power", "of")
OBSERVABLES = {one.name: one for one in (PRESSURE, POWER)}


class Kind(NamedTuple):
    """A quantity and a side."""

    quantity: Observable
    sign: int

    @property
    def name(self) -> str:
        """The key of such a limit in a case, and of the extreme over time in results."""
        return f"{self.quantity.name}_{'min' if self.sign == BELOW else 'max'}"

    @property
    def side(self) -> str:
        return "below" if self.sign == BELOW else "above"

    @property
    def meaning(self) -> str:
        return f"{'lowest' if self.sign == BELOW else 'highest'} {self.quantity.meaning}"

    def extreme(self, histories: Float[np.ndarray, "time ..."]) -> Any:
        return histories.min(axis=0) if self.sign == BELOW else histories.max(axis=0)


KINDS = {
    kind.name: kind
    for kind in (Kind(one, sign) for one in OBSERVABLES.values() for sign in one.signs)
}


class Limit(NamedTuple):
    quantity: Observable
    id: str  # of its place
    sign: int
    value: float  # in SI
    column: int  # in what `observed` gives

    @property
    def kind(self) -> str:
        return Kind(self.quantity, self.sign).name

    @property
    def threshold(self) -> float:
        """Beyond this value the limit counts as broken."""
        return self.value * (1 + self.sign * _SLACK)


def limits_of(case: Case) -> list[Limit]:
    """Quantity by quantity, place by place, the lower before the upper."""
    return [
        Limit(quantity, id, kind.sign, value, column)
        for quantity, span in columns_of(case).items()
        for column, (id, element) in enumerate(getattr(case, quantity.table).items(), span.start)
        for name, kind in KINDS.items()
        if kind.quantity == quantity and (value := getattr(element, name)) is not None
    ]


def limited(case: Case, quantity: Observable) -> list[str]:
    """The places at which it has a limit."""
    return list(dict.fromkeys(one.id for one in limits_of(case) if one.quantity == quantity))


def nodes_behind(case: Case, column: int) -> list[int]:
    """The nodes whose pressures have to be right for a column of what is `observed` to be."""
    if column < len(case.nodes):
        return [column]
    unit, nodes = list(case.compressors.values())[column - len(case.nodes)], list(case.nodes)
    return [nodes.index(unit.start), nodes.index(unit.end)]


def columns_of(case: Case) -> dict[Observable, slice]:
    """Where each quantity lies in what `observed` gives."""
    return spans(len(quantity.ids(case)) for quantity in OBSERVABLES.values())


def spans(counts: Iterable[int]) -> dict[Observable, slice]:
    """Where each quantity lies if they stand side by side, with so many places each."""
    bounds = pairwise(accumulate(counts, initial=0))
    return {one: slice(*ends) for one, ends in zip(OBSERVABLES.values(), bounds, strict=True)}


def observed(solution: Any) -> Float[Array, "*time column"]:
    """The histories of all quantities, side by side."""
    histories = [getattr(solution, name) for name in OBSERVABLES]
    return namespace(histories).concatenate(histories, axis=-1)


def excess(
    limits: Sequence[Limit], values: Float[Array, "*time column"]
) -> Float[Array, "*time limit"]:
    """How far each limit is overstepped, as a share of its value: negative while it holds."""
    return overstep(limits, values[..., np.array([one.column for one in limits], int)])


def overstep(limits: Sequence[Limit], values: Float[Array, "*n limit"]) -> Float[Any, "*n limit"]:
    """The `excess` of the values that the limits bound, in SI."""
    signs, bounds = np.reshape([(one.sign, one.threshold) for one in limits], (-1, 2)).T
    return signs * (values - bounds) / np.maximum(np.abs(bounds), 1.0)

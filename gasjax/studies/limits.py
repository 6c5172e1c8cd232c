"""The limits of a case, as one list."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from gasjax.network import Case
from gasjax.studies.result import labels, quantity

Kind = Literal["pressure_min", "pressure_max", "power_max"]

_SLACK = 1e-9  # a pressure that is held at its limit must not break it by rounding


class Limit(NamedTuple):
    id: str  # of the node or compressor
    kind: Kind
    value: float  # [Pa] or [W]
    column: int  # in the pressures of all nodes, followed by the powers of all compressors

    @property
    def sign(self) -> int:
        """1 for an upper limit, −1 for a lower one."""
        return -1 if self.kind == "pressure_min" else 1

    @property
    def threshold(self) -> float:
        """Beyond this value the limit counts as broken."""
        return self.value * (1 + self.sign * _SLACK)

    @property
    def unit(self) -> tuple[str, float]:
        """The unit of results, and its size in SI."""
        return ("kW", 1e3) if self.kind == "power_max" else ("bar", 1e5)

    def __str__(self) -> str:
        name, size = self.unit
        return f'"{self.id}" {"below" if self.sign < 0 else "above"} {self.value / size:g} {name}'


def limits_of(case: Case) -> list[Limit]:
    kinds: tuple[Kind, ...] = ("pressure_min", "pressure_max", "power_max")
    return [
        Limit(id, kind, value, column)
        for column, (id, element) in enumerate([*case.nodes.items(), *case.compressors.items()])
        for kind in kinds
        if (value := getattr(element, kind, None)) is not None
    ]


def limited_nodes(case: Case) -> list[str]:
    """The nodes that have a pressure limit."""
    return list(dict.fromkeys(one.id for one in limits_of(case) if one.kind != "power_max"))


def excess(
    limits: Sequence[Limit],
    pressure: Float[Array | np.ndarray, "*time node"],
    power: Float[Array | np.ndarray, "*time compressor"],
) -> Float[Any, "*time limit"]:
    """How far each limit is overstepped, as a share of its value: negative while it holds."""
    values = pressure.__array_namespace__().concat([pressure, power], axis=-1)
    return overstep(limits, values[..., np.array([one.column for one in limits], int)])


def overstep(limits: Sequence[Limit], values: Float[Any, "*n limit"]) -> Float[Any, "*n limit"]:
    """The `excess` of the values that the limits bound, in SI."""
    signs, bounds = np.reshape([(one.sign, one.threshold) for one in limits], (-1, 2)).T
    return signs * (values - bounds) / np.maximum(np.abs(bounds), 1.0)


def limit_coordinates(limits: Sequence[Limit]) -> dict[str, Any]:
    """What names the dimension `limit` of a dataset."""
    values = np.array([one.value / one.unit[1] for one in limits], float)
    return {
        "limit_id": ("limit", labels(one.id for one in limits)),
        "limit_kind": ("limit", labels(one.kind for one in limits)),
        "limit_value": quantity("limit", values, "bar or kW", "the limit"),
    }


def violations(limits: Sequence[Limit], probabilities: Iterable[float]) -> dict[str, Any]:
    """The keys `violation` and `power_violation` of `--json`."""
    nodes: dict[str, dict[str, float]] = {}
    compressors = {}
    for limit, probability in zip(limits, map(float, probabilities), strict=True):
        if limit.kind == "power_max":
            compressors[limit.id] = probability
        else:
            sides = nodes.setdefault(limit.id, {"below": 0.0, "above": 0.0})
            sides["below" if limit.sign < 0 else "above"] = probability
    return {"violation": nodes, "power_violation": compressors}

"""The evaluated part of a growing sparse grid, and what each of its indices contributed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .distributions import Distribution
from .grid import (
    Index,
    SparseGrid,
    directions,
    exists,
    locate,
    moved,
    operators,
    own_keys,
    parents,
    surplus,
    tensor_keys,
)
from .polynomials import products
from .rules import sizes
from .surrogate import Surrogate

if TYPE_CHECKING:
    from jaxtyping import Float
    from numpy.typing import ArrayLike, NDArray


class NonFiniteValue(ArithmeticError):
    """The function gave NaN or infinity at `point`, so no polynomial can stand for it."""

    def __init__(self, point: ArrayLike) -> None:
        super().__init__(point)
        self.point = np.array(point, float)

    def __str__(self) -> str:
        place = ", ".join(f"{y:.6g}" for y in self.point)
        return (
            f"The function has no finite value at the point ({place}). A sparse grid needs one at "
            "every point. Narrow the distributions, or use sampling, which can count failures."
        )


def checked(values: ArrayLike, points: Float[NDArray, "n input"]) -> Float[NDArray, "n output"]:
    """A function's answer, as a table of our own."""
    table = np.array(values, float)
    if table.shape[:1] != (len(points),) or table.ndim > 2 or not table.size:
        raise ValueError(
            f"For {len(points)} points the function gave shape {table.shape}. "
            f"Return one row per point: ({len(points)},) or ({len(points)}, outputs)."
        )
    table = table.reshape(len(points), -1)
    finite = np.isfinite(table).all(axis=1)
    if not finite.all():
        raise NonFiniteValue(points[finite.argmin()])
    return table


@dataclass(frozen=True)
class Surplus:
    """What one index added to the interpolant."""

    mean: Float[NDArray, " output"]
    norm: Float[NDArray, " output"]  # root mean square over the inputs
    # The same two for values that are independent noise of size 1.
    mean_gain: float
    norm_gain: float


class Frontier:
    """Values and surpluses so far. An index is open until it has been refined."""

    def __init__(
        self,
        function: Callable[[NDArray], ArrayLike],
        laws: tuple[Distribution, ...],
        probes: Float[NDArray, "probe input"],
    ) -> None:
        self.function, self.laws, self.probes = function, laws, probes
        self.probe_weights = np.ones(len(probes)) / max(1, len(probes))
        self.origin: Index = (0,) * len(laws)
        self.values: dict[Index, NDArray] = {}
        self.surpluses: dict[Index, Surplus] = {}
        self.refined = {self.origin}
        self.curvature: dict[int, NDArray] = {}  # size of each input's quadratic term

        star = [self.axis(direction, 1) for direction in range(len(laws))]
        at_probes = self._evaluate([self.origin, *star], probes)
        centre = self.values[self.origin]
        self.mean = centre.copy()
        self.misfit = at_probes - centre  # function minus interpolant, at the probes
        self._measure(star)

    @property
    def points(self) -> int:
        return len(self.values) + len(self.probes)

    @property
    def known(self) -> list[Index]:
        return [self.origin, *self.surpluses]

    @property
    def open(self) -> list[Index]:
        return [index for index in self.surpluses if index not in self.refined]

    def axis(self, direction: int, level: int) -> Index:
        return moved(self.origin, direction, level)

    def cost(self, indices: Iterable[Index]) -> int:
        """The count of points that these indices add."""
        return sum(1 for index in indices for _ in own_keys(self.laws, index))

    def extend(self, indices: list[Index], probes: NDArray, weight: float) -> None:
        """Evaluate new indices, parents first, and further probes, in one call of the function."""
        if len(probes):
            expected = self.interpolant()[1](probes)
            self.misfit = np.concatenate([self.misfit, self._evaluate(indices, probes) - expected])
            self.probes = np.concatenate([self.probes, probes])
            self.probe_weights = np.append(self.probe_weights, [weight] * len(probes))
        elif indices:
            self._evaluate(indices, probes)
        self._measure(indices)

    def children(self, index: Index) -> Iterator[Index]:
        """The indices one step above `index` that have not been evaluated."""
        for direction, law in enumerate(self.laws):
            child = moved(index, direction, 1)
            if child[direction] < len(sizes(law)) and child not in self.surpluses:
                yield child

    def exhausted(self, index: Index) -> list[int]:
        """The directions in which `index` has no finer level."""
        return [d for d in directions(index) if not exists(self.laws, moved(index, d, 1))]

    def margin(self) -> list[Index]:
        """All new indices whose parents are known, the lowest first."""
        known = set(self.known)
        above = dict.fromkeys(child for index in self.known for child in self.children(index))
        ready = [child for child in above if known.issuperset(parents(child))]
        return sorted(ready, key=lambda index: (sum(index), max(index)))

    def interpolant(self) -> tuple[SparseGrid, Surrogate]:
        grid = SparseGrid(self.laws, self.known)
        return grid, grid.interpolate([self.values[key] for key in grid._row])

    def _evaluate(self, indices: list[Index], extra: NDArray) -> NDArray:
        keys = [key for index in indices for key in own_keys(self.laws, index)]
        points = np.concatenate([locate(self.laws, keys), extra])
        values = checked(self.function(points.copy()), points)
        if self.values and values.shape[1] != len(self.mean):
            raise ValueError(
                f"The function gave {len(self.mean)} outputs, and then {values.shape[1]}. "
                "Return the same outputs in every call."
            )
        self.values.update(zip(keys, values, strict=False))
        return values[len(keys) :]

    def _measure(self, indices: list[Index]) -> None:
        for index in indices:
            keys = list(tensor_keys(self.laws, index))
            added = surplus(self.laws, index, np.array([self.values[key] for key in keys]))
            factors = operators(self.laws, index)
            self.surpluses[index] = Surplus(
                mean=added[0].copy(),
                norm=np.sqrt(np.einsum("to,to->o", added, added)),
                mean_gain=math.prod(float(np.linalg.norm(factor[0])) for factor in factors),
                norm_gain=math.prod(float(np.linalg.norm(factor)) for factor in factors),
            )
            self.mean += added[0]
            self.misfit -= products(self.laws, np.array(keys), self.probes).T @ added
            if sum(index) == 1:
                self.curvature[index.index(1)] = np.abs(added[2])

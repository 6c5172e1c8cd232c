"""A sparse grid: its points, and the linear maps from values there to anything else."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, reduce
from itertools import combinations_with_replacement, product
from typing import TYPE_CHECKING

import numpy as np

from .distributions import Distribution, as_distributions
from .polynomials import products
from .rules import nodes, sizes, surplus_operator
from .surrogate import Surrogate, as_points

if TYPE_CHECKING:
    from jaxtyping import Float
    from numpy.typing import ArrayLike, NDArray

Index = tuple[int, ...]  # a level for each input; level 0 is the mean alone


class SparseGrid:
    """The union of the tensor grids of `indices`, and of all indices below them."""

    def __init__(self, distributions: Iterable[Distribution], indices: Iterable[Index]) -> None:
        self.distributions = as_distributions(distributions)
        wanted = [(0,) * len(self.distributions), *(tuple(index) for index in indices)]
        for index in wanted:
            if len(index) != len(self.distributions) or not exists(self.distributions, index):
                raise ValueError(f"The index {index} needs one level from 0 to 7 for each input.")
        self.indices = tuple(with_ancestors(wanted, ()))
        # A point's numbers in the inputs' sequences are also the degrees of one term.
        keys = [key for index in self.indices for key in own_keys(self.distributions, index)]
        self._row = {key: row for row, key in enumerate(keys)}
        self._degrees = np.array(keys, int)
        self.points: Float[NDArray, "point input"] = locate(self.distributions, keys)

    @classmethod
    def isotropic(cls, distributions: Iterable[Distribution], level: int) -> SparseGrid:
        """Smolyak's grid, exact for polynomials of total degree `level` at least."""
        laws = as_distributions(distributions)
        if level < 0:
            raise ValueError(f"level is {level}. Give 0 or more.")
        choices = combinations_with_replacement(range(len(laws)), level)
        return cls(laws, (tuple(map(choice.count, range(len(laws)))) for choice in choices))

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        return f"SparseGrid({len(self.distributions)} inputs, {len(self)} points)"

    @cached_property
    def weights(self) -> Float[NDArray, " point"]:
        """The mean is `weights @ values`. Some weights are negative."""
        weights = np.zeros(len(self))
        for index in self.indices:
            factors = [operator[0] for operator in operators(self.distributions, index)]
            weights[self._rows(index)] += reduce(np.kron, factors) if factors else 1.0
        return weights

    def basis(self, y: ArrayLike) -> Float[NDArray, "*n point"]:
        """The interpolant at `y` is `basis(y) @ values`."""
        table = products(self.distributions, self._degrees, as_points(y, len(self.distributions)))
        return (table.T @ self._to_coefficients).reshape(*np.shape(y)[:-1], len(self))

    def interpolate(self, values: ArrayLike) -> Surrogate:
        """The polynomial that takes `values` [point, *output] at the points."""
        values = np.asarray(values, float)
        if values.shape[:1] != (len(self),):
            raise ValueError(f"Got values of shape {values.shape}. Give {len(self)} rows.")
        coefficients = np.zeros(values.shape)
        coefficients[0] = values[0]
        for index in self.indices[1:]:
            rows = self._rows(index)
            coefficients[rows] += surplus(self.distributions, index, values[rows])
        return Surrogate(self.distributions, self._degrees, coefficients)

    @cached_property
    def _to_coefficients(self) -> Float[NDArray, "term point"]:
        return self.interpolate(np.eye(len(self))).coefficients

    def _rows(self, index: Index) -> list[int]:
        return [self._row[key] for key in tensor_keys(self.distributions, index)]


def exists(laws: Sequence[Distribution], index: Index) -> bool:
    return all(0 <= k < len(sizes(law)) for law, k in zip(laws, index, strict=True) if k)


def moved(index: Index, direction: int, by: int) -> Index:
    return (*index[:direction], index[direction] + by, *index[direction + 1 :])


def directions(index: Index) -> list[int]:
    """The inputs that `index` varies."""
    return [direction for direction, level in enumerate(index) if level]


def parents(index: Index) -> list[Index]:
    return [moved(index, direction, -1) for direction in directions(index)]


def with_ancestors(indices: Iterable[Index], known: Iterable[Index]) -> list[Index]:
    """`indices` and all below them, except those `known`, with parents before children."""
    seen, found = set(known), []

    def visit(index: Index) -> None:
        if index not in seen:
            seen.add(index)
            for parent in parents(index):
                visit(parent)
            found.append(index)

    for index in indices:
        visit(index)
    return found


def tensor_keys(laws: Sequence[Distribution], index: Index) -> Iterator[Index]:
    """All points of an index's tensor grid, by their numbers in the inputs' sequences."""
    return product(*(range(sizes(law)[k]) for law, k in zip(laws, index, strict=True)))


def own_keys(laws: Sequence[Distribution], index: Index) -> Iterator[Index]:
    """The points that no index below this one has."""
    pairs = zip(laws, index, strict=True)
    return product(*(range(*sizes(law)[k - 1 : k + 1]) if k else (0,) for law, k in pairs))


def locate(laws: Sequence[Distribution], keys: Sequence[Index]) -> Float[NDArray, "point input"]:
    numbers = np.array(keys, int).reshape(len(keys), len(laws))
    points = np.empty(numbers.shape)
    for direction, law in enumerate(laws):
        points[:, direction] = nodes(law)[numbers[:, direction]]
    return points


def operators(laws: Sequence[Distribution], index: Index) -> list[NDArray]:
    return [surplus_operator(laws[direction], index[direction]) for direction in directions(index)]


def surplus(laws: Sequence[Distribution], index: Index, values: NDArray) -> NDArray:
    """The coefficients that a non-zero `index` adds, from the values at its `tensor_keys`."""
    result = values - values[0]  # a large offset would otherwise leak into the variance
    done = 1
    for operator in operators(laws, index):
        rest = math.prod(values.shape) // (done * len(operator))
        result = operator @ result.reshape(done, len(operator), rest)
        done *= len(operator)
    return result.reshape(values.shape)

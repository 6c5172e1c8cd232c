"""A function of random inputs as a sum of orthonormal polynomials."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from .copula import Copula
from .distributions import (
    Beta,
    Distribution,
    Empirical,
    LogNormal,
    Normal,
    Occurrence,
    Triangular,
    TruncatedNormal,
    Uniform,
)
from .polynomials import products

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int
    from numpy.typing import ArrayLike, NDArray

BLOCK = 2**21  # numbers in a temporary array

# Stored files hold these names, and each constructor's arguments in order.
STORED_KINDS: dict[str, Callable[..., Distribution]] = {
    "uniform": Uniform,
    "normal": Normal,
    "truncated-normal": TruncatedNormal,
    "beta": Beta,
    "triangular": Triangular,
    "lognormal": LogNormal,
    "empirical": Empirical,
    "occurrence": Occurrence,
}


class SobolIndices(NamedTuple):
    """Shares of the variance, per input or group. They are 0 for an output that is constant."""

    first: Float[NDArray, "group ..."]  # caused by the group alone
    total: Float[NDArray, "group ..."]  # with all its interactions


@dataclass(frozen=True, eq=False, repr=False)
class Surrogate:
    """Σ over terms of coefficients[term] · Π over inputs of p(degrees[term, input], y[input]).

    p(k, ·) is the orthonormal polynomial of degree k for that input's distribution, with a
    positive leading coefficient. The first term is the constant. Outputs may have any shape.

    If a study's inputs are correlated or lognormal, its surrogate is still called with their
    values. `distributions` then has the independent normal numbers that stand for them.
    """

    distributions: tuple[Distribution, ...]
    degrees: Int[NDArray, "term input"]
    coefficients: Float[NDArray, "term ..."]
    _copula: Copula | None = None

    def __repr__(self) -> str:
        terms, inputs = self.degrees.shape
        return f"Surrogate({inputs} inputs, {terms} terms, outputs of shape {self.mean.shape})"

    def __call__(self, y: ArrayLike) -> Float[NDArray, "*n output"]:
        """The outputs at one point [input], or at many [n, input]."""
        points = as_points(y, len(self.distributions))
        points = self._copula.germs_at(points) if self._copula else points
        flat = self.coefficients.reshape(len(self.degrees), -1)
        values = np.empty((len(points), flat.shape[1]))
        for rows in blocks(len(points), 4 * len(flat)):  # `products` has temporaries of its own
            table = products(self.distributions, self.degrees, points[rows])
            np.matmul(table.T, flat, out=values[rows])
        return values.reshape(np.shape(y)[:-1] + self.mean.shape)

    @property
    def mean(self) -> Float[NDArray, "*output"]:
        return self.coefficients[0]

    @property
    def variance(self) -> Float[NDArray, "*output"]:
        return np.einsum("t...,t...->...", self.coefficients[1:], self.coefficients[1:])

    @property
    def std(self) -> Float[NDArray, "*output"]:
        return np.sqrt(self.variance)

    def sobol(self, groups: Sequence[Sequence[int]] | None = None) -> SobolIndices:
        """Exact Sobol indices of each input, or of each group of inputs' positions."""
        members = membership(groups, len(self.distributions))
        active = (self.degrees[1:] > 0).astype(float)
        inside = members @ active.T
        variance = self.variance
        shares = self.coefficients[1:] ** 2 / np.where(variance > 0, variance, 1.0)
        alone = inside == active.sum(axis=1)
        return SobolIndices(np.tensordot(alone, shares, 1), np.tensordot(inside > 0, shares, 1))

    def __getitem__(self, outputs: Any) -> Surrogate:
        """Select outputs as from an array."""
        positions = np.arange(self.mean.size).reshape(self.mean.shape)[outputs]
        flat = self.coefficients.reshape(len(self.degrees), -1)
        return replace(self, coefficients=flat.take(positions, axis=1))

    def reshape(self, *shape: int) -> Surrogate:
        """Arrange the outputs anew, for instance as [series, time]."""
        return replace(self, coefficients=self.coefficients.reshape(len(self.degrees), *shape))

    def map(self, linear: Callable[[NDArray], NDArray]) -> Surrogate:
        """Apply a linear function, without offset, from [n, *output] to [n, *new output]."""
        return replace(self, coefficients=np.asarray(linear(self.coefficients), float))

    def __add__(self, other: Surrogate) -> Surrogate:
        if not isinstance(other, Surrogate):
            return NotImplemented
        if self.distributions != other.distributions or self.mean.shape != other.mean.shape:
            raise ValueError("Only surrogates of the same inputs and outputs can be added.")
        row_of = {tuple(degree): row for row, degree in enumerate(self.degrees.tolist())}
        rows = [row_of.setdefault(tuple(degree), len(row_of)) for degree in other.degrees.tolist()]
        coefficients = np.zeros((len(row_of), *self.mean.shape))
        coefficients[: len(self.degrees)] = self.coefficients
        coefficients[rows] += other.coefficients
        return replace(self, degrees=np.array(list(row_of), int), coefficients=coefficients)

    def to_arrays(self) -> tuple[dict[str, NDArray], dict[str, Any]]:
        """The arrays `degrees` and `coefficients`, and metadata that JSON can hold."""
        arrays = {"degrees": self.degrees.astype(np.int32), "coefficients": self.coefficients}
        metadata = {"format": 1, "distributions": _stored(self.distributions)}
        if copula := self._copula:
            correlation = None if copula.correlation is None else copula.correlation.tolist()
            metadata |= {"marginals": _stored(copula.marginals), "correlation": correlation}
        return arrays, metadata

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], metadata: Mapping[str, Any]) -> Surrogate:
        """The inverse of `to_arrays`."""
        if metadata.get("format") != 1:
            raise ValueError(
                f"This surrogate has format {metadata.get('format')!r}, and only format 1 is "
                "known here. If a newer gasjax wrote it, upgrade."
            )
        try:
            laws, copula = _restored(metadata["distributions"]), None
            if "marginals" in metadata:
                correlation = metadata["correlation"] and np.array(metadata["correlation"], float)
                copula = Copula(_restored(metadata["marginals"]), correlation)
            degrees = np.asarray(arrays["degrees"], int)
            coefficients = np.asarray(arrays["coefficients"], float)
            if degrees.shape != (len(coefficients), len(laws)) or degrees[0].any():
                raise ValueError("the degrees do not fit the coefficients and inputs")
        except (LookupError, TypeError, ValueError) as error:
            raise ValueError(f"The stored surrogate is damaged ({error}). Save it again.") from None
        return cls(laws, degrees, coefficients, copula)


def of_inputs(surrogate: Surrogate, copula: Copula) -> Surrogate:
    """A polynomial in the copula's germs, to be called with its inputs."""
    return surrogate if copula.is_plain else replace(surrogate, _copula=copula)


def _stored(laws: Sequence[Distribution]) -> list[dict[str, Any]]:
    names = {kind: name for name, kind in STORED_KINDS.items()}
    return [
        # JSON has no infinity, so an open end is the string "inf" or "-inf".
        {
            "kind": names[type(law)],
            "parameters": [x if np.isfinite(x).all() else str(x) for x in astuple(cast(Any, law))],
        }
        for law in laws
    ]


def _restored(entries: Sequence[Mapping[str, Any]]) -> tuple[Distribution, ...]:
    return tuple(STORED_KINDS[entry["kind"]](*entry["parameters"]) for entry in entries)


def as_points(y: ArrayLike, inputs: int) -> Float[NDArray, "n input"]:
    """One point or many, as a table."""
    points = np.asarray(y, float)
    if points.ndim not in (1, 2) or points.shape[-1] != inputs:
        raise ValueError(
            f"Got points of shape {points.shape}. Give the shape ({inputs},) or (n, {inputs})."
        )
    return np.atleast_2d(points)


def blocks(count: int, width: int) -> Iterator[slice]:
    """Slices of `count` rows, so that a block of `width` columns stays small."""
    step = max(1, BLOCK // max(1, width))
    return (slice(start, start + step) for start in range(0, count, step))


def membership(groups: Sequence[Sequence[int]] | None, inputs: int) -> Bool[NDArray, "group input"]:
    """Which inputs each group holds. By default each input is a group."""
    if groups is None:
        return np.eye(inputs, dtype=bool)
    members = np.zeros((len(groups), inputs), bool)
    for row, group in zip(members, groups, strict=True):
        if not all(0 <= position < inputs for position in group):
            raise ValueError(f"The group {list(group)} needs positions from 0 to {inputs - 1}.")
        row[list(group)] = True
    return members

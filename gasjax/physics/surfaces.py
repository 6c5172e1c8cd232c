"""Polynomials in the pressure, the inverse temperature and the shares, and how they are fitted."""

import functools
import itertools
import math
import operator
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float

from gasjax.physics.arrays import Array

_MOST_UNKNOWNS = 1600
SAMPLES_PER_UNKNOWN = 3


class Degrees(NamedTuple):
    pressure: int
    temperature: int
    shares: int  # in all of them together

    def powers(self, gases: int) -> tuple[tuple[int, ...], ...]:
        """Each term in the shares, as the gases that are its factors."""
        return tuple(
            term
            for degree in range(self.shares + 1)
            for term in itertools.combinations_with_replacement(range(gases), degree)
        )

    def unknowns(self, gases: int) -> int:
        return (self.pressure + 1) * (self.temperature + 1) * math.comb(gases + self.shares, gases)

    def affordable(self, gases: int) -> "Degrees":
        """With many gases, their shares get a lower degree."""
        own = self
        while own.shares > 1 and own.unknowns(gases) > _MOST_UNKNOWNS:
            own = own._replace(shares=own.shares - 1)
        return own


class Surface(eqx.Module):
    """Its variables all lie between −1 and 1."""

    coefficients: Float[Array, "term temperature pressure"]
    powers: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    def of_blend(self, shares: Sequence[Float[Array, " n"]]) -> list[Array]:
        """For each power of the temperature, the coefficients [pressure, #n] at these shares."""
        by_power = self.coefficients.swapaxes(0, 1)[..., None]
        return [self.sum_of_terms(own, shares) for own in by_power]

    def sum_of_terms(self, coefficients: Any, shares: Sequence[Float[Array, " n"]]) -> Any:
        factors = (_product(shares[gas] for gas in term) for term in self.powers[1:])
        return sum(map(operator.mul, coefficients[1:], factors), coefficients[0])

    @classmethod
    def fitted(
        cls,
        degrees: Degrees,
        variables: Sequence[Float[np.ndarray, " n"]],
        values: Float[np.ndarray, " n"],
    ) -> tuple["Surface", Float[np.ndarray, " n"]]:
        """By least squares, at pressures, temperatures and shares. Also gives what it misses."""
        pressure, temperature, *shares = variables
        powers, ones = degrees.powers(len(shares)), np.ones(len(values))
        basis = np.einsum(
            "kn,nt,np->nktp",
            [_product([ones, *(shares[gas] for gas in term)]) for term in powers],
            np.vander(temperature, degrees.temperature + 1, increasing=True),
            np.vander(pressure, degrees.pressure + 1, increasing=True),
        )
        matrix = basis.reshape(len(values), -1)
        found = np.linalg.lstsq(matrix, values, rcond=1e-11)[0]
        return cls(found.reshape(basis.shape[1:]), powers), matrix @ found - values


def polynomial(coefficients: Any, x: Any) -> Any:
    """From the constant term up, along the first axis."""
    total = coefficients[-1]
    for k in reversed(range(len(coefficients) - 1)):
        total = total * x + coefficients[k]
    return total


def slope(coefficients: Any, x: Any) -> Any:
    """Of that `polynomial`."""
    return polynomial([k * coefficients[k] for k in range(1, len(coefficients))], x)


def _product(factors: Iterable[Any]) -> Any:
    return functools.reduce(operator.mul, factors)

"""Blends of a few gases, at any temperature.

The first gas makes up the rest, so the *shares* of a blend, by mole, are those of the others.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
from jaxtyping import Float

from gasjax.physics.arithmetic import inverse, pointwise
from gasjax.physics.arrays import Array, namespace
from gasjax.physics.components import MOLAR_GAS_CONSTANT, Molar
from gasjax.physics.gas import Fluid
from gasjax.physics.surfaces import Surface, polynomial, slope

Shares = Float[Array, "gas n"]


def within(values: Any, low: Any, high: Any) -> Any:
    """Unlike `clip`, this keeps the whole derivative at a bound."""
    xp = namespace(values, low, high)
    return xp.where(values < low, low, xp.where(values > high, high, values))


class Axis(NamedTuple):
    """The range of a variable of a `Surface`."""

    middle: Float[Array, "..."]
    per_unit: Float[Array, "..."]

    def __call__(self, values: Any) -> Any:
        return within((values - self.middle) * self.per_unit, -1.0, 1.0)


class FittedFluid(Fluid):
    """Its z is a polynomial in the pressure. Every leaf but `pressures` may be one per place."""

    pressures: Axis

    def z(self, pressure: Float[Array, " *n"]) -> Float[Array, " *n"]:
        return polynomial(self.coefficients, self.pressures(pressure))

    def density(self, pressure: Float[Array, " *n"]) -> Float[Array, " *n"]:
        return pressure * inverse(self.specific_energy * self.z(pressure))

    def at(self, places: Any) -> "FittedFluid":
        if not self.specific_energy.ndim:
            return self
        own = self.coefficients, self.specific_energy, self.viscosity, self.isentropic_exponent
        found = jax.tree.map(lambda leaf: leaf[places], own)
        return FittedFluid(found[0], found[1], found[2], found[3], self.pressures)


class Caloric(NamedTuple):
    """Per mole, over the molar mass of the first gas."""

    enthalpy: Float[Array, " n"]  # [J/kg]
    heat_capacity: Float[Array, " n"]  # cp [J/kg/K]
    per_pressure: Float[Array, " n"]  # ∂h/∂p, or −μ cp with Joule and Thomson's μ [m³/kg]


class Mixture(eqx.Module):
    """Beyond the ranges of its axes, z and cp stay as they are at the edge."""

    gases: Molar  # each [gas], the first included
    viscosity: Float[Array, " gas"]  # [Pa s]
    per_kappa: Float[Array, " gas"]  # γ/(γ − 1), which mixes as heat capacities do
    pressures: Axis
    coldness: Axis  # of 1/T
    shares: Axis
    z: Surface
    enthalpy: Surface | None  # over T, if the temperature varies

    def molar(self, shares: Shares) -> Molar:
        return Molar(*(_mean(values, shares) for values in self.gases))

    def weight(self, shares: Shares) -> Float[Array, " n"]:
        """The molar mass, over that of the first gas."""
        return _mean(self.gases.mass / self.gases.mass[0], shares)

    def fluid(self, shares: Shares, temperature: Float[Array, "*#place"]) -> FittedFluid:
        """One for each blend."""
        coldness = self.coldness(1 / temperature)
        coldness = namespace(self, shares, coldness).broadcast_to(coldness, shares.shape[-1:])
        per_kappa = _mean(self.per_kappa, shares)
        return FittedFluid(
            _isotherm(self.z, coldness, *self.shares(shares)),
            MOLAR_GAS_CONSTANT * temperature / _mean(self.gases.mass, shares),
            _mean(self.viscosity, shares),
            per_kappa / (per_kappa - 1),
            self.pressures,
        )

    def caloric(
        self, pressure: Float[Array, " n"], temperature: Float[Array, " n"], shares: Shares
    ) -> Caloric:
        return _caloric(self, pressure, temperature, *self.shares(shares))


@pointwise
def _isotherm(z: Surface, coldness: Array, *shares: Array) -> tuple[Array, ...]:
    """The coefficients of z as a polynomial in the pressure."""
    xp, places = namespace(z, coldness), coldness.shape
    if z.coefficients.shape[1] == 1:  # so few terms are quickest in a single loop
        by_power = [z.sum_of_terms(own, shares) for own in z.coefficients[:, 0].T]
        return tuple([xp.broadcast_to(own, places) for own in by_power])
    return tuple(polynomial(z.of_blend(shares), coldness))


@pointwise
def _caloric(mixture: Mixture, pressure: Array, temperature: Array, *shares: Array) -> Caloric:
    assert mixture.enthalpy
    u, v = mixture.pressures(pressure), mixture.coldness(1 / temperature)
    coldness = mixture.coldness.middle + v / mixture.coldness.per_unit
    table = mixture.enthalpy.of_blend(shares)
    isotherm, by_coldness = (polynomial(table, v), slope(table, v))
    value, fitted = polynomial(isotherm, u), 1 / coldness
    capacity = value - coldness * mixture.coldness.per_unit * polynomial(by_coldness, u)
    enthalpy = fitted * value + capacity * (temperature - fitted)
    per_pressure = fitted * mixture.pressures.per_unit * slope(isotherm, u)
    return Caloric(enthalpy, capacity, per_pressure)


def _mean(values: Float[Array, " every"], shares: Shares) -> Float[Array, " n"]:
    total = values[0] + namespace(values, shares).zeros(shares.shape[1:])
    for gas in range(len(shares)):
        total = total + (values[gas + 1] - values[0]) * shares[gas]
    return total

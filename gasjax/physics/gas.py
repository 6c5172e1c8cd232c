"""The equation of state of an isothermal real gas: p = ρ z(p) R T."""

from typing import Any, Literal, Self

import equinox as eqx
import numpy as np
from jaxtyping import Float

from gasjax.physics.arithmetic import inverse
from gasjax.physics.arrays import Array

Compressibility = Literal["ideal", "aga", "papay", "cnga", "linear"]

GRAVITY = 9.80665  # [m/s²]
ATMOSPHERE = 101325.0  # [Pa]
AIR_GAS_CONSTANT = 287.05  # [J/kg/K]
_PSI = 6894.757293  # [Pa]


def z_coefficients(
    law: Compressibility,
    *,
    temperature: Any,
    gas_constant: float,
    critical_pressure: float | None = None,
    critical_temperature: float | None = None,
    z_offset: float = 1.0,
    z_slope: float = 0.0,
) -> tuple[Any, Any, Any, Any]:
    """Write a law as z = (a + b p + c p²) / (1 + d p) and return (a, b, c, d).

    One form for all laws makes the law data, so it needs no compilation of its own.
    """
    if law == "ideal":
        return 1.0, 0.0, 0.0, 0.0
    if law == "linear":
        return z_offset, z_slope, 0.0, 0.0
    if law == "cnga":
        # z = 1 / (1 + slope · gauge pressure), stated in psi and degrees Rankine.
        gravity = AIR_GAS_CONSTANT / gas_constant
        slope = 344400 * 10 ** (1.785 * gravity) / (1.8 * temperature) ** 3.825 / _PSI
        at_vacuum = 1 - slope * ATMOSPHERE
        return 1 / at_vacuum, 0.0, 0.0, slope / at_vacuum
    if critical_pressure is None or critical_temperature is None:
        raise ValueError(f'the law "{law}" needs the critical pressure and temperature')
    reduced = temperature / critical_temperature
    if law == "aga":
        return 1.0, (0.257 - 0.533 / reduced) / critical_pressure, 0.0, 0.0
    linear = -3.52 * np.exp(-2.26 * reduced) / critical_pressure
    return 1.0, linear, 0.274 * np.exp(-1.878 * reduced) / critical_pressure**2, 0.0


class Fluid(eqx.Module):
    """One gas at one temperature."""

    coefficients: Float[Array, " term"] | tuple[Array, ...]  # of z(p), see `z_coefficients`
    specific_energy: Float[Array, "*#n"]  # R T [J/kg]
    viscosity: Float[Array, "*#n"]  # dynamic [Pa s]
    isentropic_exponent: Float[Array, "*#n"]  # [-]

    def z(self, pressure: Float[Array, " *n"]) -> Float[Array, " *n"]:
        """Compressibility factor [-] at an absolute pressure [Pa]."""
        a, b, c, d = self.coefficients
        return (a + pressure * (b + pressure * c)) / (1 + d * pressure)

    def density(self, pressure: Float[Array, " *n"]) -> Float[Array, " *n"]:
        """Density [kg/m³] at an absolute pressure [Pa]."""
        a, b, c, d = self.coefficients
        energy = self.specific_energy * (a + pressure * (b + pressure * c))
        return pressure * (1 + d * pressure) * inverse(energy)

    def at(self, places: Any) -> Self:
        """Of some of the places, if each has a gas of its own."""
        return self

"""The equation of state of an isothermal real gas: p = ρ z(p) R T."""

from typing import Any, Self

import equinox as eqx
from jaxtyping import Float

from gasjax.physics.arithmetic import inverse
from gasjax.physics.arrays import Array
from gasjax.physics.compressibility import rational

GRAVITY = 9.80665  # [m/s²]
ATMOSPHERE = 101325.0  # [Pa]


class Fluid(eqx.Module):
    """One gas at one temperature."""

    coefficients: Float[Array, " term"] | tuple[Array, ...]  # of z(p), see `Law.coefficients`
    specific_energy: Float[Array, "*#n"]  # R T [J/kg]
    viscosity: Float[Array, "*#n"]  # dynamic [Pa s]
    isentropic_exponent: Float[Array, "*#n"]  # [-]

    def z(self, pressure: Float[Array, " *n"]) -> Float[Array, " *n"]:
        """Compressibility factor [-] at an absolute pressure [Pa]."""
        return rational(self.coefficients, pressure)

    def density(self, pressure: Float[Array, " *n"]) -> Float[Array, " *n"]:
        """Density [kg/m³] at an absolute pressure [Pa]."""
        a, b, c, d, e = self.coefficients
        energy = self.specific_energy * (a + pressure * (b + pressure * c))
        return pressure * (1 + pressure * (d + pressure * e)) * inverse(energy)

    def at(self, places: Any) -> Self:
        """Of some of the places, if each has a gas of its own."""
        return self

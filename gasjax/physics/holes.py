"""Holes to the air. Like a tap, each is a station from its node to that node.

Gas leaves as through a nozzle. With r the air's pressure over the gas's, but no less than the
critical ratio (2 / (γ + 1))^(γ / (γ − 1)), at which the hole chokes:

    w = c A √(2γ / (γ − 1) · p ρ (r^(2/γ) − r^((γ + 1)/γ)))

A full-bore rupture leaves its node at the air's pressure. It is the pipes that choke then.
"""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from gasjax.physics.arithmetic import log
from gasjax.physics.arrays import Array
from gasjax.physics.laws import Balance, Law, OperatingPoint, Site, greatest

_LAMINAR = 1e-3  # [√Pa] gives the law a slope at no flow


class Holes(Law):
    """Their setting is their diameter [m]. No air gets in."""

    discharge_coefficient: Float[Array, "*unit"]
    air: Float[Array, "*unit"]  # its pressure [Pa]
    impedance: Float[Array, "*unit"]  # see `Site`
    full_bore: Bool[Array, "*unit"]

    @classmethod
    def of(
        cls,
        site: Site,
        role: str = "hole",
        discharge_coefficient: float = 0.0,
        air: float = 1.0,
        full_bore: bool = False,
    ) -> Self:
        return cls(*map(np.asarray, (discharge_coefficient, air, site.impedance, full_bore)))

    def pruned(self, capped: bool) -> Self | None:
        return self if np.any(self.discharge_coefficient) else None

    def balance(self, at: OperatingPoint) -> Balance:
        """A choked hole gives its flow by its pressure. Any other gives the pressure that its flow
        takes, since Newton's method would jump to and fro across a square root near zero."""
        gamma, pressure = at.fluid.isentropic_exponent, at.outlet
        ratio, critical = log(self.air / pressure), gamma / (gamma - 1) * log(2 / (gamma + 1))
        chokes, ratio = ratio < critical, greatest(ratio, critical)
        drop = jnp.exp(2 / gamma * ratio) - jnp.exp((gamma + 1) / gamma * ratio)
        drop = gamma / (gamma - 1) * pressure * drop  # [Pa] p less the air's, where both are close
        is_open = at.on & (at.setting > 0) & (self.discharge_coefficient > 0)
        area = jnp.where(is_open, self.discharge_coefficient * np.pi / 4 * at.setting**2, 1.0)
        # The flow is `per_root` times the root of drop = root² + `_LAMINAR` root.
        per_root = area * jnp.sqrt(2 * at.fluid.density(pressure))
        choked = per_root * (
            jnp.sqrt(jnp.where(chokes, drop, 1.0) + _LAMINAR**2 / 4) - _LAMINAR / 2
        )
        root, shut = -at.flow / per_root, self.impedance * at.flow
        free = greatest(drop - root * (abs(root) + _LAMINAR), shut)
        nozzle = jnp.where(chokes, shut + self.impedance * choked, free)
        opened = jnp.where(self.full_bore, greatest(pressure - self.air, shut), nozzle)
        imbalance = jnp.where(is_open, opened, shut)
        return Balance(imbalance, jnp.zeros_like(imbalance), -at.flow)

"""Elements without length: compressors, valves, control valves and resistors.

Each states its law as an `imbalance` [Pa] that is zero when the law holds, rises with the outlet
pressure and does not fall with the mass flow [kg/s], which is positive from inlet to outlet.
Laws with several regimes are written as one piecewise equation, so Newton's method finds the
regime too.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from gasjax.physics.gas import Fluid

MODES = ("pressure_jump", "ratio", "outlet_pressure")
_JUMP, _RATIO, _OUTLET = range(3)

# Turns a flow into a pressure [Pa s/kg] where a law compares the two. Any value gives the same
# solution; a small one makes Newton's method pass through "closed" on its way between regimes.
_EXCHANGE = 1e-3


class Compressors(eqx.Module):
    """Compressors that hold a pressure jump, a ratio or an outlet pressure."""

    mode: Int[Array, " unit"]  # index into MODES; a bypassed unit holds a jump of zero
    bypassed: Bool[Array, " unit"]
    efficiency: Float[Array, " unit"]  # [-]
    drive: Float[Array, "3 unit"]  # g0, g1, g2 of the drive's consumption

    def imbalance(
        self,
        fluid: Fluid,
        set_point: Float[Array, " unit"],
        inlet: Float[Array, " unit"],
        outlet: Float[Array, " unit"],
        flow: Float[Array, " unit"],
    ) -> Float[Array, " unit"]:
        """A unit with an outlet pressure stands idle while its inlet is above it."""
        held = jnp.where(set_point > inlet, set_point, inlet)
        target = jnp.where(self.mode == _RATIO, set_point * inlet, held)
        return jnp.where(self.mode == _JUMP, outlet - inlet - set_point, outlet - target)

    def power(
        self,
        fluid: Fluid,
        inlet: Float[Array, "*time unit"],
        outlet: Float[Array, "*time unit"],
        flow: Float[Array, "*time unit"],
    ) -> Float[Array, "*time unit"]:
        """Shaft power [W]: w R T z(p_in)/κ · ((p_out/p_in)^κ − 1) / η, with κ = (γ − 1)/γ."""
        kappa = 1 - 1 / fluid.isentropic_exponent
        head = fluid.z(inlet) * (jnp.exp(kappa * jnp.log(outlet / inlet)) - 1)
        power = flow * fluid.specific_energy / kappa * head / self.efficiency
        return jnp.where(self.bypassed, 0.0, power)

    def consumption(self, power: Float[Array, "*time unit"]) -> Float[Array, "*time unit"]:
        """g0 + g1 G + g2 G² of the drive, with the shaft power G in kW."""
        idle, linear, quadratic = self.drive
        kilowatts = power / 1000
        return idle + kilowatts * (linear + kilowatts * quadratic)


class Valves(eqx.Module):
    """Valves and short pipes: equal pressures when open, no flow when closed."""

    def imbalance(
        self,
        fluid: Fluid,
        is_open: Bool[Array, " unit"],
        inlet: Float[Array, " unit"],
        outlet: Float[Array, " unit"],
        flow: Float[Array, " unit"],
    ) -> Float[Array, " unit"]:
        return jnp.where(is_open, outlet - inlet, _EXCHANGE * flow)


class ControlValves(eqx.Module):
    """Valves that throttle to an outlet pressure."""

    def imbalance(
        self,
        fluid: Fluid,
        set_point: Float[Array, " unit"],
        inlet: Float[Array, " unit"],
        outlet: Float[Array, " unit"],
        flow: Float[Array, " unit"],
    ) -> Float[Array, " unit"]:
        """Either gas flows forwards and the outlet is at min(inlet, set point), or none flows
        and the outlet is above that."""
        excess = outlet - jnp.where(inlet < set_point, inlet, set_point)
        return jnp.where(_EXCHANGE * flow < excess, _EXCHANGE * flow, excess)


class Resistors(eqx.Module):
    """Local losses, either growing with the flow or fixed. The unused form is zero."""

    drag: Float[Array, " unit"]  # ζ / (2 A²) [1/m⁴]
    pressure_loss: Float[Array, " unit"]  # [Pa]
    creep: Float[Array, " unit"]  # [kg/s] below this flow a fixed loss fades to zero

    def imbalance(
        self,
        fluid: Fluid,
        setting: None,
        inlet: Float[Array, " unit"],
        outlet: Float[Array, " unit"],
        flow: Float[Array, " unit"],
    ) -> Float[Array, " unit"]:
        """Δp = ζ q|q| / (2 ρ_upstream A²), or Δp = loss · clip(q / creep, −1, 1)."""
        drop, limit = inlet - outlet, self.pressure_loss
        upstream = fluid.density(jnp.where(flow < 0, outlet, inlet))
        dragged = self.drag * flow * jnp.abs(flow) / upstream - drop
        seeping = _EXCHANGE * (flow - self.creep * drop / jnp.where(limit > 0, limit, 1.0))
        saturated = jnp.sign(drop + seeping) * limit - drop
        fixed = jnp.where(jnp.abs(drop + seeping) < limit, seeping, saturated)
        return jnp.where(limit > 0, fixed, dragged)

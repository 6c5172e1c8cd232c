"""Stations: the elements without length, such as compressors and valves.

Each states its law as an `imbalance` [Pa] that is zero when the law holds, rises with the outlet
pressure and does not fall with the mass flow [kg/s], which is positive from inlet to outlet.
Laws with several regimes are written as one piecewise equation, so Newton's method finds the
regime too. `Stations` holds any mix of them.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self, get_type_hints

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from gasjax.physics.arithmetic import log
from gasjax.physics.arrays import Array
from gasjax.physics.gas import Fluid

MODES = ("pressure_jump", "ratio", "outlet_pressure")
_JUMP, _RATIO, _OUTLET = range(3)

# At rest, the pressure behind a one-way valve or a fixed loss would be undetermined. A
# seepage of at most this share of the typical flow picks the one that a small demand would give.
_SEEPAGE = 1e-8


class OperatingPoint(NamedTuple):
    """What stations are given at one time, and the state at their ends."""

    fluid: Fluid
    steady: Bool[Array, ""]  # this is the steady start
    setting: Float[Array, " unit"]  # a set point [Pa, or a ratio]; without one, 1 if it is open
    inlet: Float[Array, " unit"]  # [Pa]
    outlet: Float[Array, " unit"]
    flow: Float[Array, " unit"]  # [kg/s]


class Site(NamedTuple):
    """What a law may need to know of the network around a unit."""

    typical_flow: float  # [kg/s]
    impedance: float  # the typical pressure over that flow [Pa s/kg]
    bare: bool = False  # if the valves close, nothing stores gas behind its outlet
    unfed: bool = False  # at the start, no given pressure reaches its inlet
    stranded: bool = False  # if the valves close, nothing stores gas before it, or offers any


class Law(eqx.Module):
    """Stations of one kind. Every field has the units along its last axis."""

    @classmethod
    def of(cls, site: Site) -> Self:
        """One unit, from the parameters of its link. Without any, one that does no harm."""
        return cls()

    def pruned(self) -> Self:
        """Without the terms that none of the units has, which then cost nothing."""
        return self

    def imbalance(self, at: OperatingPoint) -> Float[Array, " unit"]:
        raise NotImplementedError

    def vented(self, at: OperatingPoint) -> Float[Array, " unit"]:
        """What leaves the network inside each unit [kg/s]."""
        return jnp.zeros_like(at.flow)


class Compressors(Law):
    """Compressors that hold a pressure jump, a ratio or an outlet pressure."""

    mode: Int[Array, "*unit"]  # index into MODES; a bypassed unit holds a jump of zero
    bypassed: Bool[Array, "*unit"]
    efficiency: Float[Array, "*unit"]  # [-]
    drive: Float[Array, " 3 *unit"]  # g0, g1, g2 of the drive's consumption
    droop: Float[Array, " 4 *unit"] | None  # of the jump, by the powers of the flow [bar, m³/h]
    outlet_share: Float[Array, "*unit"] | None  # in the pressure at which that flow is taken

    @classmethod
    def of(
        cls,
        site: Site,
        mode: str | None = None,
        efficiency: float = 1.0,
        drive: tuple[float, float, float] = (0.0, 0.0, 0.0),
        droop: tuple[float, ...] = (),
        droop_at: str = "inlet",
    ) -> Self:
        fields = MODES.index(mode or MODES[_JUMP]), not mode, efficiency, drive
        curve = [*droop, 0.0, 0.0, 0.0, 0.0][:4], 0.5 if droop_at == "mean" else 0.0
        return cls(*map(np.asarray, (*fields, *curve)))

    def pruned(self) -> Self:
        if np.any(self.droop):
            return self
        return dataclasses.replace(self, droop=None, outlet_share=None)

    def imbalance(self, at: OperatingPoint) -> Float[Array, " unit"]:
        """A unit with an outlet pressure stands idle while its inlet is above it."""
        set_point, inlet, outlet = at.setting, at.inlet, at.outlet
        held = jnp.where(set_point > inlet, set_point, inlet)
        target = jnp.where(self.mode == _RATIO, set_point * inlet, held)
        return jnp.where(self.mode == _JUMP, outlet - inlet - self._jump(at), outlet - target)

    def _jump(self, at: OperatingPoint) -> Float[Array, " unit"]:
        if self.droop is None or self.outlet_share is None:
            return at.setting
        density = at.fluid.density(at.inlet + self.outlet_share * (at.outlet - at.inlet))
        volume = 3600 * jnp.where(at.flow < 0, 0.0, at.flow) / density
        jump = at.setting - 1e5 * volume * jnp.polyval(self.droop[::-1], volume)
        return jnp.where(jump < 0, 0.0, jump)

    def power(
        self,
        fluid: Fluid,
        inlet: Float[Array, "*time unit"],
        outlet: Float[Array, "*time unit"],
        flow: Float[Array, "*time unit"],
    ) -> Float[Array, "*time unit"]:
        """Shaft power [W]: w R T z(p_in)/κ · ((p_out/p_in)^κ − 1) / η, with κ = (γ − 1)/γ."""
        kappa = 1 - 1 / fluid.isentropic_exponent
        head = fluid.z(inlet) * (jnp.exp(kappa * log(outlet / inlet)) - 1)
        power = flow * fluid.specific_energy / kappa * head / self.efficiency
        return jnp.where(self.bypassed, 0.0, power)

    def consumption(self, power: Float[Array, "*time unit"]) -> Float[Array, "*time unit"]:
        """g0 + g1 G + g2 G² of the drive, with the shaft power G in kW."""
        idle, linear, quadratic = self.drive
        kilowatts = power / 1000
        return idle + kilowatts * (linear + kilowatts * quadratic)


class Valves(Law):
    """Valves and short pipes: equal pressures when open, no flow when closed."""

    def imbalance(self, at: OperatingPoint) -> Float[Array, " unit"]:
        return jnp.where(at.setting > 0, at.outlet - at.inlet, at.flow)


class OneWay(Law):
    """Either gas flows forwards and the outlet has the pressure `offered`, or none flows and the
    outlet is above that."""

    impedance: Float[Array, "*unit"]  # see `Site`
    bare: Bool[Array, "*unit"]
    unfed: Bool[Array, "*unit"]
    stranded: Bool[Array, "*unit"]

    @classmethod
    def of(cls, site: Site) -> Self:
        return cls(*map(np.asarray, (site.impedance, site.bare, site.unfed, site.stranded)))

    def offered(self, at: OperatingPoint) -> Float[Array, " unit"]:
        raise NotImplementedError

    def imbalance(self, at: OperatingPoint) -> Float[Array, " unit"]:
        excess = at.outlet - self.offered(at)
        # An inlet that nothing else gives a pressure gets the outlet's, by seepage backwards.
        backwards = _SEEPAGE * jnp.where(at.steady, self.unfed, self.stranded) * excess
        shut = self.impedance * (at.flow + self.vented(at) / 2) + backwards
        return jnp.where(shut < excess, shut, excess)

    def vented(self, at: OperatingPoint) -> Float[Array, " unit"]:
        """What seeps out of the outlet where no linepack holds its pressure [kg/s]."""
        return _SEEPAGE * (at.steady | self.bare) * (at.outlet - self.offered(at)) / self.impedance


class ControlValves(OneWay):
    """Valves that throttle to an outlet pressure."""

    def offered(self, at: OperatingPoint) -> Float[Array, " unit"]:
        return jnp.where(at.inlet < at.setting, at.inlet, at.setting)


class CheckValves(OneWay):
    """Valves that lose nothing while they are open."""

    def offered(self, at: OperatingPoint) -> Float[Array, " unit"]:
        return at.inlet


class Resistors(Law):
    """Local losses, either growing with the flow or fixed. The unused form is zero."""

    drag: Float[Array, "*unit"]  # ζ / (2 A²) [1/m⁴]
    pressure_loss: Float[Array, "*unit"]  # [Pa]
    typical_flow: Float[Array, "*unit"]  # [kg/s]

    @classmethod
    def of(
        cls, site: Site, drag: float = 0.0, diameter: float = 1.0, pressure_loss: float = 0.0
    ) -> Self:
        per_flow = drag * 8 / (np.pi * diameter**2) ** 2
        return cls(*map(np.asarray, (per_flow, pressure_loss, site.typical_flow)))

    def imbalance(self, at: OperatingPoint) -> Float[Array, " unit"]:
        """Δp = ζ q|q| / (2 ρ_upstream A²), or Δp = loss · sign q, which fades to zero at rest."""
        drop, flow, limit = at.inlet - at.outlet, at.flow, self.pressure_loss
        upstream = at.fluid.density(jnp.where(flow < 0, at.outlet, at.inlet))
        dragged = self.drag * flow * jnp.abs(flow) / upstream - drop
        stuck = limit * flow / self.typical_flow - _SEEPAGE * drop
        # Going by the drop makes Newton's method stop at "stuck" between the two directions.
        direction = jnp.sign(jnp.where(drop == 0, flow, drop))
        fixed = jnp.where(direction * (drop + stuck) < limit, stuck, direction * limit - drop)
        return jnp.where(limit > 0, fixed, dragged)


class Laws(NamedTuple):
    """One module per kind of station."""

    compressors: Compressors
    valves: Valves
    control_valves: ControlValves
    resistors: Resistors
    check_valves: CheckValves


class Stations(eqx.Module):
    """Stations of any kinds in one array, so that their counts are data and not shapes.

    Each law has an entry for every unit, and `kind` says which one holds.
    """

    kind: Int[Array, " unit"]  # index into `laws`
    laws: Laws

    @classmethod
    def of(cls, units: Sequence[tuple[str, Site, Mapping[str, Any]]]) -> Self:
        """From the name of each unit's law, its site and its parameters."""

        def stacked(name: str, law: type[Law]) -> Law:
            spare = law.of(units[-1][1])
            each = [law.of(site, **keys) if own == name else spare for own, site, keys in units]
            return jax.tree.map(lambda *leaves: np.stack(leaves, axis=-1), *each).pruned()

        laws = Laws._make(stacked(name, law) for name, law in get_type_hints(Laws).items())
        return cls(np.array([Laws._fields.index(name) for name, *_ in units], np.int32), laws)

    def imbalance(self, at: OperatingPoint) -> Float[Array, " unit"]:
        return lax.select_n(self.kind, *(law.imbalance(at) for law in self.laws))

    def vented(self, at: OperatingPoint) -> Float[Array, " unit"]:
        """What leaves the network inside each station [kg/s]."""
        return lax.select_n(self.kind, *(law.vented(at) for law in self.laws))

"""Compressor stations.

A unit does as much as its set point and its caps allow, and passes no gas backwards:
min(flow, lift, largest excess) = 0. One without `non_return` meets its set point whatever flows.
"""

import dataclasses
from collections.abc import Mapping
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.physics.arithmetic import log
from gasjax.physics.arrays import Array
from gasjax.physics.gas import Fluid
from gasjax.physics.laws import (
    CRACKING,
    GIVE,
    LAST_RESORT,
    NO_CAP,
    Balance,
    Duty,
    Excesses,
    Gate,
    Law,
    OperatingPoint,
    Site,
    greatest,
    holding_back,
    is_met,
    least,
)
from gasjax.physics.losses import NO_LOSSES, Coefficients, inside
from gasjax.physics.machines import Machines
from gasjax.physics.regimes import Regime

MODES = ("pressure_jump", "ratio", "outlet_pressure", "flow")
_JUMP, _RATIO, _OUTLET, _FLOW = range(4)


class Caps(eqx.Module):
    """In SI; `NO_CAP` for none."""

    power: Float[Array, "*unit"]
    ratio: Float[Array, "*unit"]
    flow: Float[Array, "*unit"]
    inlet_pressure: Float[Array, "*unit"]
    outlet_pressure: Float[Array, "*unit"]


class Compressors(Law):
    """Compressors that hold a pressure jump, a ratio, an outlet pressure or a flow."""

    mode: Int[Array, "*unit"]  # index into MODES; a bypassed unit holds a jump of zero
    bypassed: Bool[Array, "*unit"]
    efficiency: Float[Array, "*unit"]  # [-]
    drive: Float[Array, " 3 *unit"]  # g0, g1, g2 of the drive's consumption
    gate: Gate
    non_return: Bool[Array, "*unit"]
    has_partner: Bool[Array, "*unit"]  # see `Site`
    droop: Float[Array, " 4 *unit"] | None = None  # of the jump, by the flow's powers [bar, m³/h]
    outlet_share: Float[Array, "*unit"] | None = None  # in the pressure at which that is taken
    losses: Float[Array, " 4 *unit"] | None = None  # see `physics.losses`
    fuel: Float[Array, "*unit"] | None = None  # per shaft work [kg/J]
    caps: Caps | None = None
    power_min: Float[Array, "*unit"] | None = None  # [W]
    machines: Machines | None = None  # of those that have a map; these are not by unit

    @classmethod
    def of(
        cls,
        site: Site,
        mode: str | None = None,
        efficiency: float = 1.0,
        drive: tuple[float, float, float] = (0.0, 0.0, 0.0),
        droop: tuple[float, ...] = (),
        droop_at: str = "inlet",
        non_return: bool = False,
        fuel: float = 0.0,
        caps: Mapping[str, float] | None = None,
        losses: Coefficients = NO_LOSSES,
        power_min: float = 0.0,
    ) -> Self:
        fields = map(np.asarray, (MODES.index(mode or MODES[_JUMP]), not mode, efficiency, drive))
        curve = [*droop, 0.0, 0.0, 0.0, 0.0][:4], 0.5 if droop_at == "mean" else 0.0
        bounds = dict.fromkeys(("power", "ratio", "flow", "outlet_pressure"), NO_CAP)
        keys = {"inlet_pressure": -NO_CAP} | bounds
        arrays = {name: np.asarray(value) for name, value in (keys | dict(caps or {})).items()}
        others = map(np.asarray, (non_return, site.has_partner, *curve, losses, fuel))
        parts = *fields, Gate.of(site), *others, Caps(**arrays), np.asarray(power_min)
        return cls(*parts)  # type: ignore[arg-type]

    def pruned(self, capped: bool) -> Self:
        own = self if capped else dataclasses.replace(self, fuel=None, caps=None)
        if self.losses is None or not np.any(self.losses):
            own = dataclasses.replace(own, losses=None)
        if self.power_min is None or not np.any(self.power_min):
            own = dataclasses.replace(own, power_min=None)
        if self.droop is not None and np.any(self.droop):
            return own
        return dataclasses.replace(own, droop=None, outlet_share=None)

    def balance(self, at: OperatingPoint) -> Balance:
        """A unit with an outlet pressure stands idle while its inlet is above it."""
        given, at = at, self._before_flap(at)
        lift, aim, gate = at.outlet - at.inlet, self._aim(at), self.gate
        held = jnp.where(self.mode == _OUTLET, greatest(at.inlet, aim), aim)
        if (guard := self._caps(at)) is None:
            return self._without_caps(at, at.outlet - held)
        idle, duty = self._is_idle(at), self.duty(given)
        own, caps = self._excesses(guard, at, duty)
        offered = least(least(aim, guard.ratio * at.inlet), guard.outlet_pressure)
        above = jnp.where(idle | (self.mode == _FLOW), lift, least(lift, at.outlet - offered))
        stops = LAST_RESORT * gate.shut(at, above), LAST_RESORT * lift
        stopped = least(*stops)
        guarded = jnp.where(idle, stopped, least(stopped, greatest(own, *caps.values())))
        one_way = self.non_return | self.is_off(at) | (at.load is not None and at.load < 1)
        plain = jnp.where(self.mode == _FLOW, own, at.outlet - held)
        vented = jnp.where(one_way | (self.mode == _FLOW), gate.vented(at, above), 0.0)
        pieces = *stops, jnp.where(one_way, own, plain), *caps.values()
        return Balance(jnp.where(one_way, guarded, plain), vented, duty.fuel, pieces)

    def _caps(self, at: OperatingPoint) -> Caps | None:
        return self.caps and Caps(**{key: at.cap(key, own) for key, own in vars(self.caps).items()})

    def _before_flap(self, at: OperatingPoint) -> OperatingPoint:
        """A one-way unit that is asked for no lift is a check valve, and has its `CRACKING`."""
        is_flap = (self.non_return & (self._aim(at) <= at.inlet)) | self.is_off(at)
        return at._replace(outlet=at.outlet + is_flap * CRACKING * at.inlet)

    def _without_caps(self, at: OperatingPoint, above: Float[Array, " unit"]) -> Balance:
        """The law that is left, given how far the outlet is `above` its set point."""
        gate = self.gate
        give = self.has_partner * GIVE * gate.impedance * at.flow
        one_way = least(LAST_RESORT * gate.shut(at, above), above + give)
        vented = jnp.where(self.non_return, gate.vented(at, above), 0.0)
        return Balance(jnp.where(self.non_return, one_way, above), vented, jnp.zeros_like(above))

    def regime(self, at: OperatingPoint) -> Float[Array, " unit"]:
        guard = self._caps(at)
        assert guard
        own, caps = self._excesses(guard, at, self.duty(at))
        level = at.outlet < at.inlet * (1 + 1e-9)
        plain = jnp.where(level, float(Regime.OPEN), Regime.SET_POINT)
        plain = jnp.where(self.non_return & self.gate.is_shut(at), Regime.CLOSED, plain)
        of_flow = jnp.where(
            is_met(at, own), Regime.SET_POINT, jnp.where(own > 0, Regime.OVERRUN, plain)
        )
        plain = jnp.where(self.mode == _FLOW, of_flow, plain)
        running = jnp.where(self.bypassed, plain, holding_back(at, own, caps, own, plain))
        return jnp.where(self.is_off(at), Regime.OFF, running)

    def is_off(self, at: OperatingPoint) -> Bool[Array, " unit"]:
        return ~jnp.broadcast_to(at.on, jnp.shape(at.flow))

    def _is_idle(self, at: OperatingPoint) -> Bool[Array, " unit"]:
        return self.bypassed | self.is_off(at)

    def _aim(self, at: OperatingPoint) -> Float[Array, " unit"]:
        """The outlet pressure that a set point asks for."""
        aim = jnp.where(self.mode == _RATIO, at.setting * at.inlet, at.setting)
        aim = jnp.where(self.mode == _JUMP, at.inlet + self._jump(at), aim)
        return aim if at.load is None else aim - (1 - at.load) * (aim - at.inlet)

    def _jump(self, at: OperatingPoint) -> Float[Array, " unit"]:
        if self.droop is None or self.outlet_share is None:
            return at.setting
        density = at.fluid.density(at.inlet + self.outlet_share * (at.outlet - at.inlet))
        volume = 3600 * jnp.where(at.flow < 0, 0.0, at.flow) / density
        jump = at.setting - 1e5 * volume * jnp.polyval(self.droop[::-1], volume)
        return jnp.where(jump < 0, 0.0, jump)

    def _excesses(self, guard: Caps, at: OperatingPoint, duty: Duty) -> tuple[Array, Excesses]:
        """Over the set point, and over the caps."""
        impedance = self.gate.impedance
        give = GIVE * impedance * at.flow
        wanted = at.setting if at.load is None else at.load * at.setting
        by_flow, by_pressure = impedance * (at.flow - wanted), at.outlet - self._aim(at) + give
        # Power goes with flow times lift. Its slope along both turns it into a pressure.
        lift = greatest(at.outlet - at.inlet, 0 * give) + GIVE * at.inlet
        along = greatest(at.flow, 0 * give) + lift / impedance
        slope = along * at.fluid.specific_energy / at.inlet
        caps = {
            Regime.POWER: (duty.power - duty.recycling - guard.power) / slope + give,
            Regime.RATIO: at.outlet - guard.ratio * at.inlet + give,
            Regime.FLOW: impedance * (at.flow - guard.flow),
            Regime.INLET_PRESSURE: guard.inlet_pressure - at.inlet + give,
            Regime.OUTLET_PRESSURE: at.outlet - guard.outlet_pressure + give,
        }
        for cap, excess in duty.excesses.items():
            caps[cap] = greatest(caps[cap], excess + give) if cap in caps else excess + give
        return jnp.where(self.mode == _FLOW, by_flow, by_pressure), caps

    def duty(self, at: OperatingPoint) -> Duty:
        """A unit that holds a flow may throttle it, and gains nothing by that."""
        at = self._before_flap(at)
        suction, discharge = inside(self.losses, at.fluid, at.inlet, at.outlet, at.flow)
        at = at._replace(inlet=suction, outlet=discharge)
        power = self.power(at.fluid, at.inlet, at.outlet, at.flow)
        earns = ((power < 0) | (at.flow < 0)) & (self.non_return | (self.mode == _FLOW))
        power = jnp.where(earns, 0.0, power)
        if self.fuel is None:
            return Duty(power, jnp.zeros_like(power), {})
        recycling = self._recycling(at, power)
        duty = Duty(
            power + recycling, self.fuel * (jnp.where(power < 0, 0.0, power) + recycling), {}
        )
        duty = (self.machines.duty(at, duty) if self.machines else duty)._replace(
            recycling=recycling
        )
        off = self.is_off(at)
        return Duty(jnp.where(off, 0.0, duty.power), jnp.where(off, 0.0, duty.fuel), *duty[2:])

    def _recycling(self, at: OperatingPoint, power: Float[Array, " unit"]) -> Array | float:
        if self.power_min is None:
            return 0.0
        lacking = self.power_min * (1.0 if at.load is None else at.load) - power
        return jnp.where((lacking > 0) & (self.power_min > 0) & at.on, lacking, 0.0)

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

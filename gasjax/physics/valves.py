"""Stations that never raise the pressure."""

import dataclasses
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from gasjax.physics.arrays import Array
from gasjax.physics.laws import (
    CRACKING,
    GIVE,
    LAST_RESORT,
    NO_CAP,
    SEEPAGE,
    Balance,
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
from gasjax.physics.regimes import Regime

_HALF_OPEN = 0.05


class Valves(Law):
    """Valves and short pipes: equal pressures when open, no flow when closed.

    While a rule moves one, it loses `_HALF_OPEN` ((1 − o) / o)² of the typical pressure at the
    typical flow, where its opening o is the `load`.
    """

    impedance: Float[Array, "*unit"] | None  # see `Site`

    @classmethod
    def of(cls, site: Site) -> Self:
        return cls(np.asarray(site.impedance))

    def pruned(self, capped: bool) -> Self:
        return self if capped else dataclasses.replace(self, impedance=None)

    def imbalance(self, at: OperatingPoint) -> Float[Array, " unit"]:
        rise = at.outlet - at.inlet
        if at.load is not None and self.impedance is not None:
            rise = at.load**2 * rise + _HALF_OPEN * (1 - at.load) ** 2 * self.impedance * at.flow
        return jnp.where(at.on, rise, at.flow)


class CheckValves(Law):
    """Either gas flows forwards and loses nothing, or none flows and the outlet is the higher."""

    gate: Gate

    @classmethod
    def of(cls, site: Site) -> Self:
        return cls(Gate.of(site))

    def balance(self, at: OperatingPoint) -> Balance:
        lift = at.outlet - (1 - CRACKING) * at.inlet
        pieces = self.gate.shut(at, lift), lift
        return Balance(least(*pieces), self.gate.vented(at, lift), jnp.zeros_like(lift), pieces)

    def regime(self, at: OperatingPoint) -> Float[Array, " unit"]:
        return jnp.where(self.gate.is_shut(at), float(Regime.CLOSED), Regime.OPEN)


class _Throttle(eqx.Module):
    by_flow: Bool[Array, "*unit"]  # the set point is a flow, and no outlet pressure
    flow: Float[Array, "*unit"]  # the caps
    inlet_pressure: Float[Array, "*unit"]


class ControlValves(Law):
    """Valves that throttle as far as their set point or any cap asks, and pass nothing back."""

    gate: Gate
    caps: _Throttle | None
    losses: Float[Array, " 4 *unit"] | None  # see `physics.losses`

    @classmethod
    def of(
        cls,
        site: Site,
        by_flow: bool = False,
        flow: float = NO_CAP,
        inlet_pressure: float = -NO_CAP,
        losses: Coefficients = NO_LOSSES,
    ) -> Self:
        caps = _Throttle(*map(np.asarray, (by_flow, flow, inlet_pressure)))
        return cls(Gate.of(site), caps, np.asarray(losses))

    def pruned(self, capped: bool) -> Self:
        losses = self.losses if self.losses is not None and np.any(self.losses) else None
        return dataclasses.replace(self, caps=self.caps if capped else None, losses=losses)

    def balance(self, at: OperatingPoint) -> Balance:
        offered = self._offered(at)
        above = at.outlet - least(offered, _set_point(at))
        if self.caps is None:
            shut, excesses = self.gate.shut(at, above), [above]
        else:
            lift, (own, caps) = at.outlet - offered, self._excesses(self.caps, at)
            above = jnp.where(self.caps.by_flow, lift, above)
            shut = LAST_RESORT * self.gate.shut(at, above)
            excesses = [own, lift, *caps.values()]
        imbalance, vented = least(shut, greatest(*excesses)), self.gate.vented(at, above)
        return Balance(imbalance, vented, jnp.zeros_like(above), (shut, *excesses))

    def regime(self, at: OperatingPoint) -> Float[Array, " unit"]:
        assert self.caps
        own, caps = self._excesses(self.caps, at)
        lift = at.outlet - self._offered(at)
        plain = jnp.where(lift > own, float(Regime.OPEN), Regime.SET_POINT)
        closed = self.gate.is_shut(at) & ~(self.caps.by_flow & is_met(at, own))
        return holding_back(
            at, own, caps, greatest(own, lift), jnp.where(closed, Regime.CLOSED, plain)
        )

    def _offered(self, at: OperatingPoint) -> Float[Array, " unit"]:
        """The outlet pressure with the valve fully open."""
        inlet = (1 - CRACKING) * at.inlet
        if self.losses is None:
            return inlet
        before, behind = inside(self.losses, at.fluid, inlet, at.outlet, at.flow)
        return before - (behind - at.outlet)

    def _excesses(self, caps: _Throttle, at: OperatingPoint) -> tuple[Array, Excesses]:
        """Over the set point, and over the caps."""
        impedance = self.gate.impedance
        give = GIVE * impedance * at.flow
        by_flow = impedance * (at.flow - _set_point(at))
        by_pressure = at.outlet - _set_point(at) + give
        return jnp.where(caps.by_flow, by_flow, by_pressure), {
            Regime.FLOW: impedance * (at.flow - at.cap("flow", caps.flow)),
            Regime.INLET_PRESSURE: at.cap("inlet_pressure", caps.inlet_pressure) - at.inlet + give,
        }


def _set_point(at: OperatingPoint) -> Float[Array, " unit"]:
    """A control valve that has failed passes nothing."""
    return jnp.where(at.on, at.setting, 0.0)


class Resistors(Law):
    """Local losses, either growing with the flow or fixed. The unused form is zero."""

    drag: Float[Array, "*unit"]  # ζ / (2 A²) [1/m⁴]
    choking: Float[Array, "*unit"]  # p ρ / q² upstream when its bore chokes [1/m⁴]
    pressure_loss: Float[Array, "*unit"]  # [Pa]
    typical_flow: Float[Array, "*unit"]  # [kg/s]
    ends_pipe: Bool[Array, "*unit"] | None  # the gas at its inlet may be sonic

    @classmethod
    def of(
        cls,
        site: Site,
        drag: float = 0.0,
        diameter: float = np.inf,
        pressure_loss: float = 0.0,
        choke: float | None = None,
    ) -> Self:
        area, gamma = np.pi * diameter**2 / 4, site.isentropic_exponent
        nozzle = gamma * (2 / (gamma + 1)) ** ((gamma + 1) / (gamma - 1))
        choking = (np.pi * choke**2 / 4) ** -2 if choke else 1 / (nozzle * area**2)
        fields = drag / (2 * area**2), choking, pressure_loss, site.typical_flow, bool(choke)
        return cls(*map(np.asarray, fields))

    def pruned(self, capped: bool) -> Self:
        is_used = self.ends_pipe is not None and self.ends_pipe.any()
        return self if is_used else dataclasses.replace(self, ends_pipe=None)

    def imbalance(self, at: OperatingPoint) -> Float[Array, " unit"]:
        """Δp = ζ q|q| / (2 ρ_upstream A²), or Δp = loss · sign q, which fades to zero at rest.

        No more passes than through an isentropic nozzle of its bore, whatever lies beyond:
        q = A √(γ p ρ) (2 / (γ + 1))^((γ + 1) / (2 (γ − 1))), with p and ρ upstream.
        The open end of a pipe passes q = A √(p ρ), at the isothermal speed of sound.
        """
        drop, flow, limit = at.inlet - at.outlet, at.flow, self.pressure_loss
        upstream = jnp.where(flow < 0, at.outlet, at.inlet)
        head = flow * jnp.abs(flow) / at.fluid.density(upstream)
        dragged = self.drag * head - drop
        stuck = limit * flow / self.typical_flow - SEEPAGE * drop
        # Going by the drop makes Newton's method stop at "stuck" between the two directions.
        direction = jnp.sign(jnp.where(drop == 0, flow, drop))
        fixed = jnp.where(direction * (drop + stuck) < limit, stuck, direction * limit - drop)
        free, choked = jnp.where(limit > 0, fixed, dragged), self.choking * head
        return jnp.where(
            flow < 0, least(free, choked + upstream), greatest(free, choked - upstream)
        )

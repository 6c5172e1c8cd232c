"""Turbo and piston compressors with their drives, after Schmidt et al., Data 2(4):40 (2017).

The curves keep GasLib's units: the flow Q in m³/s at suction, the speed n in 1/min, the head H in
kJ/kg and powers in kW. A machine never leaves its map. Left of the surge line it recycles gas, and
below its lowest speed or its choke line it makes more head than is wanted and throttles the rest.
Both are paid for. The other edges of the map are caps.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from gasjax.physics.arrays import Array, namespace
from gasjax.physics.gas import Fluid
from gasjax.physics.laws import NO_CAP, Duty, OperatingPoint
from gasjax.physics.regimes import Regime

_LEAST_EFFICIENCY = 0.05  # where a fit is extrapolated


def quadratic(c: Any, x: Any) -> Any:
    """f(x) = c1 + c2 x + c3 x²"""
    return c[0] + x * (c[1] + x * c[2])


def in_second(c: Any, x: Any) -> list[Any]:
    """The coefficients in y of F(x, y) = f(c1..3, y) + x f(c4..6, y) + x² f(c7..9, y)."""
    return [quadratic(c[power::3], x) for power in range(3)]


def biquadratic(c: Any, x: Any, y: Any) -> Any:
    return quadratic(in_second(c, x), y)


def rising_root(c: Any, value: Any) -> Any:
    """The x at which f(x) rises through `value`, or else its vertex."""
    xp, rest = namespace(c, value), value - c[0]
    square = c[1] ** 2 + 4 * c[2] * rest
    root = xp.sqrt(xp.where(square > 1e-30, square, 1e-30))
    # Of the two forms, the one that subtracts nothing.
    direct = (c[1] >= 0) & (square > 1e-30)
    below = xp.where(direct, c[1] + root, 2 * c[2])
    return xp.where(direct, 2 * rest, root - c[1]) / xp.where(below == 0, 1e-30, below)


class Working(NamedTuple):
    """Where machines run on their maps."""

    flow: Any  # through the machine [m³/s]
    recycled: Any  # the part of it that goes round
    head: Any  # that it makes [kJ/kg]
    speed: Any  # [1/min]
    efficiency: Any
    power: Any  # at the shaft [kW]
    excesses: dict[Regime, Any]  # [Pa]


class Machines(eqx.Module):
    """The machines that run, side by side for each station that has a map.

    Stages in series share the pressure ratio equally, and each takes its gas at the network's
    temperature. Machines in parallel share the flow in proportion to the most that each can take.
    """

    unit: Int[Array, " mapped"]  # among the stations
    stages: Float[Array, " mapped"]
    before: Float[Array, "slot mapped"]  # stages
    share: Float[Array, "slot mapped"]  # of the station's flow; zero in a spare slot
    piston: Bool[Array, "slot mapped"]
    speeds: Float[Array, "2 slot mapped"]  # the lowest and the highest
    flows: Float[Array, "2 slot mapped"]  # likewise
    top_head: Float[Array, "slot mapped"]  # where the surge line meets the highest speed
    head: Float[Array, "9 slot mapped"]  # F(Q, n)
    efficiency: Float[Array, "9 slot mapped"]  # F(Q, n)
    surge: Float[Array, "3 slot mapped"]  # f(Q)
    choke: Float[Array, "3 slot mapped"]  # f(Q)
    ratio_max: Float[Array, "slot mapped"]
    torque_max: Float[Array, "slot mapped"]  # [kNm]
    power_max: Float[Array, "3 slot mapped"]  # f(n)
    fuel: Float[Array, "3 slot mapped"]  # f(P) [kg/s]
    losses: Float[Array, "3 slot mapped"]  # f(P): what its drive pays for beyond P [kW]

    def working(self, fluid: Fluid, inlet: Any, outlet: Any, flow: Any) -> Working:
        """For the stations' pressures [Pa] and flows [kg/s], each [..., 1, mapped]."""
        xp = namespace(self, inlet, outlet, flow)

        def at_least(value: Any, bound: Any) -> Any:
            return xp.where(value < bound, bound, value)

        def within(value: Any, low: Any, high: Any) -> Any:
            return xp.where(value > high, high, at_least(value, low))

        rise, kappa = xp.log(outlet / inlet) / self.stages, 1 - 1 / fluid.isentropic_exponent
        suction = inlet * xp.exp(self.before * at_least(rise, 0.0))
        energy = fluid.z(suction) * fluid.specific_energy
        density, wanted = suction / energy, energy / kappa * xp.expm1(kappa * rise) / 1000
        passed = self.share * at_least(flow, 0.0) / density

        slowest, fastest = self.speeds
        surging = rising_root(self.surge, within(wanted, 0.0, self.top_head))
        volume = within(at_least(passed, xp.where(self.piston, 0.0, surging)), *self.flows)
        by_speed = in_second(self.head, volume)
        lowest = at_least(quadratic(by_speed, slowest), quadratic(self.choke, volume))
        head = at_least(wanted, at_least(lowest, 0.0))
        speed = xp.where(self.piston, fastest * volume / self.flows[1], rising_root(by_speed, head))
        speed = within(speed, slowest, fastest)
        efficiency = within(biquadratic(self.efficiency, volume, speed), _LEAST_EFFICIENCY, 1.0)
        power = density * volume * head / efficiency

        per_head = 1000 * density * self.stages
        torque = self.torque_max * (2 * xp.pi / 60) * speed
        available = -at_least(-quadratic(self.power_max, speed), -torque)
        # In the corner where it both recycles and throttles, the power alone has no slope.
        spare = -at_least(wanted - head, head * (passed / volume - 1))
        too_much = suction * (passed / self.flows[1] - 1)
        too_high = per_head * (wanted - quadratic(by_speed, fastest))
        excesses = {
            Regime.SPEED: xp.where(self.piston, too_much, too_high),
            Regime.CHOKE: xp.where(self.piston, -NO_CAP, too_much),
            Regime.DRIVE: per_head
            * ((power - available) * efficiency / (density * volume) - at_least(spare, 0.0)),
            Regime.RATIO: suction * (rise - xp.log(self.ratio_max)),
        }
        recycled = at_least(volume - passed, 0.0)
        return Working(volume, recycled, head, speed, efficiency, power, excesses)

    def duty(self, at: OperatingPoint, others: Duty) -> Duty:
        """Of all stations: that of the machines where there is a map, and else of `others`."""
        own = (jnp.asarray(values)[self.unit] for values in (at.inlet, at.outlet, at.flow))
        working, used = self.working(at.fluid.at(self.unit), *own), self.share > 0

        def total(values: Array, rest: Array) -> Array:
            return jnp.asarray(rest).at[self.unit].set(jnp.where(used, values, 0.0).sum(0))

        def worst(values: Array) -> Array:
            largest = jnp.where(used, values, -NO_CAP).max(0)
            return jnp.full_like(at.flow, -NO_CAP).at[self.unit].set(largest)

        return Duty(
            total(1000 * working.power, others.power),
            total(quadratic(self.fuel, working.power), others.fuel),
            {cap: worst(excess) for cap, excess in working.excesses.items()},
            total(quadratic(self.losses, working.power), jnp.zeros_like(at.flow)),
        )

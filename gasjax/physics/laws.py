"""What the laws of all stations have in common.

Each states its law as an `imbalance` [Pa] that is zero when the law holds, rises with the outlet
pressure and does not fall with the mass flow [kg/s], which is positive from inlet to outlet.
Laws with several regimes are written as one piecewise equation, so Newton's method finds the
regime too.
"""

import functools
from collections.abc import Mapping
from typing import NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from gasjax.physics.arrays import Array
from gasjax.physics.gas import Fluid
from gasjax.physics.regimes import Regime

NO_CAP = 1e15  # in SI, whatever it bounds

# At rest, the pressure behind a one-way valve or a fixed loss would be undetermined. A
# seepage of at most this share of the typical flow picks the one that a small demand would give.
SEEPAGE = 1e-8
# A pressure that is held gives way by this share at the typical flow, so that units side by side
# share their flow equally until one meets a cap, and do so again afterwards.
GIVE = 1e-8
# It takes this share of the pressure to push a flap open. So no gas circles through a one-way
# station and back through other links without resistance, where any flow would solve the equations.
CRACKING = 1e-8
# Scaling a piece of a law moves no root. This factor on "no flow" and "no lift" keeps Newton's
# method from jumping to them over a cap that it has not tried, and then going round in circles.
LAST_RESORT = 1e3
NO_LOAD = 1e-9  # what rounding may leave of a load at the end of a ramp
_MET = 1e-6  # of the outlet pressure: a set point that is missed by less is met

Excesses = Mapping[Regime, Float[Array, " unit"]]  # over a set point or a cap, each in Pa


class Duty(NamedTuple):
    """What it takes to run compressors at an operating point."""

    power: Float[Array, " unit"]  # at the shaft [W]
    fuel: Float[Array, " unit"]  # [kg/s]
    excesses: Excesses  # over the caps of their machines
    losses: Float[Array, " unit"] | float = 0.0  # see `Machines` [kW]
    recycling: Float[Array, " unit"] | float = (
        0.0  # the part of the power that `power_min` adds [W]
    )


class OperatingPoint(NamedTuple):
    """What stations are given at one time, and the state at their ends."""

    fluid: Fluid
    steady: Bool[Array, ""]  # this is the steady start
    setting: Float[Array, " unit"]  # a set point, or a source's `supply_max`, in SI
    inlet: Float[Array, " unit"]  # [Pa]
    outlet: Float[Array, " unit"]
    flow: Float[Array, " unit"]  # [kg/s]
    given: Float[Array, " unit"] | float = 0.0  # the outlet node's pressure or demand
    filling: Float[Array, " unit"] | float = 0.0  # the rise of the density there [kg/m³/s]
    load: Float[Array, " unit"] | None = None  # 0 to 1, while it starts, stops, opens or shuts
    on: Bool[Array, " unit"] | bool = True  # it runs, is open, or has not failed
    shifts: Mapping[str, Float[Array, " unit"]] = {}  # how far caps that vary have moved, by key

    def cap(self, key: str, at_first: Float[Array, " unit"]) -> Float[Array, " unit"]:
        """Its value now."""
        return at_first + self.shifts[key] if key in self.shifts else at_first


class Balance(NamedTuple):
    """A law at an operating point. Flows are in kg/s."""

    imbalance: Float[Array, " unit"]
    vented: Float[Array, " unit"]  # leaves the network, half of it at each end
    offtake: Float[Array, " unit"]  # leaves it at the inlet
    pieces: tuple[Float[Array, " unit"], ...] = ()  # of which the imbalance is one


class Site(NamedTuple):
    """What a law may need to know of the network around a unit."""

    typical_flow: float  # [kg/s]
    impedance: float  # the typical pressure over that flow [Pa s/kg]
    isentropic_exponent: float  # of the gas
    bare: bool = False  # if the valves close, nothing stores gas behind its outlet
    unfed: bool = False  # at the start, no given pressure reaches its inlet
    stranded: bool = False  # if the valves close, nothing stores gas before it, or offers any
    has_partner: bool = False  # no pipe lies between it and another compressor, so they may share


class Law(eqx.Module):
    """Stations of one kind. Every field has the units along its last axis."""

    @classmethod
    def of(cls, site: Site) -> Self:
        """One unit, from the parameters of its link. Without any, one that does no harm."""
        return cls()

    def pruned(self, capped: bool) -> Self | None:
        """Without the terms that none of the units has, which then cost nothing.

        All that belongs to `capped` stations stays or goes together, so it makes one more program.
        """
        return self

    def balance(self, at: OperatingPoint) -> Balance:
        nothing = jnp.zeros_like(at.flow)
        return Balance(self.imbalance(at), nothing, nothing)

    def imbalance(self, at: OperatingPoint) -> Float[Array, " unit"]:
        raise NotImplementedError

    def regime(self, at: OperatingPoint) -> Float[Array, " unit"]:
        """The `Regime` of each unit at a solution."""
        return jnp.full_like(at.flow, Regime.SET_POINT)


class Gate(eqx.Module):
    """The flap of a one-way station. See `Site` for the fields.

    `above` is by how much the outlet pressure exceeds the one that the station offers at rest.
    """

    impedance: Float[Array, "*unit"]
    bare: Bool[Array, "*unit"]
    unfed: Bool[Array, "*unit"]
    stranded: Bool[Array, "*unit"]

    @classmethod
    def of(cls, site: Site) -> Self:
        return cls(*map(np.asarray, (site.impedance, site.bare, site.unfed, site.stranded)))

    def vented(self, at: OperatingPoint, above: Float[Array, " unit"]) -> Float[Array, " unit"]:
        """What seeps out of the outlet where no linepack holds its pressure [kg/s]."""
        return SEEPAGE * (at.steady | self.bare) * above / self.impedance

    def shut(self, at: OperatingPoint, above: Float[Array, " unit"]) -> Float[Array, " unit"]:
        """The imbalance while it is closed."""
        # An inlet that nothing else gives a pressure gets the outlet's, by seepage either way.
        # Less seeps forwards than is `vented`, or it would raise an outlet that stores nothing.
        lacking = least(greatest(at.outlet - at.inlet, -above / 2), above)
        backwards = SEEPAGE * jnp.where(at.steady, self.unfed * above, self.stranded * lacking)
        return self.impedance * (at.flow + self.vented(at, above) / 2) + backwards

    def is_shut(self, at: OperatingPoint) -> Bool[Array, " unit"]:
        return is_shut(self.impedance, at.flow, at.outlet)


def is_shut(impedance: Array, flow: Array, outlet: Array) -> Array:
    """Whether no more than seepage passes."""
    return impedance * flow < _MET * outlet


def is_level(inlet: Array, outlet: Array) -> Array:
    return abs(outlet - inlet) < _MET * inlet


def least(a: Array, b: Array) -> Array:
    """Unlike `jnp.minimum`, this has the derivative of one of the two at a tie."""
    return jnp.where(a < b, a, b)


def greatest(*values: Array) -> Array:
    return functools.reduce(lambda a, b: jnp.where(b > a, b, a), values)


def is_met(at: OperatingPoint, excess: Float[Array, " unit"]) -> Bool[Array, " unit"]:
    return jnp.abs(excess) < _MET * at.outlet


def holding_back(
    at: OperatingPoint, own: Array, caps: Excesses, rival: Array, otherwise: Array
) -> Float[Array, " unit"]:
    """The cap that keeps each unit from its set point, over which it has the excess `own`.

    That is the largest of the `caps`, if it exceeds the largest other excess, the `rival`.
    """
    excesses = jnp.stack(list(caps.values()))
    worst = jnp.array(list(caps), float)[excesses.argmax(0)]
    return jnp.where((own < -_MET * at.outlet) & (excesses.max(0) > rival), worst, otherwise)

"""The three models of gas flow in a pipe.

With density ρ, pressure p, mass flow q, cross-section A and height h:

    s A ∂ρ/∂t + ∂q/∂x = 0
    s/A ∂q/∂t + ∂p/∂x + c/A² ∂(q²/ρ)/∂x + λ q|q| / (2 D A² ρ) + g ρ ∂h/∂x = 0

The switches s (storage with inertia) and c (convection) select the model, so that models can be
mixed in one array and the model error is a derivative with respect to a switch.
"""

from typing import Literal, get_args

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from gasjax.physics.arithmetic import inverse
from gasjax.physics.arrays import Array, namespace
from gasjax.physics.friction import FRICTION_LAWS, Friction, rough_factor, viscous_drag
from gasjax.physics.gas import GRAVITY

Model = Literal["algebraic", "semilinear", "euler"]
MODELS: tuple[Model, ...] = get_args(Model)
ALGEBRAIC, SEMILINEAR, EULER = range(3)  # (s, c) = (0, 0), (1, 0), (1, 1)


class Pipes(eqx.Module):
    """Straight pipes of circular section, one array entry per pipe."""

    length: Float[Array, " pipe"]  # [m]
    diameter: Float[Array, " pipe"]  # inner [m]
    roughness: Float[Array, " pipe"]  # [m]; unused where the friction factor is given
    friction_factor: Float[Array, " pipe"]  # Darcy [-]; unused where the roughness is given
    loss_coefficient: Float[Array, " pipe"]  # ζ of the fittings [-]
    friction_ratio: Float[Array, " pipe"]  # a factor on all its friction [-]
    climb: Float[Array, " pipe"]  # height of the end over the start [m]
    follows_law: Bool[Array, " pipe"]  # the roughness is given
    friction_law: Friction = eqx.field(static=True)
    transfer: Float[Array, " pipe"] | None = None  # U [W/m²/K]; these two only with heat
    soil_temperature: Float[Array, " pipe"] | None = None  # [K]


class Stretch(eqx.Module):
    """Stretches of pipe, reduced to the coefficients of their balance laws."""

    volume: Float[Array, " *n"]  # A Δx [m³]
    inertia: Float[Array, " *n"]  # Δx/A [1/m]
    per_area: Float[Array, " *n"]  # [1/m²]
    momentum_flux: Float[Array, " *n"]  # 1/A² [1/m⁴]
    lift: Float[Array, " *n"]  # g Δh [J/kg]
    rough_resistance: Float[Array, " *n"]  # times q|q| [1/m⁴]
    viscous_resistance: Float[Array, " *n"]  # times `viscous_drag` [1/m⁴]
    reynolds_per_flow: Float[Array, " *n"]  # [s/kg]
    relative_roughness: Float[Array, " *n"]  # k/D [-]
    law: Int[Array, ""] | None  # in FRICTION_LAWS, unless it is the next
    only_law: Friction | None = eqx.field(static=True)
    weight: Float[Array, " *n"] | None = None  # of a blend: real kilograms per counted one

    @classmethod
    def of(
        cls,
        pipes: Pipes,
        share: Float[Array, " *n"],
        viscosity: Float[Array, ""],
        any_law: bool = True,
    ) -> "Stretch":
        """A share of the length of each pipe. With a share of zero, it has no effect.

        With `any_law`, the law of friction is data.
        """
        xp = namespace(pipes)
        area = xp.pi * pipes.diameter**2 / 4
        length = share * pipes.length
        resistance = length / (2 * pipes.diameter * area**2)
        # The placeholder keeps logarithms, and so gradients, finite where no law applies.
        relative = xp.where(pipes.follows_law, pipes.roughness / pipes.diameter, 1e-4)
        factor = xp.where(
            pipes.follows_law, rough_factor(pipes.friction_law, relative), pipes.friction_factor
        )
        fittings = share * pipes.loss_coefficient / (2 * area**2)
        return cls(
            volume=area * length,
            inertia=length / area,
            per_area=(share > 0) / area,
            momentum_flux=(share > 0) * area**-2,
            lift=GRAVITY * share * pipes.climb,
            rough_resistance=pipes.friction_ratio * (factor * resistance + fittings),
            viscous_resistance=xp.where(pipes.follows_law, pipes.friction_ratio * resistance, 0.0),
            reynolds_per_flow=pipes.diameter / (area * viscosity),
            relative_roughness=relative,
            law=np.array(FRICTION_LAWS.index(pipes.friction_law), np.int32) if any_law else None,
            only_law=None if any_law else pipes.friction_law,
        )

    def friction(self, flow: Float[Array, " *n"]) -> Float[Array, " *n"]:
        """Density times the pressure lost to friction [Pa kg/m³]: λ Δx q|q| / (2 D A²).

        The mass flow q [kg/s] is positive from start to end; the loss has the same sign.
        """
        law = self.only_law or self.law
        assert law is not None
        viscous = viscous_drag(law, flow, self.reynolds_per_flow, self.relative_roughness)
        rough = self.rough_resistance * flow * jnp.abs(flow)
        return self.weighed(rough + self.viscous_resistance * viscous)

    def loss(
        self,
        density: Float[Array, " *n"],
        friction: Float[Array, " *n"],
        acceleration: Float[Array, " *n"],
    ) -> Float[Array, " *n"]:
        """Density times the pressure spent on inertia, friction and height [Pa kg/m³].

        `acceleration` is s ∂q/∂t [kg/s²]. Weighting with the density makes the friction of a
        steady flow constant along the pipe, so that one cell integrates it exactly.
        """
        return friction + density * self.weighed(self.inertia * acceleration + self.lift * density)

    def ram_pressure(
        self, density: Float[Array, " *n"], flow: Float[Array, " *n"]
    ) -> Float[Array, " *n"]:
        """The convective momentum flux ρv² [Pa]."""
        return self.weighed(self.momentum_flux) * flow**2 * inverse(density)

    def weighed(self, values: Float[Array, " *n"]) -> Float[Array, " *n"]:
        return values if self.weight is None else self.weight * values


def up_to_sonic(ram: Float[Array, " *n"], pressure: Float[Array, " *n"]) -> Float[Array, " *n"]:
    """A `ram_pressure` that keeps p + ρv² at its sonic value, which is its least, beyond that.

    It changes no true flow. But near a broken end the box scheme overshoots the speed of sound, and
    its equations have no solution once both waves run one way.
    """
    beyond = ram > pressure
    return jnp.where(beyond, 2 * jnp.sqrt(jnp.where(beyond, ram, 1.0) * pressure) - pressure, ram)

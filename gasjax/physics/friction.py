"""Darcy friction factors λ, from laminar to fully rough flow."""

import math
from typing import Literal

import jax.numpy as jnp
from jaxtyping import Array, Float

from gasjax.physics.arithmetic import inverse

Friction = Literal["nikuradse", "nikuradse-laminar", "swamee-jain", "colebrook", "hofer"]

LAMINAR_BELOW = 2000.0  # Reynolds numbers between which the laws are blended
TURBULENT_ABOVE = 4000.0
_PER_DECADE = 2 / math.log(10)  # 2 log10(x) = _PER_DECADE ln(x)


def rough_factor(law: Friction, roughness: Float[Array, " *n"]) -> Float[Array, " *n"]:
    """The part of λ that does not depend on the flow, for a relative roughness k/D."""
    if law not in ("nikuradse", "nikuradse-laminar"):
        return jnp.zeros_like(roughness)
    offset = 1.138 if law == "nikuradse" else 1.14
    return (offset - _PER_DECADE * jnp.log(roughness)) ** -2


def viscous_drag(
    law: Friction,
    flow: Float[Array, " *n"],
    reynolds_per_flow: Float[Array, " *n"],
    roughness: Float[Array, " *n"],
) -> Float[Array, " *n"]:
    """λ q|q| [kg²/s²] for the part of λ that depends on the mass flow q [kg/s].

    λ = 64/Re is infinite at rest, but the product is smooth there.
    """
    if law == "nikuradse":
        return jnp.zeros_like(flow)
    laminar = 64 * inverse(reynolds_per_flow) * flow
    if law == "nikuradse-laminar":
        return laminar
    reynolds = jnp.abs(flow) * reynolds_per_flow
    reynolds = jnp.where(reynolds > LAMINAR_BELOW, reynolds, LAMINAR_BELOW)
    turbulent = flow * jnp.abs(flow) * inverse(_TRANSMISSION[law](reynolds, roughness)) ** 2
    share = (reynolds - LAMINAR_BELOW) / (TURBULENT_ABOVE - LAMINAR_BELOW)
    blend = laminar + share**2 * (3 - 2 * share) * (turbulent - laminar)
    return jnp.where(share < 1, blend, turbulent)


def _swamee_jain(
    reynolds: Float[Array, " *n"], roughness: Float[Array, " *n"]
) -> Float[Array, " *n"]:
    """1/√λ = −2 log10(k/(3.7 D) + 5.74/Re^0.9)."""
    # XLA vectorises exp and log on the CPU, but not a power.
    return -_PER_DECADE * jnp.log(roughness / 3.7 + 5.74 * jnp.exp(-0.9 * jnp.log(reynolds)))


def _hofer(reynolds: Float[Array, " *n"], roughness: Float[Array, " *n"]) -> Float[Array, " *n"]:
    """1/√λ = −2 log10(k/(3.71 D) + 4.518/Re · log10(Re/7))."""
    smooth = 4.518 / reynolds * jnp.log(reynolds / 7) / math.log(10)
    return -_PER_DECADE * jnp.log(roughness / 3.71 + smooth)


def _colebrook(
    reynolds: Float[Array, " *n"], roughness: Float[Array, " *n"]
) -> Float[Array, " *n"]:
    """1/√λ = −2 log10(k/(3.71 D) + 2.51/(Re √λ))."""
    root = _hofer(reynolds, roughness)
    slope = 2.51 / reynolds
    for _ in range(2):  # Newton's method: from Hofer's 1 % to 1e-11
        inner = roughness / 3.71 + slope * root
        root -= (root + _PER_DECADE * jnp.log(inner)) * inner / (inner + _PER_DECADE * slope)
    return root


_TRANSMISSION = {"swamee-jain": _swamee_jain, "hofer": _hofer, "colebrook": _colebrook}

"""Darcy friction factors λ, from laminar to fully rough flow."""

import functools
import math
from typing import Any, Literal, get_args

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Float, Int

from gasjax.physics.arithmetic import inverse, inverse_tenth_root, log
from gasjax.physics.arrays import Array, namespace

Friction = Literal["nikuradse", "nikuradse-laminar", "swamee-jain", "hofer", "colebrook"]
FRICTION_LAWS: tuple[Friction, ...] = get_args(Friction)

LAMINAR_BELOW = 2000.0  # Reynolds numbers between which the laws are blended
TURBULENT_ABOVE = 4000.0
_PER_DECADE = 2 / math.log(10)  # 2 log10(x) = _PER_DECADE ln(x)


def rough_factor(law: Friction, roughness: Float[Array, " *n"]) -> Float[Array, " *n"]:
    """The part of λ that does not depend on the flow, for a relative roughness k/D."""
    xp = namespace(roughness)
    if law not in ("nikuradse", "nikuradse-laminar"):
        return xp.zeros_like(roughness)
    offset = 1.138 if law == "nikuradse" else 1.14
    return (offset - _PER_DECADE * xp.log(roughness)) ** -2


def viscous_drag(
    law: Friction | Int[Array, ""],
    flow: Float[Array, " *n"],
    reynolds_per_flow: Float[Array, "*#n"],
    roughness: Float[Array, "*#n"],
) -> Float[Array, " *n"]:
    """λ q|q| [kg²/s²] for the part of λ that depends on the mass flow q [kg/s].

    λ = 64/Re is infinite at rest, but the product is smooth there. The `law` may be a number among
    the `FRICTION_LAWS`. It is data then, so that another law needs no compilation.
    """
    if isinstance(law, str):
        return _one_drag(law, flow, reynolds_per_flow, roughness)
    return _any_drag(law, flow, reynolds_per_flow, roughness)


@jax.custom_jvp
def _any_drag(
    law: Int[Array, ""],
    flow: Float[Array, " *n"],
    reynolds_per_flow: Float[Array, "*#n"],
    roughness: Float[Array, "*#n"],
) -> Float[Array, " *n"]:
    return _drag_and_slopes(law, (), flow, reynolds_per_flow, roughness)[0]


@functools.partial(_any_drag.defjvp, symbolic_zeros=True)
def _any_drag_jvp(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Any]:
    varied = tuple(k for k, one in enumerate(tangents[1:]) if not isinstance(one, SymbolicZero))
    drag, *slopes = _drag_and_slopes(primals[0], varied, *primals[1:])
    return drag, sum(slope * tangents[1 + k] for k, slope in zip(varied, slopes, strict=True))


@functools.partial(jax.jit, static_argnums=1)
def _drag_and_slopes(law: Int[Array, ""], varied: tuple[int, ...], *values: Array) -> list[Array]:
    """The drag and its derivatives by some of the `values`, each law in one loop."""

    def evaluate(name: Friction) -> list[Array]:
        def along(k: int) -> Array:
            def vary(value: Array) -> Array:
                return _drag(name, *(value if own == k else one for own, one in enumerate(values)))

            return jax.jvp(vary, (values[k],), (jnp.ones_like(values[k]),))[1]

        return [_drag(name, *values), *map(along, varied)]

    return lax.switch(law, [functools.partial(evaluate, name) for name in FRICTION_LAWS])


def _drag(law: Friction, flow: Array, reynolds_per_flow: Array, roughness: Array) -> Array:
    if law == "nikuradse":
        return 0.0 * flow
    laminar = 64 * inverse(reynolds_per_flow) * flow
    if law == "nikuradse-laminar":
        return laminar
    reynolds = jnp.abs(flow) * reynolds_per_flow
    reynolds = jnp.where(reynolds > LAMINAR_BELOW, reynolds, LAMINAR_BELOW)
    turbulent = flow * jnp.abs(flow) * inverse(_TRANSMISSION[law](reynolds, roughness)) ** 2
    share = (reynolds - LAMINAR_BELOW) * (1 / (TURBULENT_ABOVE - LAMINAR_BELOW))
    blend = laminar + share**2 * (3 - 2 * share) * (turbulent - laminar)
    return jnp.where(share < 1, blend, turbulent)


_one_drag = jax.jit(_drag, static_argnums=0)  # so that it is traced once


def _swamee_jain(
    reynolds: Float[Array, " *n"], roughness: Float[Array, "*#n"]
) -> Float[Array, " *n"]:
    """1/√λ = −2 log10(k/(3.7 D) + 5.74/Re^0.9)."""
    return -_PER_DECADE * log(roughness * (1 / 3.7) + 5.74 * inverse_tenth_root(reynolds) ** 9)


def _hofer(reynolds: Float[Array, " *n"], roughness: Float[Array, "*#n"]) -> Float[Array, " *n"]:
    """1/√λ = −2 log10(k/(3.71 D) + 4.518/Re · log10(Re/7))."""
    smooth = 4.518 / reynolds * log(reynolds / 7) / math.log(10)
    return -_PER_DECADE * log(roughness / 3.71 + smooth)


def _colebrook(
    reynolds: Float[Array, " *n"], roughness: Float[Array, "*#n"]
) -> Float[Array, " *n"]:
    """1/√λ = −2 log10(k/(3.71 D) + 2.51/(Re √λ))."""
    root = _hofer(reynolds, roughness)
    slope = 2.51 / reynolds
    for _ in range(2):  # Newton's method: from Hofer's 1 % to 1e-11
        inner = roughness / 3.71 + slope * root
        root -= (root + _PER_DECADE * log(inner)) * inner / (inner + _PER_DECADE * slope)
    return root


_TRANSMISSION = {"swamee-jain": _swamee_jain, "hofer": _hofer, "colebrook": _colebrook}

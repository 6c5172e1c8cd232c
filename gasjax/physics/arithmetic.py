"""Arithmetic whose derivatives are cheaper than JAX's own."""

import jax
from jaxtyping import Array, Float


@jax.custom_jvp
def inverse(values: Float[Array, " *n"]) -> Float[Array, " *n"]:
    """1/x. Divisions are the dearest part of a step, and the derivative of this needs none."""
    return 1 / values


@inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    result = inverse(*primals)
    return result, -(result * result) * tangents[0]

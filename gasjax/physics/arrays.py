"""Arrays are NumPy's on the host, which compiles nothing, and JAX's inside compiled code."""

from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

Array: TypeAlias = jax.Array | np.ndarray


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if any leaf is JAX's, else NumPy."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np

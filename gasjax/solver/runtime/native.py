"""Have XLA compile a function whole on a CPU, instead of launching each operation on its own.

Before JAX 0.12, XLA aborts the process if such a function leaves an argument unused. There, only
the innermost loops are compiled whole.
"""

import functools
import os
from collections.abc import Callable
from typing import Any

import jax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxlib import xla_client

from gasjax.physics.arrays import Array

Flat = Callable[..., list[Array]]
_ANY_FUNCTION = jax.__version_info__ >= (0, 12)
_THREADS = "PJRT_NPROC"  # which XLA reads when it makes a client


def native(function: Flat) -> Flat:
    return _whole(function) if _ANY_FUNCTION else function


def innermost(loop: Flat) -> Flat:
    """XLA would move a constant argument into the loop, and so leave it unused."""
    if _ANY_FUNCTION:
        return loop
    return lambda *arguments: _whole(loop)(*jax.lax.optimization_barrier(arguments))


@functools.cache
def compiler_for(device: Any) -> Any:
    """The device to compile for: for a CPU, its twin in a client that has a single thread.

    With more threads, XLA gives up compiling a loop whole if they could share its operations on
    large arrays, such as the rows of histories. Handing those out takes longer than they do.
    """
    if device.platform != "cpu":
        return device
    before, os.environ[_THREADS] = os.environ.get(_THREADS), "1"
    try:
        client: Any = xla_client.make_cpu_client(num_devices=device.id + 1)
        return client.devices()[-1]
    finally:
        del os.environ[_THREADS]
        os.environ.update({_THREADS: before} if before else {})


def _whole(function: Flat) -> Flat:
    def marked(*arguments: Any) -> list[Array]:
        first, *others = jax.jit(function)(*arguments)
        return [set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false"), *others]

    return marked

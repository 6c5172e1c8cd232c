"""A process that uses the cache as the solver does, but compiles in milliseconds.

It prints how many programs it has compiled, and fails if a result is wrong.
"""

import argparse
import pickle
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import serialize_executable

from gasjax.solver.runtime import cache, programs


def tiny(x):
    if options.pause:  # the program has been looked for, and is not compiled yet
        print("tracing", flush=True)
        input()
    return jnp.sin(x) * x + 1


def poison(x):
    """What 0.1.0 stored when its program came out of JAX's cache: it loads, and cannot run."""

    def flat(x):
        return [tiny(x)]

    for _ in range(2):
        jax.clear_caches()
        executable = jax.jit(flat).lower(x).compile()
    return pickle.dumps((serialize_executable.serialize(executable), 0))


parser = argparse.ArgumentParser()
parser.add_argument("folder")
parser.add_argument("--shapes", type=int, default=1, help="each is a program")
parser.add_argument("--limit", type=int, help="of the cache, in bytes")
parser.add_argument("--pause", action="store_true", help="wait for a line while tracing")
parser.add_argument("--jit", action="store_true", help="use JAX's own cache too")
parser.add_argument("--poison", type=Path, help="write a broken program to this file")
parser.add_argument("--edit", type=Path, help="change this source after the imports")
options = parser.parse_args()

if options.limit:
    cache.MAX_BYTES = options.limit
if options.edit:
    time.sleep(0.05)  # the clock of files is coarse
    options.edit.write_text(options.edit.read_text("utf-8") + "# edited\n", "utf-8")
cache.enable_cache(options.folder)
# JAX's cache takes the solver for its long compilation. It has to take these as well.
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
for size in range(8, 8 + options.shapes):
    x = np.arange(size, dtype=np.float32)
    np.testing.assert_allclose(programs.compiled(tiny)(x), np.sin(x) * x + 1, atol=1e-5)
if options.jit:
    np.testing.assert_allclose(jax.jit(jnp.cos)(x), np.cos(x), atol=1e-5)
if options.poison:
    options.poison.write_bytes(poison(x))
print(programs.compilations)

"""A process that uses the cache as the solver does, but compiles in milliseconds.

It prints how many programs it has compiled, and fails if a result is wrong.
"""

import argparse
import sys
import time
from pathlib import Path

import jax
import numpy as np

from gasjax.solver.runtime import cache, programs
from gasjax.solver.runtime.loops import row


def tiny(x):
    if "--pause" in sys.argv:  # the program has been looked for, and is not compiled yet
        print("tracing", flush=True)
        input()
    return row(jax.numpy.sin(x)[None], 0) * x + 1


def check(program, size=8):
    x = np.arange(size, dtype=np.float32)
    np.testing.assert_allclose(program(x), np.sin(x) * x + 1, atol=1e-5)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("folder")
    parser.add_argument("--pause", action="store_true", help="wait for a line while tracing")
    parser.add_argument("--jit", action="store_true", help="use JAX's own cache too")
    parser.add_argument("--edit", type=Path, help="change this source after the imports")
    options = parser.parse_args()

    if options.edit:
        time.sleep(0.05)  # the clock of files is coarse
        options.edit.write_text(options.edit.read_text("utf-8") + "# edited\n", "utf-8")
    cache.enable_cache(options.folder)
    # JAX's cache takes the solver for its long compilation. It has to take these as well.
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    check(programs.compiled(tiny))
    if options.jit:
        np.testing.assert_allclose(jax.jit(jax.numpy.cos)(np.zeros(8)), 1)
    print(programs.compilations)


if __name__ == "__main__":
    main()

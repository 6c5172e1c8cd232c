"""The command line. Nothing here imports JAX before a command needs it."""

import atexit
import functools
import gc
import os

from gasjax.cli.commands import app
from gasjax.cli.process import run

__all__ = ["main", "tune_process"]

NO_UNROLLING = "--xla_backend_extra_options=xla_cpu_disable_loop_unrolling"


def main() -> None:
    tune_process()
    run(app)


@functools.cache
def tune_process() -> None:
    """Settings that only a program may make, and no library. Call it before NumPy is imported."""
    # Importing and tracing make many objects and hardly any garbage, so the first collection waits.
    gc.set_threshold(1_000_000)
    gc.callbacks.append(lambda *_: gc.set_threshold(200_000))
    atexit.register(gc.freeze)
    # Unrolled, the solver's short loops take longer to compile and to run. JAX offers this
    # option for a whole process only, so the library cannot set it.
    if "xla_backend_extra_options" not in (flags := os.environ.get("XLA_FLAGS", "")):
        os.environ["XLA_FLAGS"] = f"{flags} {NO_UNROLLING}".strip()
    # Our matrix products are small, and between them OpenBLAS's idle threads spin on the cores
    # that the solver needs. It reads this when NumPy is imported.
    if "OMP_NUM_THREADS" not in os.environ:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

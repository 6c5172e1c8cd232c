"""Peak memory of a sweep against its count of samples, each in a process of its own.

python -m benchmarks.sweep_memory [--case gaslib40] [--samples 10000 100000]
"""

import argparse
import multiprocessing
import platform
import resource
import sys
import tempfile
from pathlib import Path


def measure(case: str, samples: int, dt: float, dx: float) -> tuple[float, float, str]:
    """The peak resident memory and the size of the result's file, in MB, and where it ran."""
    import jax

    import gasjax

    gasjax.enable_cache()
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "sweep.nc")
        gasjax.sweep(case, samples=samples, dt=dt, dx=dx, model="semilinear", out=out).to_dict()
        size = out.stat().st_size
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return peak / 1e6, size / 1e6, f"JAX {jax.__version__}, {jax.devices()[0].device_kind}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="gaslib40")
    parser.add_argument("--samples", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--dt", type=float, default=3600, help="[s]")
    parser.add_argument("--dx", type=float, default=50_000, help="[m]")
    given = parser.parse_args()

    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        # Compiling takes more memory than sweeping, so first processes fill the cache. A long
        # sweep has a program of its own.
        for samples in given.samples:
            *_, where = pool.apply(measure, (given.case, samples, given.dt, given.dx))
        print(f"{given.case}, {where}, {platform.system()} {platform.machine()}\n")
        print("| samples | peak memory | file |\n|---|---|---|")
        for samples in given.samples:
            peak, size, _ = pool.apply(measure, (given.case, samples, given.dt, given.dx))
            print(f"| {samples:,} | {peak:.0f} MB | {size:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()

"""A sweep of GasLib-40 on two cores against one."""

import logging

from benchmarks.measure import GRID, apart, ratio, seconds, spread, use_cores

ROUNDS, SAMPLES = 5, 2048


def sweep(cores: int) -> float:
    use_cores(cores)
    import gasjax

    gasjax.enable_cache()
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    gasjax.sweep("gaslib40", samples=16, **GRID)
    return seconds(lambda: gasjax.sweep("gaslib40", samples=SAMPLES, **GRID))


if __name__ == "__main__":
    one, two = map(
        list, zip(*((apart(sweep, 1), apart(sweep, 2)) for _ in range(ROUNDS)), strict=True)
    )
    print(f"{SAMPLES} samples: {spread(one)} s on one core, {spread(two)} s on two.")
    print(f"Speed-up: {ratio(one, two)}")

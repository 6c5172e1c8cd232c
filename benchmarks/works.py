"""Work that any release can do by its public names, timed in a process that stays.

Run it as a file, with the Python of a release: `works.py NAME CORES`. It does the work once for
each line that it reads, and prints the seconds and a number that the work has found.
"""

import logging
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

if __name__ == "__main__":  # before JAX starts its threads
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: int(sys.argv[2])])

import jax
import numpy as np

import gasjax

Work = Callable[[], float]

GRID: dict[str, Any] = {"dt": 300.0, "dx": 5000.0, "model": "semilinear", "scheme": "box"}
HOUR = 3600.0
PULSE = {"hydrogen": [[HOUR, 0], [1.5 * HOUR, 0.1], [5 * HOUR, 0.1], [5.5 * HOUR, 0]]}
NATURAL = {"methane": 0.92, "ethane": 0.05, "nitrogen": 0.02, "carbon_dioxide": 0.01}
OF_ONE_GAS = ("gas_constant", "norm_density", "calorific_value", "compressibility")
OF_ONE_GAS += ("critical_pressure", "critical_temperature")


def capped(case: gasjax.Case) -> gasjax.Case:
    """Each station meets its cap for a part of the day, and each demand has a floor."""
    run = gasjax.simulate(case, dt=300, dx=5000, model="semilinear")
    most, lowest = 1e3 * run.dataset["power"].max("time").to_series(), run.nodes.pressure_min_bar
    return case.replace(
        gas={"calorific_value": "50 MJ/kg"},
        compressors={
            id: {"caps": {"power": 0.9 * power}, "fuel_efficiency": 0.3, "non_return": True}
            for id, power in most.items()
            if power > 0
        },
        nodes={
            id: {"curtail_below": 0.99e5 * lowest[id]} for id, n in case.nodes.items() if n.demand
        },
    )


def blended(case: gasjax.Case) -> gasjax.Case:
    """Every source that has a given pressure feeds four hours of a blend."""
    return case.replace(
        gas=dict.fromkeys(OF_ONE_GAS),
        gases={"natural": {"composition": NATURAL}, "hydrogen": {"composition": {"hydrogen": 1}}},
        nodes={id: {"gas": PULSE} for id, node in case.nodes.items() if node.pressure},
    )


def national_day() -> Path:
    return Path(os.environ["GASJAX_DATA"]).resolve().parent / "slow/gaslib582_day.toml"


def sweeping(case: Any, samples: int) -> Work:
    return lambda: gasjax.sweep(case, samples=samples, **GRID).mean


def calling(transform: Callable[[Callable], Callable], *batch: int, calls: int = 1) -> Work:
    """The objective of GasLib-40 by its set points and inputs, through some of JAX's transforms."""
    jax.config.update("jax_enable_x64", True)
    simulator = gasjax.Simulator("gaslib40", **GRID)
    ys = np.random.default_rng(0).uniform(-1, 1, (*batch, len(simulator.y)))
    function = jax.jit(transform(lambda controls, y: simulator(controls, y).objective))
    controls = jax.device_put(simulator.controls)

    def work() -> float:
        found = [jax.block_until_ready(function(controls, ys)) for _ in range(calls)]
        return float(np.sum(jax.tree.leaves(found[-1])[-1]))

    return work


def gradient(objective: Callable) -> Callable:
    return jax.grad(objective, (0, 1))


WORKS: dict[str, Callable[[], Work]] = {
    "sweep": lambda: sweeping(gasjax.load("gaslib40"), 2048),
    "caps": lambda: sweeping(capped(gasjax.load("gaslib40")), 512),
    "national": lambda: sweeping(gasjax.load(national_day()), 128),
    "blend": lambda: sweeping(blended(gasjax.load("gaslib40")), 256),
    "gradients": lambda: calling(lambda f: jax.vmap(gradient(f), (None, 0)), 16, calls=8),
    "run": lambda: calling(lambda f: f, calls=100),
    "gradient": lambda: calling(gradient, calls=50),
}

if __name__ == "__main__":
    gasjax.enable_cache()
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    work = WORKS[sys.argv[1]]()
    for _ in sys.stdin:
        began, found = time.perf_counter(), work()
        print(time.perf_counter() - began, found, flush=True)

"""`uq` and `optimize` with default options on 50 seeded days of a regional grid.

`[FIRST LAST [SAMPLES]]` choose the seeds, and the size of the sweep that checks the risks. With
0 samples, only the times are taken. A time is that of a call that had nothing to compile.
"""

import logging
import random
import sys
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

import gasjax
from benchmarks.measure import header, row
from gasjax.solver.runtime import programs
from gasjax.stochastic.sampling import CONFIDENT

BAR, HOUR = 1e5, 3600.0
SEEDS, SAMPLES = range(50), 2**13
_HOURS = np.arange(24.0)
_SIZES = 25, 42  # pipes, between the classes of size
_LAWS: tuple[dict[str, Any], ...] = (
    {"distribution": "normal"},
    {"bounds": [-1.7, 1.7]},
    {"distribution": "triangular", "bounds": [-2, 3], "mode": -1},
)


def operators_day(seed: int) -> gasjax.Case:
    """A station feeds a meshed grid, in which a booster and a regulator feed a branch each."""
    draw = random.Random(seed).random  # of all draws, only this is promised never to change

    def between(low: float, high: float) -> float:
        return low + (high - low) * draw()

    def hourly(values: np.ndarray) -> dict[str, list]:
        return {"steps": np.column_stack([HOUR * _HOURS, values]).tolist()}

    def peaks() -> np.ndarray:
        bumps = [np.exp(-(((_HOURS - between(at - 1, at + 1)) / 2.2) ** 2)) for at in (7, 18)]
        return 0.75 + between(0.3, 0.6) * bumps[0] + between(0.3, 0.7) * bumps[1]

    def pipe(start: str, end: str, flow: float, reach: float = 1.0) -> dict[str, Any]:
        diameter = max(0.107 * flow**0.4 * between(0.95, 1.15), 0.15)
        sizes = {"length": reach * between(6e3, 2.2e4), "diameter": diameter, "roughness": 3e-5}
        return {"from": start, "to": end} | sizes

    count, inputs = 10 + int(51 * draw()), 1 + int(30 * draw() ** 1.5)
    towns = [f"t{k}" for k in range(count - 3 - count // 10)]
    parents = [max(k - 1 - int(4 * draw()), 0) for k in range(len(towns))]
    shares = np.array([between(0.3, 2) for _ in towns])
    sizes = dict(zip(towns, between(80, 140) * shares / shares.sum(), strict=True))
    sizes |= {"far": between(15, 25), "village": between(3, 6)}
    boosted, regulated = towns[len(towns) // 3], towns[-1]
    passing = {id: sizes[id] for id in towns}
    passing[boosted] += sizes["far"]
    passing[regulated] += sizes["village"]
    for k in range(len(towns) - 1, 0, -1):
        passing[towns[parents[k]]] += passing[towns[k]]

    reach = min(12 / len(towns), 1.5) ** 0.7
    pipes = {
        "feed": pipe("terminal", "inlet", 1.5 * passing["t0"], 2),
        "long": pipe("boosted", "far", sizes["far"], 4),
        "spur": pipe("gate", "village", 2 * sizes["village"]),
    }
    for k in range(1, len(towns)):
        pipes[f"p{k}"] = pipe(towns[parents[k]], towns[k], passing[towns[k]], reach)
    while len(pipes) < count:
        first = int((len(towns) - 3) * draw())
        pipes[f"loop{len(pipes)}"] = pipe(towns[first], towns[first + 3], 8.0, 2 * reach)

    users, uncertain = list(sizes), []
    for k in range(inputs):
        nodes = users if not k else [id for id in users if draw() < 0.2] or [users[k % len(users)]]
        size = (0.05 if not k else 0.3 / inputs**0.5) * np.mean([sizes[id] for id in nodes])
        entry = {"name": f"u{k}", "nodes": nodes, "demand": hourly(size * peaks() * (_HOURS > 1))}
        uncertain.append(entry | _LAWS[int(len(_LAWS) * draw() ** 2)])

    def unit(start: str, end: str, bar: float) -> dict[str, Any]:
        return {"from": start, "to": end, "outlet_pressure": {"steps": [[0, bar * BAR]]}}

    free = {"times": [HOUR * hour for hour in (1, 4, 8, 12, 16, 20)], "min": 52 * BAR}
    case = gasjax.Case(
        horizon=24 * HOUR,
        gas={"temperature": 285.0, "composition": {"methane": 0.93, "ethane": 0.07}},
        nodes={"terminal": {"pressure": 52 * BAR}}
        | {id: {"demand": hourly(size * peaks())} for id, size in sizes.items()},
        pipes=pipes,
        compressors={"main": unit("inlet", "t0", 66), "booster": unit(boosted, "boosted", 67)},
        control_valves={
            "regulator": {"from": regulated, "to": "gate", "outlet_pressure": 30 * BAR}
        },
        objective={"price": hourly(between(60, 120) * peaks() ** 2)},
        uncertain=uncertain,
        optimize={
            "probability": 0.9,
            "controls": [{"compressor": id, "max": 74 * BAR} | free for id in ("main", "booster")],
        },
    )

    def levels(of: str, ids: Iterable[str], low: float, high: float) -> dict[str, float]:
        pilot = gasjax.sweep(case, samples=64, dt=HOUR / 4, dx=2e4, model="semilinear")
        return {id: float(np.nanquantile(pilot.values(of, id), between(low, high))) for id in ids}

    powers = levels("power_max", case.compressors, 0.6, 1)
    caps = {id: {"power": 1e3 * power} for id, power in powers.items()}
    case = case.replace(compressors={id: {"caps": own} for id, own in caps.items()})
    limited = "far", "village", towns[-1], towns[-2], towns[len(towns) // 2]
    lowest = levels("pressure_min", limited, 0, 0.12)
    floors = {id: round(bar - 0.05, 2) * BAR for id, bar in lowest.items()}
    return case.replace(nodes={id: {"pressure_min": floor} for id, floor in floors.items()})


def timed(verb: Callable[[gasjax.Case], Any], case: gasjax.Case) -> tuple[Any, float]:
    while True:
        compiled, began = programs.compilations, time.perf_counter()
        try:
            result = verb(case)
        except gasjax.InfeasibleError as error:
            result = error.best
        if programs.compilations == compiled:
            return result, time.perf_counter() - began


def worst_miss(study: gasjax.Study, swept: gasjax.Sweep) -> tuple[float, float]:
    """Of the day's risks and of each hour's: the difference over both errors together."""
    own, other, count = study.dataset, swept.dataset, swept.samples

    def ratio(value: Any, error: Any, truth: Any) -> float:
        variance = np.maximum(truth * (1 - truth), value * (1 - value))
        of_sweep = CONFIDENT * np.sqrt((variance + 1 / count) / count)
        return float(np.max(abs(value - truth) / np.hypot(error, of_sweep)))

    day = max(
        ratio(own[name], own[f"{name}_error"], other[name])
        for name in ("violation", "joint_violation")
    )
    hours = own.sel(time=HOUR * (_HOURS + 0.5), method="nearest")
    truth = other["violation_by_time"].interp(time=hours["time"])
    return day, ratio(hours["violation_by_time"], hours["violation_by_time_error"], truth)


def main() -> None:
    gasjax.enable_cache()
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    given = list(map(int, sys.argv[1:]))
    seeds, samples = range(*given[:2]) if given else SEEDS, [*given, SAMPLES][min(len(given), 2)]
    header(
        *("seed", "pipes", "inputs", "risk", "runs", "uq [s]", "converged"),
        *("miss of the day", "of an hour", "optimize [s]", "probability", "converged"),
    )
    rows = []
    for seed in seeds:
        case = operators_day(seed)
        (study, first), (best, second) = timed(gasjax.quantify, case), timed(gasjax.optimize, case)
        misses = np.nan, np.nan
        if samples:
            misses = worst_miss(study, gasjax.sweep(case, samples=samples, seed=1))
        row(
            *(seed, len(case.pipes), len(case.inputs), f"{study.joint_violation:.3f}"),
            *(study.points, f"{first:.1f}", study.converged, *(f"{one:.2f}" for one in misses)),
            *(f"{second:.1f}", f"{best.probability:.3f}", best.converged),
        )
        size = np.searchsorted(_SIZES, len(case.pipes))
        rows.append((size, first, second, max(misses) <= 1, study.converged, best.converged))
    size, *times, within, studies, optima = np.transpose(rows)
    print(
        f"\nOf {len(rows)} days, uq converges on {studies.sum():g}, optimize on {optima.sum():g}."
    )
    print(f"The day's risk and each hour's lie within their errors in {within.sum():g}.")
    for name, own in zip(("uq", "optimize"), times, strict=True):
        slowest = max(own[size == k].max() / np.median(own[size == k]) for k in set(size))
        print(f"{name}: median {np.median(own):.1f} s, slowest {slowest:.1f} times its size's.")


if __name__ == "__main__":
    main()

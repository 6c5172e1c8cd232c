"""Seeded networks whose limits are at risk. Those of odd seeds change their regimes."""

import random

import numpy as np

import gasjax
from tests.network.cases import GAS, link
from tests.studies.station import DEMAND, most_flow, station

BAR, HOUR = 1e5, 3600.0
LAWS = (
    {},
    {"distribution": "normal", "std": 0.5},
    {"distribution": "triangular", "mode": -0.4},
    {"distribution": "beta", "shape": [2, 4]},
    {"distribution": "lognormal", "mean": 0.6, "std": 0.3},
)
_PILOT = {"samples": 256, "dt": HOUR / 4, "dx": 1e4, "model": "semilinear"}


def at_risk(seed):
    """A station feeds a ring of towns, from which a regulator feeds a village."""
    draw = random.Random(seed).random  # of all draws, only this is promised never to change

    def between(low, high):
        return low + (high - low) * draw()

    def pipe(start, end, diameter):
        return link(start, end, length=between(8e3, 3e4), diameter=diameter, roughness=5e-5)

    def day(mean):
        times = np.cumsum([between(0.5, 2.5) for _ in range(3)]) * HOUR
        return [[time, mean * between(0.6, 1.4)] for time in times]

    towns = [f"t{k}" for k in range(2 + int(4 * draw()))]
    users, ring = [*towns, "village"], ["outlet", *towns, "outlet"]
    sizes = {id: between(40, 70) / len(towns) for id in towns} | {"village": between(4, 8)}
    case = gasjax.Case(
        horizon=8 * HOUR,
        gas=GAS,
        nodes={"well": {"pressure": 55 * BAR}} | {id: {"demand": day(sizes[id])} for id in users},
        pipes={"feed": pipe("well", "inlet", 0.7), "spur": pipe("gate", "village", 0.25)}
        | {f"r{k}": pipe(*ring[k : k + 2], between(0.35, 0.5)) for k in range(len(towns) + 1)},
        compressors={"unit": link("inlet", "outlet", outlet_pressure=between(62, 68) * BAR)},
        control_valves={"regulator": link(towns[-1], "gate", outlet_pressure=35 * BAR)},
        uncertain=[
            {"name": id, "nodes": [id], "demand": [[0, 0], [2 * HOUR, between(0.2, 0.5) * size]]}
            | LAWS[int(len(LAWS) * draw() ** 2)]
            for id, size in sizes.items()
        ],
        correlation=[{"inputs": towns, "coefficient": between(0.2, 0.8)}] * (draw() < 0.3),
    )

    def level(pilot, of, id, low, high):
        return float(np.nanquantile(pilot.values(of, id), between(low, high)))

    if seed % 2:
        pilot = gasjax.sweep(case, **_PILOT)
        opens = BAR * level(pilot, "pressure_min", towns[-1], 0.02, 0.5)
        cap = 1e3 * level(pilot, "power_max", "unit", 0.4, 0.95)
        floor = {"curtail_below": BAR * level(pilot, "pressure_min", towns[0], 0.02, 0.2)}
        case = case.replace(
            control_valves={"regulator": {"outlet_pressure": opens}},
            compressors={"unit": {"caps": {"power": cap}}},
            nodes={towns[0]: floor if seed % 6 == 1 else {}},
        )
    pilot = gasjax.sweep(case, **_PILOT)
    limits = {
        id: {"pressure_min": round(BAR * level(pilot, "pressure_min", id, 0.01, 0.5), -3) - 1e3}
        for id in (*towns[-2:], "village", *["gate"] * (seed % 2))
    }
    return case.replace(nodes=limits)


def brute_force(case, samples):
    return gasjax.sweep(case, samples=samples, seed=1, dt=480.0, dx=8e3, model="euler")


def true_risks(swept):
    """Of each limit and of any. Samples near a limit are run again, twice, with shorter steps."""
    data, limits = swept.dataset, swept.dataset["limit_value"].values

    def lowest(result):
        values = [result.values("pressure_min", id) for id in data["limit_id"].values]
        return np.nan_to_num(np.transpose(values))

    def finely(rows, dt):
        points = data["at"].to_pandas()[rows]
        return lowest(gasjax.sweep(swept.case, points=points, dt=dt, dx=2e3, model="euler"))

    pressures = lowest(swept)
    for dt in (120.0, 15.0):
        distances = np.abs(pressures - limits)
        nearest = distances <= np.sort(distances, axis=0)[15]
        shifts = np.abs(finely(some := nearest.any(axis=1), dt) - pressures[some])
        bands = 1.5 * np.max(shifts, axis=0, where=nearest[some], initial=1e-4)
        if (near := (distances < bands).any(axis=1)).any():
            pressures[near] = finely(near, dt)
    broken = pressures < limits
    return np.append(broken.mean(axis=0), broken.any(axis=1).mean())


def misses(study, swept):
    """For each limit and for any: the difference, its stated error, and that of the sweep."""

    def column(name):
        return np.append(study.dataset[name], study.dataset[f"joint_{name}"])

    bounds = np.vstack([swept.dataset["violation_interval"], swept.joint_violation_interval])
    difference = np.abs(column("violation") - true_risks(swept))
    return difference, column("violation_error"), np.ptp(bounds, axis=1) / 2


JUMP = 3.5 * BAR
ROOM = most_flow(JUMP) - DEMAND  # [kg/s] that the town of `steady` can take beyond its demand


def steady(**changes):
    """One pipe, with closed forms."""
    return station(JUMP, **changes)

"""`optimize` and `settle` on whole cases, against enumeration, sweeps and published bounds."""

import itertools
import logging
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np

import gasjax
from benchmarks.measure import header, row
from gasjax.formats.importers.convert import init
from gasjax.network.limits import limits_of
from gasjax.optimise.trust_region import TrustRegion
from gasjax.solver.problem import Discretiser
from gasjax.studies.optimize.grids import coarse_grid
from gasjax.studies.optimize.model import Model
from gasjax.studies.optimize.scenarios import Scenarios
from gasjax.studies.optimize.search import Search
from gasjax.studies.options import Options
from gasjax.studies.schedules.runs import Runner, Work
from gasjax.studies.schedules.schedule import Schedule
from tests.schedules.cases import BAR, HOUR, free, two_units

CASES = Path(__file__).parents[1] / "tests" / "schedules"
NETWORKS = {
    "GasLib-40": ("GasLib-40.net", "GasLib-40.scn"),
    "GasLib-134": ("GasLib-134-v2.net", "2012-02-01.scn"),
}
Check = tuple[str, str, bool]  # what was done, what came of it, and whether that is right


def by_enumeration(case: gasjax.Case, finalists: int = 3) -> gasjax.Optimum:
    """Each plan's set points are optimised on a coarse grid, and the best few by `optimize`."""
    schedule, y, limits, found = Schedule(case), np.zeros(0), limits_of(case), []
    grid, goal = coarse_grid(case, schedule.switches), Search(schedule, Options(), 1, 0).goal
    for plan in map(np.array, itertools.product([True, False], repeat=8)):
        if not schedule.switches.allows(plan):
            continue
        x = np.full(len(schedule.start), 0.4)
        runner = Runner(Discretiser(schedule.case(x, plan)), grid, limits, Work())
        runs, run = runner.solve(schedule.controls(x), y[None])
        if run.ok[0]:
            scenarios = Scenarios.certain(y, run)
            model = Model(schedule, runner, scenarios, None, goal, runs, run, np.zeros(len(limits)))
            outcome = TrustRegion(model, 3e-4, penalty=100.0).minimise(x, 3)
            found.append((outcome.rank, schedule.case(outcome.point.x, plan)))
    best = [one for _, one in sorted(found, key=lambda pair: pair[0])[:finalists]]
    with mock.patch("gasjax.studies.optimize.search.best_plan", lambda m, r, e, *own: (*own, True)):
        return min(map(gasjax.optimize, best), key=lambda optimum: optimum.mean)


def plans() -> Iterator[Check]:
    for seed in range(4):
        case = two_units(seed)
        excess = gasjax.optimize(case).mean / by_enumeration(case).mean - 1
        yield f"two units, seed {seed}", f"{excess:+.2%} on the best of all plans", excess < 0.01


def periods() -> Iterator[Check]:
    times, nothing = HOUR * np.array([0, 6, 21]), {"steps": [[0, 0]]}
    controls = [
        free("compressor", "station", "50 bar", "75 bar", times[1:]),
        free("compressor", "fill", 0, 10, times),
        free("control_valve", "draw", 0, 10, times),
    ]
    day = gasjax.load(CASES / "tariff.toml").replace(initial="periodic")
    fill = {"from": "town", "to": "store", "flow": nothing, "drive": (0, 0.1, 0)}
    stored = day.replace(
        nodes={"store": {"volume": 1e5, "initial_pressure": 78 * BAR}},
        compressors={"fill": fill},
        control_valves={"draw": {"from": "store", "to": "town", "flow": nothing}},
        optimize={"controls": controls},
    )
    joined = stored.replace(
        nodes={"store": {"volume": 5e4}, "twin": {"volume": 5e4}},
        short_pipes={"joint": {"from": "store", "to": "twin"}},
    )
    for name, case in {"a line": day, "a store": stored, "two joined stores": joined}.items():
        found = gasjax.optimize(case)
        gain = found.linepack[1] / found.linepack[0] - 1
        result = f"{found.mean:.0f} for {found.mean_before:.0f}, linepack {gain:+.3%}"
        right = found.converged and found.mean < found.mean_before and abs(gain) < 3e-4
        yield f"a periodic day with {name}", result, right


def regulated_mesh() -> Iterator[Check]:
    """Its regulators change their regimes."""
    case, times = gasjax.load(CASES / "regulated_mesh.toml"), HOUR * np.array([3, 7, 12])
    controls = [free("control_valve", id, 55 * BAR, 75 * BAR, times) for id in case.control_valves]
    controls.append(free("compressor", "unit", 1.0, 1.4, times))
    case = case.replace(optimize={"controls": controls, "end_linepack": "free"})
    found = gasjax.optimize(case, samples=1024)
    swept = (
        1 - gasjax.sweep(found.case, samples=2048, dt=120.0, dx=4e3, model="euler").joint_violation
    )
    result = f"safe with {found.probability:.3f}, and {swept:.3f} in a sweep"
    yield "a regulated mesh", result, found.probability >= 0.95 and 0.94 < swept < 0.98


def _settle(case: gasjax.Case, sources: list[str]) -> tuple[gasjax.Case, tuple[str, ...]]:
    found = gasjax.settle(case, sources=sources)
    return found.case, found.notes


def settled() -> Iterator[Check]:
    for name, files in NETWORKS.items():
        net, scn = (Path(os.environ["GASJAX_DATA"], "gaslib", name, file) for file in files)
        with tempfile.TemporaryDirectory() as folder:
            init([net, scn], Path(folder, "my.toml"), settle=_settle)
            case = gasjax.load(Path(folder, "my.toml"))
        pressures = BAR * gasjax.simulate(case).nodes.pressure_min_bar
        broken = sum(one.sign * (pressures[one.id] - one.value) > 0 for one in limits_of(case))
        yield f"settling {name}", f"{broken} of {len(limits_of(case))} bounds broken", not broken


def same_settings() -> Iterator[Check]:
    """Errors of the size of rounding stand for another machine."""
    found = []

    def twice(case: gasjax.Case, sources: list[str]) -> tuple[gasjax.Case, tuple[str, ...]]:
        pipes = {id: {"length": one.length * (1 + 1e-12)} for id, one in case.pipes.items()}
        found.extend(
            gasjax.settle(one, sources=sources) for one in (case, case.replace(pipes=pipes))
        )
        return found[0].case, found[0].notes

    stem = Path(os.environ["GASJAX_DATA"], "gaslib", "GasLib-582", "GasLib-582")
    with tempfile.TemporaryDirectory() as folder:
        init([f"{stem}.net", f"{stem}.scn"], Path(folder, "my.toml"), settle=twice)
    same, broken = found[0].notes == found[1].notes, len(found[0].broken)
    result = f"{broken} bounds broken; {'the same' if same else 'other'} stations"
    yield "settling GasLib-582 twice", result, same and not broken


if __name__ == "__main__":
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    header("case", "result", "right")
    checks = plans(), periods(), regulated_mesh(), settled(), same_settings()
    for name, result, right in itertools.chain(*checks):
        row(name, result, "yes" if right else "NO")

"""This checkout against the last release, as whole processes that take turns.

    python -m benchmarks.release [--short] [ROW ...]

`$GASJAX_RELEASE` is the folder with the release's files and its `.venv`. `make benchmarks`
makes the default one.
"""

import argparse
import json
import math
import os
import random
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.measure import header, ratio, row, spread
from tests.reference import generated

COMMIT = "a8b3c6b"  # as in the Makefile
ROOT = Path(__file__).resolve().parents[1]
ROUNDS = 3
MAIN_JOB = "uq", "gaslib11", "--tol", "1e-6"
RTOL, PRESSURE_TOL = 1e-4, 0.02  # the commands' defaults; the second in bar
PATIENCE = 1800  # [s] for one command

_COMMAND = """
import atexit, resource, sys
counter = sys.argv.pop(1)
def report():
    compilations = getattr(sys.modules.get(counter), "compilations", -1)
    print(compilations, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
atexit.register(report)
from gasjax.cli import main
main()
"""


class Run(NamedTuple):
    seconds: float
    compilations: int
    memory: float  # at its peak [GB]
    answer: dict[str, Any]


class Version(NamedTuple):
    name: str
    commit: str
    folder: Path
    python: Path
    counter: str  # the module that counts compilations

    def run(self, cache: Path, *arguments: object) -> Run:
        """One command. Each version has a cache of its own in the folder `cache`."""
        command = [self.python, "-c", _COMMAND, self.counter, *arguments, "--json"]
        settings = {"GASJAX_CACHE": str(cache / self.name)}
        # Status 4 still has an answer, which says that it has not converged.
        seconds, printed = timed(command, self.folder, settings, (0, 4), PATIENCE)
        answer, compilations, memory = printed.rsplit(maxsplit=2)
        gigabytes = int(memory) / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
        return Run(seconds, int(compilations), gigabytes, json.loads(answer))

    def describe(self) -> str:
        """Its Python and JAX. The import also leaves byte code, so that no timed run has to."""
        code = (
            "import compileall, platform, gasjax, jax;"
            "compileall.compile_dir(gasjax.__path__[0], quiet=2);"
            "print(f'Python {platform.python_version()}, JAX {jax.__version__}')"
        )
        return timed([self.python, "-c", code], self.folder)[1].strip()


_RELEASED = Path(os.environ.get("GASJAX_RELEASE") or ROOT / ".release").resolve()
RELEASE = Version(
    "release", COMMIT, _RELEASED, _RELEASED / ".venv/bin/python", "gasjax.solver.cache"
)
MAIN = Version("main", "HEAD", ROOT, Path(sys.executable), "gasjax.solver.runtime.programs")
BOTH = RELEASE, MAIN


class Failed(Exception):
    """A row cannot be measured. The others still are."""


def timed(
    command: list[Any],
    folder: Path,
    settings: dict[str, str] | None = None,
    statuses: tuple[int, ...] = (0,),
    patience: float | None = None,
) -> tuple[float, str]:
    """The wall time and the output of a process that inherits no cache and no flags of make's."""
    inherited = r"GASJAX_CACHE|JAX_COMPILATION_CACHE_DIR|MAKE\w+|MFLAGS|PYTHON(PATH)?|VENV"
    environment = {k: v for k, v in os.environ.items() if not re.fullmatch(inherited, k)}
    began = time.perf_counter()
    try:
        done = subprocess.run(
            list(map(str, command)),
            cwd=folder,
            env=environment | (settings or {}),
            capture_output=True,
            text=True,
            timeout=patience,
        )
    except subprocess.TimeoutExpired:
        raise Failed(f"no end after {patience} s in {folder}") from None
    if done.returncode not in statuses:
        raise Failed(f"status {done.returncode} in {folder}\n{(done.stdout + done.stderr)[-2000:]}")
    return time.perf_counter() - began, done.stdout


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def compare(name: str, both: Iterable[list[float]], target: float) -> None:
    """A row of times, whose ratio must not exceed the target."""
    below, above = both
    middle = statistics.median(a / b for a, b in zip(above, below, strict=True))
    times = f"{spread(below)} s", f"{spread(above)} s"
    row(name, *times, ratio(above, below), f"≤ {target:.2g}", verdict(middle <= target))


def note(name: str, both: Iterable[object], target: str = "", met: bool = True) -> None:
    row(name, *both, "", target, verdict(met) if target else "")


def walls(runs: list[Run]) -> list[float]:
    return [run.seconds for run in runs]


def note_convergence(old: list[Run], new: list[Run]) -> None:
    counts = [sum(run.answer["converged"] for run in runs) for runs in (old, new)]
    cells = (
        f"{n} of {len(runs)}" if runs else "" for n, runs in zip(counts, (old, new), strict=True)
    )
    row("… converged", *cells, "", "all", verdict(counts[1] == len(new)))


def random_networks(scratch: Path, short: bool) -> None:
    old, new = [], []
    for seed in (4, 9) if short else generated.SEEDS:
        case = generated.write(seed, scratch)
        old.append(RELEASE.run(scratch, "simulate", case))
        new.append(MAIN.run(scratch, "simulate", case))
    compiling = [sum(run.compilations != 0 for run in runs) for runs in (old, new)]
    note(f"of {len(new)} random networks, those that compile", compiling, "≤ 3", compiling[1] <= 3)
    if others := [i for i, run in enumerate(new) if run.compilations == 0]:
        compare("… the others", (walls([runs[i] for i in others]) for runs in (old, new)), 1 / 4)
        note(
            "… their worst ratio",
            ("", f"{max(new[i].seconds / old[i].seconds for i in others):.3g}"),
        )
    note_convergence(old, new)


def main_job(scratch: Path, short: bool) -> None:
    job = ("uq", "gaslib11", "--rtol", "1e-2") if short else MAIN_JOB
    runs: dict[str, tuple[list[Run], list[Run]]] = {"first": ([], []), "second": ([], [])}
    for turn in range(1 if short else ROUNDS):
        for pair in runs.values():
            for version, own in zip(BOTH, pair, strict=True):
                own.append(version.run(scratch / str(turn), *job))
    for name, (old, new) in runs.items():
        compare(f"`{' '.join(job)}`, {name} run", (walls(old), walls(new)), 1 / 2)
        note("… compilations", (max(run.compilations for run in own) for own in (old, new)))
        note("… peak memory", (f"{max(run.memory for run in own):.2f} GB" for own in (old, new)))
        note_convergence(old, new)


def optimum(scratch: Path, short: bool) -> None:
    job = "optimize", "gaslib11_optimize"
    for version in BOTH:
        version.run(scratch, *job)
    old, new = zip(*([one.run(scratch, *job) for one in BOTH] for _ in range(3)), strict=True)
    compare(f"`{' '.join(job)}`, compiled already", (walls(old), walls(new)), 1 / 4)
    costs = old[0].answer["mean"], new[0].answer["mean"]
    note("… cost", (f"{cost:.5f}" for cost in costs), "no dearer", costs[1] <= costs[0])
    note("… runs", (own[0].answer["runs"] for own in (old, new)))
    note_convergence(old, new)


def gaslib4197(scratch: Path, short: bool) -> None:
    case = Path(os.environ.get("GASJAX_DATA", "")).resolve().parent / "slow/gaslib4197_day.toml"
    if not case.exists():
        raise Failed("it needs slow/gaslib4197_day.toml beside the folder $GASJAX_DATA")
    job = ("uq", generated.write(4, scratch), "--rtol", "1e-2") if short else ("uq", case)
    old, new = [], []
    for turn in range(1 if short else ROUNDS):
        old.append(RELEASE.run(scratch / str(turn), *job))
        new.append(MAIN.run(scratch / str(turn), *job))
    compare(f"`uq {job[1].name}`, from an empty cache", (walls(old), walls(new)), 1 / 3)
    risks, errors = (
        [runs[0].answer[key] or 0.0 for runs in (old, new)]
        for key in ("joint_violation", "joint_violation_error")
    )
    shown = (f"{risk:.4f} ± {error:.4f}" for risk, error in zip(risks, errors, strict=True))
    row("… risk", *shown, "", "the same", verdict(abs(risks[0] - risks[1]) <= sum(errors)))
    note_convergence(old, new)


def metered(folder: Path, hours: int) -> Path:
    """A line with a compressor, and a daily swing of its demand with 0.05 % of noise."""
    draw, noise = random.Random(0).random, statistics.NormalDist(1, 5e-4)
    lines = ["time [min],town [kg/s]"]
    for minute in range(60 * hours + 1):
        smooth = 40 + 10 * math.sin(2 * math.pi * minute / 1440)
        lines.append(f"{minute},{smooth * noise.inv_cdf(draw()):.5f}")
    (folder / "meter.csv").write_text("\n".join(lines), "utf-8")
    pipe = 'diameter = "600 mm", roughness = "0.05 mm"'
    text = f"""
        format = 1
        horizon = "{hours} h"
        gas = {{ temperature = "10 °C", gas_constant = "470 J/kg/K", compressibility = "cnga" }}
        nodes.well = {{ pressure = "55 bar" }}
        pipes.feed = {{ from = "well", to = "suction", length = "40 km", {pipe} }}
        pipes.line = {{ from = "discharge", to = "town", length = "70 km", {pipe} }}
        compressors.station = {{ from = "suction", to = "discharge", pressure_jump = "10 bar" }}
        csv = [{{ file = "meter.csv", quantity = "demand" }}]
    """
    (folder / "week.toml").write_text(text, "utf-8")
    return folder / "week.toml"


def week(scratch: Path, short: bool) -> None:
    import xarray

    case, runs, results = metered(scratch, 3 if short else 7 * 24), [], []
    for version in BOTH:
        out = scratch / f"{version.name}.nc"
        runs.append(version.run(scratch, "simulate", case, "--out", out))
        results.append(xarray.load_dataset(out, engine="h5netcdf", decode_timedelta=False))
    steps = [result.sizes["time"] - 1 for result in results]
    share = steps[1] / steps[0]
    row("a week by the minute, steps", *steps, f"{share:.3g}", "≤ 0.1", verdict(share <= 0.1))
    note("… from an empty cache", (f"{run.seconds:.3g} s" for run in runs))
    objective = abs(runs[1].answer["objective"] / runs[0].answer["objective"] - 1)
    note("… deviation of the objective", ("", f"{objective:.1e}"), f"≤ {RTOL}", objective <= RTOL)
    old, new = (result["pressure"] for result in results)
    differences = (
        new.min("time") - old.min("time"),
        new.max("time") - old.max("time"),
        new.isel(time=-1, drop=True) - old.isel(time=-1, drop=True),
        ((new.interp(time=old["time"]) - old) ** 2).mean("time") ** 0.5,
    )
    worst = max(float(abs(difference).max()) for difference in differences)
    note("… of the pressures", ("", f"{worst:.1e} bar"), f"≤ {PRESSURE_TOL}", worst <= PRESSURE_TOL)
    note_convergence(runs[:1], runs[1:])


def closing_valve(scratch: Path, short: bool) -> None:
    """The release never ends on this case, so the measure is main's own main job."""
    case = ROOT / "tests/cases/closing_valve.toml"
    loose = ("--rtol", "1e-2", "--pressure-tol", "off")
    usual, valve = [], []
    for turn in range(1 if short else ROUNDS):
        valve.append(
            MAIN.run(scratch / f"v{turn}", "uq", case, *(loose if short else ("--tol", 1e-5)))
        )
        usual.append(MAIN.run(scratch / f"u{turn}", *(MAIN_JOB[:2] + loose if short else MAIN_JOB)))
    name = "`uq closing_valve.toml`, against main's first main job in place of the release"
    compare(name, (walls(usual), walls(valve)), 3)
    note_convergence([], valve)


def make_test(scratch: Path, short: bool) -> None:
    """Of what is committed. It runs once, since it takes minutes."""
    options = [f"PYTHON={sys.executable}"]
    if short:
        options.append("PYTEST=$(BIN)/python -m pytest -q tests/network/test_units.py")
    installing, testing, summaries = [], [], []
    for version in BOTH:
        clone = scratch / version.name
        timed(["git", "clone", "--quiet", ROOT, clone], ROOT)
        timed(["git", "checkout", "--quiet", version.commit], clone)
        installing.append(timed(["make", ".venv/.develops", *options], clone)[0])
        seconds, printed = timed(["make", "test", *options], clone)
        testing.append(seconds)
        summaries.append(re.findall(r"(\d+) passed", printed)[-1])
    old, new = ([first + then] for first, then in zip(installing, testing, strict=True))
    compare("`make test` from a fresh clone", (old, new), 1 / 2)
    compare("… without installing", (testing[:1], testing[1:]), 1 / 2)
    note("… tests passed", summaries, "no fewer", int(summaries[1]) >= int(summaries[0]))


ROWS: dict[str, Callable[[Path, bool], None]] = {
    measure.__name__: measure
    for measure in (random_networks, main_job, optimum, gaslib4197, week, closing_valve, make_test)
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.release", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--short", action="store_true", help="small inputs, to see that it runs")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row {', '.join(unknown)}; choose from {', '.join(ROWS)}")
    if not RELEASE.python.exists():
        sys.exit(f"{RELEASE.python} is missing. Run `make benchmarks`, or set GASJAX_RELEASE.")
    old, new = (version.describe() for version in BOTH)
    if old != new:
        sys.exit(f"the release has {old}, and main has {new}. Install both alike.")
    print(
        f"{COMMIT} and main, with {new}.", "Short inputs: no figure counts." * options.short, "\n"
    )
    header("measure", "release", "main", "ratio", "target", "verdict")
    failures = []
    for name in options.rows or ROWS:
        with tempfile.TemporaryDirectory() as scratch:
            try:
                ROWS[name](Path(scratch), options.short)
            except Failed as failure:
                row(name, "", "", "", "", "NOT MEASURED")
                failures.append(f"{name}: {failure}")
    sys.exit("\n".join(failures) or None)


if __name__ == "__main__":
    main()

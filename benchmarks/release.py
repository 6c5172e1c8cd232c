"""This checkout against the last release, as whole processes that take turns.

    python -m benchmarks.release [--short] [ROW ...]

`$GASJAX_RELEASE` is the folder with the release's files and its `.venv`. `make benchmarks`
makes the default one.
"""

import argparse
import contextlib
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.measure import header, ratio, row, spread
from gasjax.cli import NO_UNROLLING
from tests.reference import generated

COMMIT = "626bea2"  # as in the Makefile
ROOT = Path(__file__).resolve().parents[1]
ROUNDS = 3
MAIN_JOB = "uq", "gaslib11", "--tol", "1e-6"
PATIENCE = 1800  # [s] for one command

_COMMAND = """
import atexit, resource, sys
def report():
    compilations = getattr(sys.modules.get("gasjax.solver.runtime.programs"), "compilations", -1)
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

    def run(self, cache: Path, *arguments: object) -> Run:
        """One command. Each version has a cache of its own in the folder `cache`."""
        command = [self.python, "-c", _COMMAND, *arguments, "--json"]
        settings = {"GASJAX_CACHE": str(cache / self.name)}
        # Status 4 still has an answer, which says that it has not converged.
        seconds, printed = timed(command, self.folder, settings, (0, 4), PATIENCE)
        answer, compilations, memory = printed.rsplit(maxsplit=2)
        gigabytes = int(memory) / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
        return Run(seconds, int(compilations), gigabytes, json.loads(answer))

    @contextlib.contextmanager
    def working(
        self, cache: Path, work: str, cores: int = 1, flags: str = NO_UNROLLING
    ) -> Iterator[Callable[[], float]]:
        """What times one of the `works` in a process that stays, and has done it once."""
        command = [self.python, ROOT / "benchmarks/works.py", work, cores]
        settings = _environment({"GASJAX_CACHE": str(cache / self.name), "XLA_FLAGS": flags})
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(list(map(str, command)), env=settings, **pipes) as process:

            def once() -> float:
                print(file=process.stdin, flush=True)
                if not (line := process.stdout.readline()):
                    raise Failed(f"{work} has failed in {self.folder}")
                return float(line.split()[0])

            once()
            yield once

    def describe(self) -> str:
        """Its Python and JAX. The import also leaves byte code, so that no timed run has to."""
        code = (
            "import compileall, platform, gasjax, jax;"
            "compileall.compile_dir(gasjax.__path__[0], quiet=2);"
            "print(f'Python {platform.python_version()}, JAX {jax.__version__}')"
        )
        return timed([self.python, "-c", code], self.folder)[1].strip()


_RELEASED = Path(os.environ.get("GASJAX_RELEASE") or ROOT / ".release").resolve()
RELEASE = Version("release", COMMIT, _RELEASED, _RELEASED / ".venv/bin/python")
MAIN = Version("main", "HEAD", ROOT, Path(sys.executable))
BOTH = RELEASE, MAIN


class Failed(Exception):
    """A row cannot be measured. The others still are."""


def _environment(settings: dict[str, str]) -> dict[str, str]:
    """That of a process that inherits no cache and no flags of make's."""
    inherited = r"GASJAX_CACHE|JAX_COMPILATION_CACHE_DIR|MAKE\w+|MFLAGS|PYTHON(PATH)?|VENV"
    return {k: v for k, v in os.environ.items() if not re.fullmatch(inherited, k)} | settings


def timed(
    command: list[Any],
    folder: Path,
    settings: dict[str, str] | None = None,
    statuses: tuple[int, ...] = (0,),
    patience: float | None = None,
) -> tuple[float, str]:
    """The wall time and the output of a process."""
    began = time.perf_counter()
    try:
        done = subprocess.run(
            list(map(str, command)),
            cwd=folder,
            env=_environment(settings or {}),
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


def compare(name: str, both: Iterable[Sequence[float]], target: float) -> None:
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


def engine(scratch: Path, short: bool) -> None:
    """Compiled already, in a Python process on one core, with the flag that both commands set."""
    targets = {
        "sweep": ("a sweep of GasLib-40", 1 / 2.5),
        "caps": ("… with caps", 1 / 2),
        "blend": ("… with a blend", 1 / 2),
        "national": ("… of GasLib-582", 1 / 2),
        "gradients": ("a batch of its gradients", 1 / 2),
        "run": ("one run", 1.0),
        "gradient": ("one gradient", 1.0),
    }
    for work, (name, target) in list(targets.items())[-1 if short else 0 :]:
        with (
            RELEASE.working(scratch, work) as old,
            MAIN.working(scratch, work) as new,
            MAIN.working(scratch, work, flags="") as plain,
        ):
            before, *after = zip(*((old(), new(), plain()) for _ in range(ROUNDS)), strict=True)
        compare(name, (before, after[0]), target)
        compare("… and main without the flag", (before, after[1]), target)
    with MAIN.working(scratch, "sweep") as one, MAIN.working(scratch, "sweep", 2) as two:
        times = zip(*((one(), two()) for _ in range(ROUNDS)), strict=True)
        compare("main's sweep on one core, and on two", times, 1 / 1.7)


def blend_with_caps(scratch: Path, short: bool) -> None:
    case = _slow("blend_with_caps.toml")
    usual, blend = RELEASE.run(scratch, *MAIN_JOB), MAIN.run(scratch, "simulate", case)
    name = f"`simulate {case.name}` from an empty cache, against the release's first main job"
    compare(name, (walls([usual]), walls([blend])), 4)
    note("… compilations", ("", blend.compilations))
    note_convergence([], [blend])


def _slow(name: str) -> Path:
    case = Path(os.environ.get("GASJAX_DATA", "")).resolve().parent / "slow" / name
    if not case.exists():
        raise Failed(f"it needs slow/{name} beside the folder $GASJAX_DATA")
    return case


def random_networks(scratch: Path, short: bool) -> None:
    old, new = [], []
    for seed in (4, 9) if short else generated.SEEDS:
        case = generated.write(seed, scratch)
        old.append(RELEASE.run(scratch, "simulate", case))
        new.append(MAIN.run(scratch, "simulate", case))
    compiling = [sum(run.compilations != 0 for run in runs) for runs in (old, new)]
    note(f"of {len(new)} random networks, those that compile", compiling, "≤ 3", compiling[1] <= 3)
    if others := [i for i, run in enumerate(new) if run.compilations == 0]:
        compare("… the others", (walls([runs[i] for i in others]) for runs in (old, new)), 1)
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
    targets = {"first": 0.6, "second": 0.75}
    for name, (old, new) in runs.items():
        compare(f"`{' '.join(job)}`, {name} run", (walls(old), walls(new)), targets[name])
        note("… compilations", (max(run.compilations for run in own) for own in (old, new)))
        note("… peak memory", (f"{max(run.memory for run in own):.2f} GB" for own in (old, new)))
        note_convergence(old, new)


def optimum(scratch: Path, short: bool) -> None:
    job = "optimize", "gaslib11_optimize"
    for version in BOTH:
        version.run(scratch, *job)
    old, new = zip(*([one.run(scratch, *job) for one in BOTH] for _ in range(3)), strict=True)
    compare(f"`{' '.join(job)}`, compiled already", (walls(old), walls(new)), 1)
    costs = old[0].answer["mean"], new[0].answer["mean"]
    note("… cost", (f"{cost:.5f}" for cost in costs))
    note("… runs", (own[0].answer["runs"] for own in (old, new)))
    note_convergence(old, new)


def real_days(scratch: Path, short: bool) -> None:
    """Compiled already, against the release's main job."""
    many = scratch / "200_inputs.toml"
    head, entry = _slow("twenty_inputs.toml").read_text().split("[[uncertain]]")[:2]
    entry = re.sub(r"0\.894\d+", str(4 / 200**0.5), entry)
    entries = (entry.replace('"u0"', f'"u{k}"') for k in range(200))
    many.write_text("[[uncertain]]".join([head, *entries]))
    jobs = [
        ("uq", _slow("victoria/day.toml"), 2),
        ("uq", _slow("twenty_inputs.toml"), 2),
        ("uq", many, 6),
        ("optimize", _slow("hourly_schedule.toml"), 4),
        ("optimize", _slow("victoria/schedule.toml"), 12),
    ]
    RELEASE.run(scratch, *MAIN_JOB)
    for verb, case, target in jobs[: 1 if short else None]:
        MAIN.run(scratch, verb, case)
        turns = [(RELEASE.run(scratch, *MAIN_JOB), MAIN.run(scratch, verb, case)) for _ in range(3)]
        old, new = map(list, zip(*turns, strict=True))
        compare(f"`{verb} {case.name}`, against the main job", (walls(old), walls(new)), target)
        note_convergence([], new)


def national(scratch: Path, short: bool) -> None:
    """Once, from an empty cache, since it takes minutes. Each version writes the case itself."""
    code = (
        "import sys, gasjax; from benchmarks.national import Path, day, settled;"
        "to = Path(sys.argv[1]); gasjax.save(day(gasjax.load(settled(to.parent))), to)"
    )
    runs = []
    for version in BOTH:
        (case := scratch / f"{version.name}-case" / "day.toml").parent.mkdir()
        timed([version.python, "-c", code, case], version.folder)
        runs.append([version.run(scratch, "check" if short else "optimize", case)])
    compare("the national schedule", map(walls, runs), 1 / 3)
    if not short:
        note("… cost", (f"{own[0].answer['mean']:.0f}" for own in runs))
        note("… probability", (f"{own[0].answer['probability']:.3f}" for own in runs))
        note("… peak memory", (f"{own[0].memory:.1f} GB" for own in runs))
        note_convergence(*runs)


def gaslib4197(scratch: Path, short: bool) -> None:
    case = _slow("gaslib4197_day.toml")
    job = ("uq", generated.write(4, scratch), "--rtol", "1e-2") if short else ("uq", case)
    old, new = [], []
    for turn in range(1 if short else ROUNDS):
        old.append(RELEASE.run(scratch / str(turn), *job))
        new.append(MAIN.run(scratch / str(turn), *job))
    compare(f"`uq {job[1].name}`, from an empty cache", (walls(old), walls(new)), 1)
    risks, errors = (
        [runs[0].answer[key] or 0.0 for runs in (old, new)]
        for key in ("joint_violation", "joint_violation_error")
    )
    shown = (f"{risk:.4f} ± {error:.4f}" for risk, error in zip(risks, errors, strict=True))
    row("… risk", *shown, "", "the same", verdict(abs(risks[0] - risks[1]) <= sum(errors)))
    note_convergence(old, new)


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
    compare("`make test` from a fresh clone", (old, new), 1 / 3)
    compare("… without installing", (testing[:1], testing[1:]), 1 / 3)
    note("… tests passed", summaries, "no fewer", int(summaries[1]) >= int(summaries[0]))


ROWS: dict[str, Callable[[Path, bool], None]] = {
    measure.__name__: measure
    for measure in (
        engine,
        main_job,
        blend_with_caps,
        random_networks,
        optimum,
        real_days,
        national,
        gaslib4197,
        make_test,
    )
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

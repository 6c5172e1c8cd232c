"""Rules and holes on seeded networks against the second solver; and what they cost a step."""

import logging
import sys
import tempfile
from pathlib import Path

import jax

import gasjax
from benchmarks.measure import GRID, header, in_turns, ratio, row
from benchmarks.release import MAIN, RELEASE
from gasjax.formats import loads
from tests.reference import generated
from tests.reference.rules import errors_of, truth_of, with_incidents

BAR = 1e5


def true_errors(seed: int) -> tuple[int, float, float, bool]:
    """The count of switches, the largest error of their times [s] and of a pressure [bar], and
    whether gasjax holds its run to be converged."""
    case = with_incidents(loads(generated.text(seed)).replace(uncertain=[]), seed)
    run = gasjax.simulate(case)
    late, off = errors_of(run, *truth_of(case, seed))
    return len(late), late.max(initial=0.0), off.max(), run.converged


def costs() -> None:
    case = gasjax.load("gaslib40")
    capped = case.replace(
        compressors={key: {"caps": {"ratio": 3}, "non_return": True} for key in case.compressors}
    )
    node, unit = (
        next(id for id, one in case.nodes.items() if one.demand),
        next(iter(case.compressors)),
    )
    rule = {
        "name": "stop",
        "when": {"node": node, "pressure_above": 1 * BAR},
        "delay": case.horizon / 2,
        "then": {"node": node, "demand": 0.0},
    }
    cases = {
        "caps": capped,
        "a rule": capped.replace(rules=[rule]),
        "a hole": capped.replace(leaks={"hole": {"node": node, "diameter": 0.02}}),
        "both, and a limit that varies": capped.replace(
            rules=[rule],
            leaks={"hole": {"node": node, "diameter": 0.02}},
            nodes={node: {"pressure_min": [[0, 1 * BAR], [case.horizon, 2 * BAR]]}},
        ),
        "a rupture at the horizon": capped.replace(
            leaks={"break": {"node": node, "diameter": 2.0, "open": [[case.horizon, True]]}}
        ),
        "a cap that varies": capped.replace(
            compressors={unit: {"caps": {"ratio": [[0, 3], [case.horizon, 4]]}}}
        ),
    }
    with jax.enable_x64():
        runs = {
            name: jax.jit(gasjax.Simulator(one, **GRID).__call__) for name, one in cases.items()
        }
        times = in_turns({k: lambda f=f: jax.block_until_ready(f()) for k, f in runs.items()}, 15)
    header("GasLib-40 with caps, and", "time of a run, over that with caps alone (at most 1.5)")
    for name in list(cases)[1:]:
        row(name, ratio(times[name], times["caps"]))


def unused() -> None:
    """Against `$GASJAX_RELEASE`, which may be any checkout that lacks rules and holes."""
    header("GasLib-40 without them", "time, over that of the release (at most 1)")
    with tempfile.TemporaryDirectory() as folder:
        for work in ("run", "sweep", "caps"):
            cache = Path(folder)
            with RELEASE.working(cache, work) as old, MAIN.working(cache, work) as new:
                before, after = zip(*((old(), new()) for _ in range(7)), strict=True)
            row(work, ratio(list(after), list(before)))


if __name__ == "__main__":
    gasjax.enable_cache()
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    costs()
    print()
    if RELEASE.python.exists():
        unused()
        print()
    header("seed", "switches", "error of their times [s]", "of the pressures [bar]", "converged")
    for seed in range(*map(int, sys.argv[1:] or [50])):
        count, late, off, converged = true_errors(seed)
        row(seed, count, f"{late:.1f}", f"{off:.4f}", converged)

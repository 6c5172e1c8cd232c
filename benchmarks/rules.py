"""Rules on seeded networks against the second solver; and what rules and holes cost a step."""

import logging
import sys

import jax
import numpy as np

import gasjax
from benchmarks.measure import GRID, header, in_turns, ratio, row
from gasjax.formats import loads
from tests.reference import generated
from tests.reference.rules import solve_ruled, with_rules

BAR = 1e5


def true_errors(seed: int) -> tuple[int, float, float]:
    """The count of switches, the largest error of their times [s], and that of a pressure [bar]."""
    case = with_rules(loads(generated.text(seed)).replace(uncertain=[]), seed)
    run, (true, switches) = gasjax.simulate(case), solve_ruled(case, times=[case.horizon])
    late = []
    for name, times in switches.items():
        spans = run.events[run.events["id"] == name][["from_s", "to_s"]].to_numpy().ravel()
        own = spans[spans < case.horizon]
        late += list(abs(own - times)) if len(own) == len(times) else [np.inf]
    pressures = np.column_stack([true.minimum, true.maximum, true.history[0]]) / BAR
    return len(late), max(late, default=0.0), np.abs(run.nodes.to_numpy() - pressures).max()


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
        "a cap that varies": capped.replace(
            compressors={unit: {"caps": {"ratio": [[0, 3], [case.horizon, 4]]}}}
        ),
    }
    with jax.enable_x64():
        runs = {
            name: jax.jit(gasjax.Simulator(one, **GRID).__call__) for name, one in cases.items()
        }
        times = in_turns({k: lambda f=f: jax.block_until_ready(f()) for k, f in runs.items()}, 15)
    header("GasLib-40 with caps, and", "time of a run, over that with caps alone")
    for name in list(cases)[1:]:
        row(name, ratio(times[name], times["caps"]))


if __name__ == "__main__":
    gasjax.enable_cache()
    logging.getLogger("gasjax").setLevel(logging.ERROR)
    costs()
    print()
    header("seed", "switches", "error of their times [s]", "of the pressures [bar]")
    for seed in range(*map(int, sys.argv[1:] or [50])):
        count, late, off = true_errors(seed)
        row(seed, count, f"{late:.1f}", f"{off:.4f}")

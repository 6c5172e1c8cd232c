"""`uq` on rough cases against sweeps, as whole processes.

The cases lie in `slow`, beside the folder `$GASJAX_DATA`.
"""

import os
import statistics
import tempfile
from pathlib import Path

from benchmarks.measure import header, ratio, row, spread
from benchmarks.release import MAIN, RELEASE, ROUNDS, Run, verdict, walls

CASES = Path(os.environ.get("GASJAX_DATA", "")).resolve().parent / "slow"


def worst_difference(study: Run, sweep: Run) -> float:
    """Of the probabilities, over the sum of both errors."""
    answers = study.answer, sweep.answer
    ours, theirs = ({(r["id"], r["kind"]): r for r in one["limits"]} for one in answers)
    pairs = [(r["probability"], r["error"], theirs[key]) for key, r in ours.items()]
    low, high = sweep.answer["joint_violation_interval"]
    joint = {"probability": sweep.answer["joint_violation"], "low": low, "high": high}
    pairs.append((study.answer["joint_violation"], study.answer["joint_violation_error"], joint))
    return max(
        abs(value - other["probability"]) / (error + (other["high"] - other["low"]) / 2)
        for value, error, other in pairs
    )


def tell(name: str, studies: list[Run], sweeps: list[Run], target: float) -> None:
    ours, theirs, answer = walls(studies), walls(sweeps), studies[0].answer
    worst = worst_difference(studies[0], sweeps[0])
    fast = statistics.median(a / b for a, b in zip(ours, theirs, strict=True)) <= target
    met = verdict(fast and answer["converged"] and worst <= 1)
    times = f"{spread(ours)} s", f"{spread(theirs)} s", ratio(ours, theirs), f"≤ {target:.2g}"
    row(name, *times, answer["points"], f"{worst:.2f}", met)


if __name__ == "__main__":
    for version in (RELEASE, MAIN):
        version.describe()
    header(
        "case", "`uq`", "sweep", "ratio", "target", "points", "worst difference over the errors", ""
    )
    with tempfile.TemporaryDirectory() as folder:
        mesh, national, warm = (
            CASES / "regulated_mesh.toml",
            CASES / "gaslib582_day.toml",
            Path(folder),
        )
        jobs = ("uq", mesh), ("sweep", mesh, "--samples", 16384)
        runs = [[MAIN.run(warm, *job) for job in jobs] for _ in range(ROUNDS + 1)][1:]
        tell("regulated mesh, compiled; 16,384 samples", *map(list, zip(*runs, strict=True)), 0.1)
        runs = [
            [
                MAIN.run(warm / str(turn), "uq", national),
                RELEASE.run(warm / str(turn), "sweep", national),
            ]
            for turn in range(ROUNDS)
        ]
        tell(
            "GasLib-582, from an empty cache; the release's 1,024",
            *map(list, zip(*runs, strict=True)),
            1 / 3,
        )

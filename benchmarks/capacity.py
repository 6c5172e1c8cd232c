"""`capacity` against `uq` of the same case, as whole processes that have compiled already.

Victoria's day lies in `slow`, beside the folder `$GASJAX_DATA`. Its own risk is 7 %, so its
capacity is asked at 0.9. GasLib-134 is settled, and has its 1,234 days as a history. On the mildest
of those its upper bounds break whatever is added, so they are left out.
"""

import json
import os
import statistics
import tempfile
from pathlib import Path

import gasjax
from benchmarks.measure import header, ratio, row, spread
from benchmarks.release import MAIN, ROUNDS, verdict, walls

DATA = Path(os.environ.get("GASJAX_DATA", "")).resolve()


def gaslib134(folder: Path, horizon: str) -> Path:
    source, settled = DATA / "gaslib" / "GasLib-134", folder / "settled.toml"

    def settle(case: gasjax.Case, sources: list[str]) -> tuple[gasjax.Case, tuple[str, ...]]:
        case = gasjax.settle(case, sources=sources).case
        return case.replace(nodes={id: {"pressure_max": None} for id in case.nodes}), ()

    if not settled.exists():
        gasjax.init(
            [source / "GasLib-134-v2.net", source / "2012-02-01.scn"], settled, settle=settle
        )
    days = json.dumps(str(source / "daily-demands.csv"))
    path = folder / f"gaslib134 {horizon}.toml"
    path.write_text(
        f'base = "settled.toml"\nhorizon = "{horizon}"\n[[uncertain]]\nname = "past"\n'
        f'history = {{ file = {days}, unit = "1000 Nm3/h", means = "history" }}\n'
    )
    return path


def measure(name: str, cache: Path, case: Path, options: tuple[str, ...], target: float) -> None:
    jobs = ("capacity", case, *options), ("uq", case)
    runs = [[MAIN.run(cache, *job) for job in jobs] for _ in range(ROUNDS + 1)][1:]
    offers, studies = map(list, zip(*runs, strict=True))
    ours, theirs, answer = walls(offers), walls(studies), offers[0].answer
    fast = statistics.median(a / b for a, b in zip(ours, theirs, strict=True)) <= target
    times = f"{spread(ours)} s", f"{spread(theirs)} s", ratio(ours, theirs), f"≤ {target:g}"
    row(name, len(answer["capacity"]), *times, verdict(fast and answer["converged"]))


if __name__ == "__main__":
    MAIN.describe()
    header("case", "nodes", "`capacity`", "`uq`", "ratio", "target", "")
    with tempfile.TemporaryDirectory() as name:
        folder, day = Path(name), DATA.parent / "slow" / "victoria" / "day.toml"
        for node in ("Melbourne", "Geelong"):
            options = "--node", node, "--probability", "0.9"
            measure(f"Victoria's day, {node}", folder / "cache", day, options, 3)
        for horizon in ("0 s", "24 h"):
            measure(f"GasLib-134, {horizon}", folder / "cache", gaslib134(folder, horizon), (), 10)

"""Reading a year of hourly demands: against the release, and against a tenth of the year.

    python -m benchmarks.sheets [--release FOLDER] [--cpu] [--nodes 500] [--rounds 3] [FORM ...]

Each reading has a process of its own, and the three take turns. The folder holds the release's
`gasjax`, which runs in this environment.
"""

import argparse
import csv
import os
import random
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from benchmarks.measure import apart, header, ratio, row, spread

FORMS = {"wide": "wide.csv", "long": "long.csv", "workbook": "wide.xlsx"}
ZONE = "Europe/Berlin"
ROOT = Path(__file__).resolve().parents[1]
# The tiny case pays for the imports.
READING = """
import resource, sys, time, gasjax
clock, tiny, case = getattr(time, sys.argv[1]), *sys.argv[2:]
gasjax.load(tiny)
memory, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, clock()
loaded = gasjax.load(case)
print(clock() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - memory)
"""


def rows(form: str, nodes: int, hours: int) -> Iterator[list[Any]]:
    """In local time, so that a year has both changes of the clock."""
    draw, ids = random.Random(0).random, [f"n{k}" for k in range(nodes)]
    yield ["time", "node", "value"] if form == "long" else ["time", *ids]
    for hour in range(hours):
        instant = datetime(2026, 1, 1, 5, tzinfo=UTC) + timedelta(hours=hour)
        time = instant.astimezone(ZoneInfo(ZONE)).replace(tzinfo=None)
        values = [round(1000 * draw(), 2) for _ in ids]
        if form == "long":
            yield from ([time, *reading] for reading in zip(ids, values, strict=True))
        else:
            yield [time, *values]


def write(folder: Path, form: str, nodes: int, hours: int) -> Path:
    """A case whose nodes hang on one source, and its sheet."""
    import openpyxl

    folder.mkdir()
    if form == "workbook":
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for cells in rows(form, nodes, hours):
            sheet.append(cells)
        book.save(folder / FORMS[form])
    else:
        with (folder / FORMS[form]).open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(rows(form, nodes, hours))
    pipe = 'length = "1 km", diameter = "300 mm", roughness = "0.05 mm"'
    text = f"""
        format = 1
        horizon = "{hours} h"
        timezone = "{ZONE}"
        gas = {{ temperature = "10 °C", gas_constant = "470 J/kg/K", norm_density = "0.8 kg/m3" }}
        csv = [{{ file = "{FORMS[form]}", quantity = "demand", unit = "Nm3/h" }}]
        nodes.well = {{ pressure = "55 bar" }}
    """
    text += "".join(
        f'pipes.p{k} = {{ from = "well", to = "n{k}", {pipe} }}\n' for k in range(nodes)
    )
    (folder / "case.toml").write_text(text, "utf-8")
    return folder / "case.toml"


def measure(version: Path, clock: str, tiny: Path, case: Path) -> tuple[float, float]:
    """Seconds, and the MB by which the peak of memory rises."""
    command = [sys.executable, "-c", READING, clock, tiny, case]
    environment = os.environ | {"PYTHONPATH": str(version)}
    printed = subprocess.check_output(command, cwd=version, env=environment, text=True)
    seconds, memory = map(float, printed.split())
    return seconds, memory / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.sheets", description=__doc__)
    parser.add_argument("forms", nargs="*", metavar="FORM", help=", ".join(FORMS))
    default = os.environ.get("GASJAX_RELEASE") or ROOT / ".release"
    parser.add_argument("--release", type=Path, default=default, metavar="FOLDER")
    parser.add_argument("--cpu", action="store_true", help="take CPU time, on a busy machine")
    parser.add_argument("--nodes", type=int, default=500)
    parser.add_argument("--hours", type=int, default=8760)
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    if unknown := set(given.forms) - set(FORMS):
        parser.error(f"there is no form {', '.join(unknown)}; choose from {', '.join(FORMS)}")
    if not (given.release / "gasjax").is_dir():
        parser.error(f"{given.release} holds no gasjax; name the folder of the release")
    clock, release = "process_time" if given.cpu else "perf_counter", given.release.resolve()
    print(
        f"{given.nodes} nodes, {given.hours} hours. In proportion, a tenth gives a ratio of 10.\n"
    )
    header("form", "time [s]", "over the release's", "over a tenth's", "MB", "over the release's")
    for form in given.forms or FORMS:
        with tempfile.TemporaryDirectory() as scratch:
            # A child starts from its parent's peak of memory, so the parent writes nothing.
            tiny, tenth, whole = (
                apart(write, Path(scratch, name), form, *size)
                for name, size in (
                    ("tiny", (2, 2)),
                    ("tenth", (given.nodes, given.hours // 10)),
                    ("all", (given.nodes, given.hours)),
                )
            )
            runs = (ROOT, whole), (release, whole), (ROOT, tenth)
            turns = [
                [measure(version, clock, tiny, case) for version, case in runs]
                for _ in range(given.rounds)
            ]
        times, memory = (
            [[turn[k][figure] for turn in turns] for k in range(3)] for figure in (0, 1)
        )
        cells = spread(times[0]), ratio(times[0], times[1]), ratio(times[0], times[2])
        row(form, *cells, spread(memory[0], 1, ".0f"), ratio(*memory[:2]) if all(memory[1]) else "")


if __name__ == "__main__":
    main()

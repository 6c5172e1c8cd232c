"""Reading a year of hourly demands against a tenth of it, each in a process of its own.

python -m benchmarks.sheets [--nodes 500] [--hours 8760] [--rounds 3] [FORM ...]
"""

import argparse
import csv
import random
import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from benchmarks.measure import apart, header, peak_memory, ratio, row, seconds, spread

FORMS = {"wide": "wide.csv", "long": "long.csv", "workbook": "wide.xlsx"}
ZONE = "Europe/Berlin"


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


def measure(case: Path, tiny: Path) -> tuple[float, float]:
    """Seconds, and the MB by which the peak rises. The tiny case pays for the imports."""
    import gasjax

    gasjax.load(tiny)
    before = peak_memory()
    return seconds(lambda: gasjax.load(case)), 1000 * (peak_memory() - before)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.sheets", description=__doc__)
    parser.add_argument("forms", nargs="*", metavar="FORM", help=", ".join(FORMS))
    parser.add_argument("--nodes", type=int, default=500)
    parser.add_argument("--hours", type=int, default=8760)
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    if unknown := set(given.forms) - set(FORMS):
        parser.error(f"there is no form {', '.join(unknown)}; choose from {', '.join(FORMS)}")
    print(f"{given.nodes} nodes, {given.hours} hours. In proportion, the ratios are 10.\n")
    header("form", "a tenth [s]", "all [s]", "ratio", "a tenth [MB]", "all [MB]", "ratio")
    for form in given.forms or FORMS:
        with tempfile.TemporaryDirectory() as scratch:
            # A child starts from its parent's peak of memory, so the parent writes nothing.
            tiny, *cases = (
                apart(write, Path(scratch, name), form, *size)
                for name, size in (
                    ("tiny", (2, 2)),
                    ("tenth", (given.nodes, given.hours // 10)),
                    ("all", (given.nodes, given.hours)),
                )
            )
            turns = [[apart(measure, case, tiny) for case in cases] for _ in range(given.rounds)]
        cells = []
        for figure, digits in enumerate((".3g", ".0f")):
            tenth, whole = ([turn[size][figure] for turn in turns] for size in (0, 1))
            cells += spread(tenth, 1, digits), spread(whole, 1, digits)
            cells.append(ratio(whole, tenth) if all(tenth) else "")
        row(form, *cells)


if __name__ == "__main__":
    main()

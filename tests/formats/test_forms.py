"""One day, written in random mixes of all forms, is the same series or is refused."""

import random
from collections import Counter
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from gasjax import InputError
from tests.formats.sheets import BERLIN, ENERGY, as_csv, fed, hours, values, workbook

ZONE, HOUR = ZoneInfo("Europe/Berlin"), timedelta(hours=1)
DAYS = {(1, 15): 24, (2, 3): 24, (7, 20): 24, (3, 28): 23, (10, 24): 25}
UNITS = {"kWh/h": 1, "kWh": 1, "MW": 1e3, "MWh": 1e3, "MWh/d": 1e3 / 24, "1000 kWh/h": 1e3}
DATES = "%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%y", "%b %d, %Y"


def times(draw, first, count):
    """The headings of the times, each hour's cells, and the keys that they need."""
    date, clock = draw.choice(DATES), draw.choice(["%H:%M", "%H:%M:%S", "%I:%M %p"])
    full, day = f"{date} {clock}", f"{first:{date}}"
    marks = [first.astimezone(UTC) + k * HOUR for k in range(count + 1)]
    epoch = datetime(1899, 12, 30, tzinfo=ZONE)
    forms = [
        (["Time"], lambda k, a, b: [f"{a:{full}}"]),
        (["Timestamp"], lambda k, a, b: [a.isoformat()]),
        (["Time"], lambda k, a, b: [f"{a:{full} %Z}"]),
        (["Time (UTC)"], lambda k, a, b: [f"{marks[k]:{full}}"]),
        (["Time"], lambda k, a, b: [f"{a:{clock}}"]),
        (["time [h]"], lambda k, a, b: [k]),
        (["Date"], lambda k, a, b: [(a - epoch) / timedelta(days=1)]),
        (["Date", "Time"], lambda k, a, b: [f"{a:{date}}", f"{a:{clock}}"]),
        (["Gas day", "Time"], lambda k, a, b: [day, f"{a:{clock}}"]),
        (["Gas day", "Hour"], lambda k, a, b: [day, k + 1]),
        (["Hour"], lambda k, a, b: [k + 1]),
        (["Hour ending"], lambda k, a, b: [f"{b:{clock}}"]),
        (["Period end"], lambda k, a, b: [f"{b:{full}}"]),
        (["Date", "Hour ending"], lambda k, a, b: [f"{a:{date}}", a.hour + 1]),
        (["periodFrom", "periodTo"], lambda k, a, b: [f"{a:{full}}", f"{b:{full}}"]),
        (["Gastag", "von", "bis"], lambda k, a, b: [day, f"{a:%H:%M}", f"{a:%H}:59"]),
        (["MTU (CET/CEST)"], lambda k, a, b: [f"{a:{full}} - {b:{full}}"]),
        (["Hour"], lambda k, a, b: [f"{a:%H:%M}-{b:%H:%M}"]),
    ]
    header, cells = draw.choice(forms)
    local = [mark.astimezone(ZONE) for mark in marks]
    return header, [cells(k, *local[k : k + 2]) for k in range(count)]


def written(draw, first, demands):
    """The sheet and its keys. `demands` are those of "town" and "Süd" in each hour [kWh/h]."""
    header, rows = times(draw, first, len(demands))
    unit, place = draw.choice(list(UNITS)), draw.choice(["heading", "title", "column", "key"])
    sign, is_long = draw.choice([1, 1, -1]), draw.random() < 0.4
    flows, suffix = (sign * demands / UNITS[unit]).tolist(), f" [{unit}]" * (place == "heading")
    names = draw.choice([["town", "Süd"], ["TOWN", "süd"]])
    if is_long:
        header = [*header, "Point", f"Value{suffix}"]
        pairs = [(row, zip(names, own, strict=True)) for row, own in zip(rows, flows, strict=True)]
        rows = [[*row, *reading] for row, readings in pairs for reading in readings]
    else:
        header = [*header, *(name + suffix for name in names)]
        rows = [row + own for row, own in zip(rows, flows, strict=True)]
    rows = rows[:: draw.choice([1, 1, -1])]
    extras = {"Unit": unit} if place == "column" else {}
    extras |= draw.choice([{}, {"Status": "Good"}, {"Last update": "2026-12-01 09:12"}])
    table = [[*header, *extras], *([*row, *extras.values()] for row in rows)]
    table += [["Total", *[None] * (len(header) - 2), 1.0]] * (draw.random() < 0.3)
    table = [[f"Exit flows in {unit}"], []] * (place == "title") + table
    keys = "scale = -1\n" * (sign < 0) + f'unit = "{unit}"\n' * (place == "key")
    if (kind := draw.randrange(5)) == 0:
        return workbook(table), keys
    if kind == 1:
        table = [[str(c).replace(".", ",") if type(c) is float else c for c in r] for r in table]
    return as_csv(table, ";;,\t,"[kind]), keys


def test_a_day_is_the_same_series_or_is_refused(tmp_path):
    draw, refusals, trials = random.Random(0), Counter(), 150
    for trial in range(trials):
        (month, day), count = draw.choice(list(DAYS.items()))
        first = datetime(2026, month, day, 6, tzinfo=ZONE)
        demands = np.random.default_rng(trial).integers(10**5, 10**6, (count, 2))
        content, keys = written(draw, first, demands)
        top = f'start = "{first:%Y-%m-%d %H:%M}"\n' + BERLIN
        try:
            case = fed(tmp_path, content, keys, top, None, ENERGY, f"{count} h")
        except InputError as error:
            refusals[count, str(error)] += 1
            continue
        for node, expected in zip(("town", "Süd"), demands.T / 45_000, strict=True):
            assert hours(case, node) == list(range(count)), content
            np.testing.assert_allclose(values(case, node), expected, rtol=1e-9, err_msg=content)
            assert case.nodes[node].demand.steps, content
    # A number such as 803,005 leaves its value open, and the name of an hour that comes twice.
    assert all(count == 25 or "decimal" in text for count, text in refusals), [*refusals]
    assert refusals.total() < trials / 20

"""Sheets for the tests, in a case whose nodes "Süd" and "town" take their demands from them."""

import csv
import io

import openpyxl

from gasjax.formats import loads
from tests.formats.samples import BODY, HEAD

HOUR = 3600
BERLIN = 'timezone = "Europe/Berlin"\n'
START = 'start = "2026-01-15 06:00"\n'
ENERGY = BODY.replace("[pipes]", 'calorific_value = "10 kWh/Nm3"\n[pipes]')
ANY_GAP = 'max_gap = "1000 d"'


def workbook(sheets, **options):
    """From rows, or from rows by the names of sheets."""
    book, stream = openpyxl.Workbook(**options), io.BytesIO()
    book.remove(book.active)
    for title, rows in (sheets if isinstance(sheets, dict) else {"Day": sheets}).items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def as_csv(rows, separator=","):
    stream = io.StringIO()
    csv.writer(stream, delimiter=separator).writerows(rows)
    return stream.getvalue()


def saved(folder, content):
    name = "t.csv" if isinstance(content, str) else "t.xlsx"
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def fed(folder, content, keys="", top="", unit="kg/s", body=BODY, horizon=None):
    """Through [[csv]]. Without a `horizon`, the sheet need not cover one."""
    keys += f'\nunit = "{unit}"' * bool(unit) + f"\n{ANY_GAP}" * (not horizon)
    table = f'[[csv]]\nfile = "{saved(folder, content)}"\nquantity = "demand"\n{keys}\n'
    return loads(HEAD.replace("24 h", horizon or "24 h") + top + body + table, folder=folder)


def single(folder, content, keys="", top=""):
    """As the series of "town" alone."""
    series = f'file = "{saved(folder, content)}", unit = "kg/s", {ANY_GAP}{keys and ", " + keys}'
    return loads(f"{HEAD}{top}{BODY}town = {{ demand = {{ {series} }} }}", folder=folder)


def counting(*times, header="Time"):
    """The demand of "town" is the number of the row."""
    return f"{header},town\n" + "".join(f"{time},{row}\n" for row, time in enumerate(times))


def hours(case, node="town"):
    return [time / HOUR for time in case.nodes[node].demand.times]


def values(case, node="town"):
    return list(case.nodes[node].demand.values)


def note(case, *words):
    """The one note that has all these words."""
    found = [text for text in case.notes if all(word in text for word in words)]
    assert len(found) == 1, case.notes
    return found[0]

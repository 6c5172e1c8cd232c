"""What only a workbook can hold, and the files that are none."""

import io
import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from gasjax import InputError
from gasjax.formats.sheets import grids as reader
from tests.formats.sheets import START, counting, fed, hours, values, workbook
from tests.network.cases import SEEDED, assert_names, refusal

SHEET = "xl/worksheets/sheet1.xml"
ROWS = [["Time", "town"], [datetime(2026, 1, 15, 6), 1.234], [datetime(2026, 1, 16), 2]]


def zipped(parts):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return stream.getvalue()


def parts_of(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def edited(content, old, new, part=SHEET):
    parts = parts_of(content)
    assert old in parts[part]
    return zipped(parts | {part: parts[part].replace(old, new)})


def changed(content, change):
    book, stream = openpyxl.load_workbook(io.BytesIO(content)), io.BytesIO()
    change(book)
    book.save(stream)
    return stream.getvalue()


def test_a_number_cell_has_no_doubtful_mark(tmp_path):
    case = fed(tmp_path, workbook(ROWS), 'decimal = ","')
    assert (hours(case), values(case)) == ([0, 18], [1.234, 2])


def test_a_title_with_dates_and_a_margin(tmp_path):
    title = [
        [None, "Nominations"],
        [None, "Gas day", datetime(2026, 1, 15)],
        [None, "=TODAY()"],
        [],
    ]
    assert hours(fed(tmp_path, workbook(title + [[None, *row] for row in ROWS]))) == [0, 18]


def test_sheets(tmp_path):
    book = workbook({"Cover": [["Week 3"]], "Flows": ROWS})
    assert values(fed(tmp_path, book)) == [1.234, 2]
    assert values(fed(tmp_path, book, 'sheet = "flows"')) == [1.234, 2]
    assert '"Cover" and "Flows"' in refusal(fed, tmp_path, book, 'sheet = "Flow"')
    assert 'drop "sheet"' in refusal(fed, tmp_path, counting("0 h"), 'sheet = "Flows"')
    book = workbook({"Old": [ROWS[0], ROWS[2]], "Flows": ROWS})
    hidden = edited(book, b'"1" state="visible"', b'"1" state="hidden"', "xl/workbook.xml")
    assert values(fed(tmp_path, hidden)) == [1.234, 2]


@pytest.mark.parametrize("shown_as", ["hh:mm", "[h]:mm"])
@pytest.mark.parametrize("mac", [False, True])
def test_times_that_were_filled_down_past_midnight(tmp_path, shown_as, mac):
    def format_times(book):
        book.epoch = CALENDAR_MAC_1904 if mac else book.epoch
        for cell in book.active["A"][1:]:
            cell.number_format = shown_as

    rows = [["Time", "town"], *([hour / 24 - 5e-8, hour] for hour in range(6, 30))]
    assert hours(fed(tmp_path, changed(workbook(rows), format_times), top=START)) == list(range(24))


def test_midnight_beside_a_date(tmp_path):
    rows = [["Date", "Time", "town"], [datetime(2026, 1, 15), time(23), 1], [None, timedelta(), 2]]
    assert hours(fed(tmp_path, workbook(rows))) == [0, 1]


def test_formulas_count_by_their_computed_values(tmp_path):
    book = workbook([*ROWS[:2], [ROWS[2][0], "=B2*2"]])
    assert_names(refusal(fed, tmp_path, book), "row 3", '"town"', "no computed value")
    assert values(fed(tmp_path, edited(book, b"<v />", b"<v>2.468</v>"))) == [1.234, 2.468]
    assert values(fed(tmp_path, edited(book, b'"B3"', b'"B3" t="str"'))) == [1.234]
    # Programs that cannot compute write 0, and ask Excel to do it on opening.
    zero = edited(book, b"<v />", b"<v>0</v>")
    assert "no computed value" in refusal(fed, tmp_path, zero)
    computed = edited(zero, b'fullCalcOnLoad="1"', b"", "xl/workbook.xml")
    assert values(fed(tmp_path, computed)) == [1.234, 0]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ([ROWS[1][0], "#DIV/0!"], ["row 2", "#DIV/0!", "error of a formula"]),
        (["#REF!", "#REF!"], ["row 2", "#REF!", "error of a formula"]),
        (["=A3-1", "=B3"], ["row 2", "no computed value"]),
        ([ROWS[1][0], True], ["row 2", "not a number"]),
        ([ROWS[1][0], datetime(2026, 5, 1)], ["row 2", '"town"']),
        ([46037.25, 1], ["row 2", "46037.25"]),
    ],
)
def test_faults_of_cells(tmp_path, row, words):
    assert_names(refusal(fed, tmp_path, workbook([ROWS[0], row, ROWS[2]])), "t.xlsx", *words)


def test_a_format_may_show_the_unit(tmp_path):
    def show_unit(book):
        for cell in book.active["B"][1:]:
            cell.number_format = '#,##0.0 "t/h"'

    book = changed(workbook(ROWS), show_unit)
    assert values(fed(tmp_path, book, unit=None)) == pytest.approx([1.234 / 3.6, 2 / 3.6])
    assert 'gives "t/h", but the case has unit = "kg/s"' in refusal(fed, tmp_path, book)


def test_a_stray_cell_far_away_is_refused_by_a_count(tmp_path):
    book = changed(workbook(ROWS), lambda book: book.active.cell(10**6, 16_000, 1))
    assert "cells" in refusal(fed, tmp_path, book)


def test_wrong_dimensions_do_not_cut_the_table_short(tmp_path):
    assert values(fed(tmp_path, edited(workbook(ROWS), b'"A1:B3"', b'"A1:B2"'))) == [1.234, 2]


OLE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(600)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (OLE, ["(.xls)", "save it as .xlsx"]),
        (OLE + "EncryptedPackage".encode("utf-16-le"), ["encrypted", "password"]),
        (zipped({"content.xml": ""}), [".ods", "save it as .xlsx"]),
        (zipped({"xl/workbook.bin": ""}), [".xlsb", "save it as .xlsx"]),
        (zipped({"t.csv": ""}), ["zip archive"]),
        (b"<html><table></table></html>", ["web page", "save it as .xlsx"]),
        (workbook(ROWS)[:-100], ["damaged"]),
        (edited(workbook(ROWS), b"</sheetData>", b""), ["damaged"]),
        (workbook([]), ["header"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_other_files_get_their_remedy(tmp_path, content, words):
    assert_names(refusal(fed, tmp_path, content), "t.xlsx", *words)


def test_a_workbook_that_unpacks_too_far_is_not_opened(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "CalamineWorkbook", None)
    padded = edited(workbook(ROWS), b"<sheetData>", b" " * 2**25 + b"<sheetData>")
    assert_names(refusal(fed, tmp_path, padded), "unpacks to more than", "MiB", "CSV")
    monkeypatch.setattr(reader, "MAX_SHEET_BYTES", 2**10)
    assert "unpacks to more than" in refusal(fed, tmp_path, workbook(ROWS))


PARTS = parts_of(workbook(ROWS))


@settings(SEEDED, max_examples=30)
@given(st.sampled_from([SHEET, SHEET, "xl/workbook.xml", "xl/styles.xml"]), st.data())
def test_a_damaged_workbook_is_read_or_refused(tmp_path_factory, part, data):
    words = (
        PARTS[part].replace(b'"', b'\0"\0').replace(b">", b">\0").replace(b"<", b"\0<").split(b"\0")
    )
    spot = data.draw(st.integers(0, len(words) - 1))
    words[spot] = data.draw(
        st.sampled_from([b"", b"-1", b"1e999", b"nan", b"9" * 400, b"s", b"ZZ9"])
    )
    try:
        fed(tmp_path_factory.getbasetemp(), zipped(PARTS | {part: b"".join(words)}))
    except InputError as error:
        assert str(error).replace("\n", " ").isprintable()

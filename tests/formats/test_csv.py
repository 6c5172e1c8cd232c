"""Series from CSV files, as spreadsheets save them."""

import pytest

from gasjax.formats import loads
from gasjax.formats.sheets import clock
from tests.formats.samples import BODY, HEAD
from tests.formats.sheets import ANY_GAP, fed, values
from tests.network.cases import assert_names, refusal


@pytest.fixture
def read(tmp_path):
    """Loads a case whose node "Süd" takes its demand from the table."""

    def read(table, keys="", top="", encoding="utf-8", more=""):
        (tmp_path / "t.csv").write_bytes(table.encode(encoding))
        node = f'"Süd" = {{ demand = {{ file = "t.csv", {ANY_GAP}{keys and ", " + keys} }} }}\n'
        return loads(f"{HEAD}{top}\n{BODY}{node}{more}", folder=tmp_path)

    return read


def points(case):
    series = case.nodes["Süd"].demand
    return [(time / 3600, value) for time, value in zip(series.times, series.values, strict=True)]


def timed(*times):
    return "time;Süd [kg/s]\n" + "".join(f"{time};1\n" for time in times)


PLAIN = "time [h],Süd [kg/s]\n0,1.5\n2,1200.25\n"
EXPECTED = [(0, 1.5), (2, 1200.25)]
TABLES = {
    "plain": (PLAIN, ""),
    "decimal commas": ("time [h];Süd [kg/s]\r\n0;1,5\r\n2;1.200,25\r\n", ""),
    "quoted": ('"time (h)","Süd (kg/s)"\n"0","1.5"\n"2","1,200.25"\n', ""),
    "tabs": ("hours\tsüd [kg/s]\n0\t1,5\n2\t1 200,25\n", ""),
    "stated separator": ("sep=|\ntime [min]|Süd [kg/s]\n0|1.5\n120|1200.25\n", ""),
    "title": ("Demand, week 5;;\n;;\nZeit [h];Süd [kg/s];\n0;1,5;\n;;\n2;1200,25;\n\n", ""),
    "title with a date": ("Date,31.01.2025\nRows,2\n" + PLAIN, ""),
    "margin": (",,\n,when [h],Süd [kg/s]\n,0,1.5\n,2,1200.25\n", ""),
    "row of units": ("time,Süd\nh,kg/s\n0,1.5\n2,1200.25\n", ""),
    "units in cells": ("time,Süd\n0 s,1.5 kg/s\n2 h,1200.25 kg/s\n", ""),
    "units in the case": ("t,Süd\n0,1.5\n2,1200.25\n", 'unit = "kg/s", time_unit = "h"'),
    "index column": (",time,Süd [kg/s]\n0,0 days 00:00:00,1.5\n1,0 days 02:00:00,1200.25\n", ""),
    "date and time": ("Datum;Uhrzeit;Süd [kg/s]\n31.01.25;23:00;1,5\n01.02.25;01:00;1200,25\n", ""),
    "named": ("q [kg/s],at [h]\n1.5,0\n1200.25,2\n", 'column = "q", time_column = "at"'),
    "marks in quotes": ('"hour","zone","Süd [kg/s]"\n0,"a|b;c",1.5\n2,"a|b;c",1200.25\n', ""),
    "combining accent": (PLAIN.replace("ü", "u\u0308"), ""),
    "ranges of hours": ("Hours,Süd [kg/s]\n00 - 02,1.5\n02 - 24,1200.25\n", ""),
    "totals": (PLAIN + "Total,1201.75\n\nSource: the operator\n", ""),
    "newest first": ("time [h],Süd [kg/s]\n2,1200.25\n0,1.5\n", ""),
    "serial dates": ("time;Süd [kg/s]\n45688,25;1,5\n45688,333333;1200,25\n", ""),
    "wide digits": (PLAIN.replace("1.5", "１．５"), ""),
}


@pytest.mark.parametrize("name", TABLES)
def test_layouts(read, name):
    assert points(read(*TABLES[name])) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(read, encoding):
    assert points(read(PLAIN, encoding=encoding)) == EXPECTED


def test_another_code_page_can_be_named(read):
    table = PLAIN.replace("Süd", "Łódź")
    assert (
        points(read(table, 'column = "Łódź", encoding = "cp1250"', encoding="cp1250")) == EXPECTED
    )


@pytest.mark.parametrize(
    ("first", "second", "hours"),
    [
        ("00:00", "24:00", 24),
        ("12:00 AM", "1:30 pm", 13.5),
        ("2025-01-31 23:00", "2025-02-01 01:00", 2),
        ("2025-01-31T23:00:00Z", "2025-02-01T01:00:00Z", 2),
        ("2025-10-26 02:00+02:00", "2025-10-26 02:00+01:00", 1),
        ("31.01.2025 23:00", "31.01.2025 24:00", 1),
        ("01.02.2025", "02.02.2025", 24),
        ("1/31/2025 11:00 PM", "2/1/2025 1:00 AM", 2),
        ("31/01/2025 23:00", "01/02/2025 01:00", 2),
        ("01/02/2025 06:00", "01/02/2025 08:00", 2),
        ("31-Jan-25 23:00", "01-Feb-25 01:00", 2),
        ("Jan 31, 2025 23:00", "Feb 1, 2025 01:00", 2),
    ],
)
def test_times(read, first, second, hours):
    assert points(read(timed(first, second))) == [(0, 1), (hours, 1)]


@pytest.mark.parametrize(("order", "days"), [("dmy", 31), ("mdy", 1)])
def test_an_ambiguous_date_needs_its_order(read, order, days):
    table = timed("01/01/2025", "01/02/2025")
    assert "date_order" in refusal(read, table)
    assert points(read(table, f'date_order = "{order}"'))[1][0] == 24 * days


@pytest.mark.parametrize(("mark", "value"), [(".", 1.234), (",", 1234)])
def test_an_ambiguous_number_needs_its_mark(read, mark, value):
    table = "time [h];Süd [kg/s]\n0;1.234\n"
    assert_names(refusal(read, table), "line 2", "1.234", "decimal =")
    assert points(read(table, f'decimal = "{mark}"')) == [(0, value)]


@pytest.mark.parametrize("start", ['"2025-01-31 06:00"', "2025-01-31T06:00:00"])
def test_start_is_time_zero(read, start):
    case = read(timed("2025-01-31 05:00", "2025-01-31 09:00"), top=f"start = {start}")
    assert points(case) == [(-1, 1), (3, 1)]


def test_files_that_begin_at_different_times_need_a_start(read, tmp_path):
    (tmp_path / "u.csv").write_text("time,town [kg/s]\n2025-01-31 07:00,1\n")
    more = 'town = { demand = { file = "u.csv" } }'
    assert_names(refusal(read, timed("2025-01-31 06:00"), more=more), "u.csv", "start =")


def test_an_empty_cell_is_passed_over_with_a_note(read):
    case = read(PLAIN.replace("\n2,", "\n1,\n2,"))
    assert points(case) == EXPECTED
    assert_names(case.notes[0], "t.csv", '"Süd"', "2 gaps")


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        (PLAIN.replace("1.5", "#DIV/0!"), "", ["line 2", '"Süd"', "#DIV/0!"]),
        (PLAIN.replace("1.5", "1,5"), "", ["line 2", "semicolons"]),
        (PLAIN.replace("1.5", "1e99"), "", ["nodes.Süd.demand", "sensible size"]),
        (PLAIN.replace("\n0,", "\nn/a,"), "", ["line 2", '"n/a" is not a time']),
        (PLAIN.replace("\n0,", "\n,"), "", ["line 2", "not a time"]),
        (PLAIN + "1,1\n3,1\n", "", ["line 4", "must increase"]),
        (PLAIN.replace(" [h]", ""), "", ["time_unit"]),
        (PLAIN.replace(" [kg/s]", ""), "", ['unit = "kg/s"']),
        (PLAIN.replace("kg/s", "bar"), "", ["unit of pressure"]),
        (PLAIN, 'date_order = "dmy"', ['"date_order" does not apply']),
        (PLAIN, 'day_start = "06:00"', ['"day_start" does not apply']),
        (PLAIN, 'unit = "t/h"', ['the file gives "kg/s", but the case has unit = "t/h"']),
        (PLAIN, 'column = "Sud"', ["no column", '"Süd"']),
        (PLAIN, 'colum = "Süd"', ['did you mean "column"']),
        (PLAIN, 'encoding = "klingon"', ["unknown encoding"]),
        ("time [h],Süd [kg/s],Süd [t/h]\n0,1,2\n", "", ["2 columns"]),
        ("0,1\n2,3\n4,5\n", "", ["header"]),
        ("", "", ["header"]),
        (timed("43200", "46800"), "", ["time_unit"]),
        (timed("2025-02-28", "2025-02-30"), "", ["line 3", "no date"]),
        (timed("2025-02-01 00:00Z", "2025-02-01 01:00"), "", ["time zone"]),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_faults(read, table, keys, words):
    assert_names(refusal(read, table, keys), *words)


def test_a_long_file_reads_as_a_short_one(tmp_path):
    rows = [f"{hour},007,{'n/a' if hour == 250 else hour / 8}" for hour in range(300)]
    body = BODY.replace("town", "007")
    case = fed(tmp_path, "\n".join(["time [h],node,value", *rows, "Total,,1"]), body=body)
    assert values(case, "007") == [hour / 8 for hour in range(300) if hour != 250]
    rows[270] += "x"
    table = "\n".join(["time [h],node,value", *rows])
    assert "line 272" in refusal(fed, tmp_path, table, body=body)


def test_a_series_has_a_largest_size(read, monkeypatch):
    monkeypatch.setattr(clock, "MAX_SERIES_POINTS", 1)
    assert "1 rows in a series" in refusal(read, PLAIN)


def test_a_column_can_hold_any_series(read):
    table = "time [h],Süd [Nm³/h],gate,cs,y [kg/s]\n0,3600,open,1.1,0\n24,7200,FALSE,1.2,3\n"
    more = """
        [valves]
        gate = { from = "town", to = "a", open = { file = "t.csv" } }
        [compressors]
        cs = { from = "town", to = "b", ratio = { file = "t.csv" } }
        [[uncertain]]
        name = "y"
        nodes = ["town"]
        demand = { file = "t.csv" }
    """
    case = read(table, more=more)
    assert case.nodes["Süd"].demand.values == pytest.approx((0.8, 1.6))
    assert case.valves["gate"].open.values == (True, False)
    assert case.compressors["cs"].ratio.values == (1.1, 1.2)
    assert case.inputs[0].series.values == (0, 3)


def test_one_table_feeds_many_nodes(tmp_path):
    text = HEAD + BODY + '[[csv]]\nfile = "t.csv"\nquantity = "demand"\nunit = "kg/s"\n'
    (tmp_path / "t.csv").write_text("hour,Süd,town\n0,1,2\n24,3,4\n", "utf-8")
    nodes = loads(text, folder=tmp_path).nodes
    assert (nodes["Süd"].demand.values, nodes["town"].demand.values) == ((1, 3), (2, 4))
    assert loads(text + 'columns = ["town"]', folder=tmp_path).nodes["Süd"].demand is None
    (tmp_path / "t.csv").write_text("hour,well\n0,2\n")
    assert_names(refusal(loads, text, folder=tmp_path), "nodes.well", "pressure already")

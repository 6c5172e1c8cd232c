"""Words that bear on a number are understood, or refused with a key that settles them."""

import io
import re

import numpy as np
import openpyxl
import pytest

from gasjax.formats import loads
from gasjax.report import describe
from tests.formats.samples import BODY, HEAD
from tests.formats.sheets import HOUR, START, fed, hours, saved, single, values, workbook
from tests.network.cases import assert_names, refusal

NM3_H = 0.8 / HOUR  # [kg/s]
PLACES = ["{}\nTime;town", "Flows in {}\nTime;town", "Time;town [{}]", "Time;town\n;[{}]"]


def flow(folder, head, unit=None, keys=""):
    """That of a cell which says 2, in Nm3/h."""
    return values(fed(folder, f"{head}\n0 h;2\n1 h;2\n", keys, unit=unit))[0] / NM3_H


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("text", "factor"),
    [
        ("Tsd. Nm³/h", 1e3),
        ("thousands of Nm3/h", 1e3),
        ("milliers de Nm3/h", 1e3),
        ("1.000 Nm3/h", 1e3),
        ("Nm3/h (000s)", 1e3),
        ("Nm3/h x 1000", 1e3),
        ("Millionen Nm3/h", 1e6),
        ("10⁶ Nm3/h", 1e6),
    ],
)
def test_a_multiple_counts(tmp_path, place, text, factor):
    assert flow(tmp_path, place.format(text)) == pytest.approx(2 * factor)
    assert "keep one unit" in refusal(flow, tmp_path, place.format(text), "Nm3/h")


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("text", ["tys. Nm3/h", "Nm3/h (tusen)", "тыс. Nm3/h", "Nm3/h, E+03"])
@pytest.mark.parametrize("unit", [None, "Nm3/h"])
def test_another_multiple_needs_its_scale(tmp_path, place, text, unit):
    assert_names(refusal(flow, tmp_path, place.format(text), unit), "scale = 1000", "scale = 1 ")
    assert flow(tmp_path, place.format(text), unit, "scale = 1000") == pytest.approx(2000)
    assert flow(tmp_path, place.format(text), unit, "scale = 1") == pytest.approx(2)


MULTIPLES = """Wszystkie dane w tysiącach|Hodnoty v tisících|Valori in migliaia|Cifras en miles
Luvut tuhansina|Ezer köbméter|Değerler bin olarak|Valores em milhões|Данные в тысячах|σε χιλιάδες
单位:万|بالآلاف|Figures in lakhs|in Mrd.|Values in k|Flows (MM)|in TNm³/h|in 100 Nm3/h|Factor 1,000
x10|In 1000s|10^9|Angaben in 10³"""
HARMLESS = """Milford Haven to Milano|Billing report by A. Miller|Printed 10.10.2026 10:00|Отчёт
Capacity 120,000|Times as DD/MM/YYYY HH:MM|K 12 line, 2026-10-01"""


@pytest.mark.parametrize("title", re.split(r"[|\n]", MULTIPLES))
def test_a_multiple_is_found_apart_from_the_unit(tmp_path, title):
    assert "could multiply" in refusal(flow, tmp_path, f"{title}\nTime;town [Nm3/h]", "Nm3/h")


@pytest.mark.parametrize("title", re.split(r"[|\n]", HARMLESS))
def test_other_titles_pass(tmp_path, title):
    assert flow(tmp_path, f"{title}\nTime;town [Nm3/h]") == pytest.approx(2)


@pytest.mark.parametrize("heading", ["town [k]", "town (TNm3/h)", "town [tys.]", "Multiplier;town"])
def test_the_cases_unit_does_not_hide_a_multiple(tmp_path, heading):
    table = f"Time;{heading}\n0 h{';2' * (1 + heading.count(';'))}\n"
    assert "could multiply" in refusal(single, tmp_path, table)


@pytest.mark.parametrize("head", ["Time (values in lakhs);town", "Time;town\n(thousands);"])
def test_a_multiple_may_stand_above_the_times(tmp_path, head):
    assert "could multiply" in refusal(flow, tmp_path, head, "Nm3/h")


def test_a_multiple_in_a_title_that_has_the_plain_unit_too(tmp_path):
    for head in ("in Tsd. Nm3/h\n;Nm3/h\nTime;town", "Tsd. Nm3/h, or Nm3/h\nTime;town [Nm3/h]"):
        assert "keep one unit" in refusal(flow, tmp_path, head)


def test_a_multiple_in_the_heading_that_a_case_names(tmp_path):
    table, key = "Time,Volume in lakh\n0 h,2\n", 'column = "Volume in lakh"'
    assert '"lakh"' in refusal(single, tmp_path, table, key)
    assert values(single(tmp_path, table, f"{key}, scale = 10")) == [20]


@pytest.mark.parametrize("place", PLACES)
def test_an_unknown_word_beside_a_unit_could_change_it(tmp_path, place):
    head = place.format("Nm3/h feucht")
    assert_names(refusal(flow, tmp_path, head), "feucht", 'unit = "Nm3/h"')
    assert flow(tmp_path, head, "Nm3/h") == pytest.approx(2)


def test_a_row_of_units_and_a_remark_count_beside_a_heading(tmp_path):
    assert flow(tmp_path, "Time;town [Nm3/h]\n;(x1000)") == pytest.approx(2000)
    assert "keep one unit" in refusal(flow, tmp_path, "Time;town [Nm3/h]\n;kWh/h")
    table = "Time;town [Nm3/h]\n0 h;2\n1 h;2\nAll figures in thousands\n"
    assert "scale = 1000" in refusal(fed, tmp_path, table, unit=None)


def test_a_multiple_counts_once(tmp_path):
    apart = "All figures in thousands\nTime;town [Nm3/h]"
    assert_names(refusal(flow, tmp_path, apart), '"thousands"', "scale = 1000")
    assert flow(tmp_path, apart, keys="scale = 1000") == pytest.approx(2000)
    joined = "Mengen in Tsd. Nm³/h\nTime;town"
    assert flow(tmp_path, joined, "kNm3/h") == pytest.approx(2000)
    assert "already" in refusal(flow, tmp_path, joined, keys="scale = 1000")


def test_an_id_may_change_its_capitals_from_row_to_row(tmp_path):
    table = "Time,node,value\n0 h,TOWN,1\n1 h,town,2\n2 h,Town,3\n"
    assert values(fed(tmp_path, table)) == values(single(tmp_path, table)) == [1, 2, 3]
    assert "2 columns" in refusal(fed, tmp_path, "Time,town,TOWN\n0 h,1,2\n")


@pytest.mark.parametrize("table", ["Time,town,TOWN\n0 h,1,2", "t,id,q\n0 h,town,1\n0 h,TOWN,2"])
def test_two_nodes_may_differ_in_their_capitals(tmp_path, table):
    case = fed(tmp_path, table, body=BODY.replace("Süd", "TOWN"))
    assert values(case) + values(case, "TOWN") == [1, 2]


def graded(quality, heading="Quality"):
    return f"Time,town,{heading}\n0 h,1,Good\n1 h,2,{quality}\n2 h,3,Good\n"


@pytest.mark.parametrize("heading", ["Quality", "Jakość"])
@pytest.mark.parametrize("quality", ["Comm Failure", "I/O Timeout", "gestört", "Not Connected"])
def test_a_bad_quality_is_a_gap(tmp_path, heading, quality):
    assert values(fed(tmp_path, graded(quality, heading))) == [1, 3]


@pytest.mark.parametrize("quality", ["awaria", "Not good", "No error", "24"])
def test_an_unknown_quality_is_refused(tmp_path, quality):
    good, bad = (f'{key} = ["{quality}"]' for key in ("good", "missing"))
    assert_names(refusal(fed, tmp_path, graded(quality), "missing = [-999]"), good, bad)
    assert values(fed(tmp_path, graded(quality), good)) == [1, 2, 3]
    assert values(fed(tmp_path, graded(quality), bad)) == [1, 3]


def test_qualities_after_all_values_are_for_all(tmp_path):
    table = "Time,town,Süd,Status,Kind\n0 h,1,1,OK,Actual\n1 h,2,2,Bad,Actual\n2 h,3,3,OK,Actual\n"
    assert values(fed(tmp_path, table)) == [1, 3]
    assert 'drop "good"' in refusal(fed, tmp_path, "Time,town\n0 h,1\n", 'good = ["A"]')


def priced(folder, table, keys=""):
    station = '[compressors]\ncs = { from = "town", to = "far", ratio = 1.1 }\n'
    objective = f'[objective.price]\nfile = "{saved(folder, table)}"\n{keys}'
    return loads(f'format = 1\nhorizon = "2 h"\n{START}{BODY}{station}{objective}', folder=folder)


def test_a_column_of_prices_is_named_unless_it_is_alone(tmp_path):
    table = "Date;Heure;Prix (ct/kWh)\n15/01/2026;06:00;8,5\n15/01/2026;07:00;4,5\n"
    assert priced(tmp_path, table).objective.price.at(HOUR / 2) == pytest.approx(65)
    table = table.replace(")\n", ");Volume\n").replace("5\n", "5;7\n")
    assert_names(refusal(priced, tmp_path, table), '"column"', '"Prix"')
    price = priced(tmp_path, table, 'column = "Prix"').objective.price
    assert price.at(HOUR / 2) == pytest.approx(65)


def spans(head):
    rows = (f"15-01-2026;{hour:02}:00;{hour + 1:02}:00;{hour}\n" for hour in (6, 7, 8))
    return f"{head};town\n" + "".join(rows)


def test_from_and_to_in_any_language(tmp_path):
    dutch = fed(tmp_path, spans("Datum;Van;Tot"), top=START)
    assert 'end_column = "Do"' in refusal(fed, tmp_path, spans("Data;Od;Do"), top=START)
    for case in (dutch, fed(tmp_path, spans("Data;Od;Do"), 'end_column = "Do"', START)):
        assert (hours(case), case.nodes["town"].demand.steps) == ([0, 1, 2], True)


def day(head, form):
    return f"{head};town\n" + "".join(f"15/01/2026;{form.format(k)};{k}5\n" for k in range(1, 25))


def test_hours_in_any_language(tmp_path):
    keys = 'time_column = "Godzina"', 'time_unit = "h"'
    assert_names(
        refusal(fed, tmp_path, day("Data;Godzina", "{}"), top=START), "time_column", keys[1]
    )
    for head, own in (("Fecha;Hora", ""), ("Data;Godzina", "\n".join(keys))):
        assert hours(fed(tmp_path, day(head, "{}"), own, START)) == list(range(-6, 18))
    assert hours(fed(tmp_path, day("Date;Heure", "{:02}h00"), top=START)) == list(range(-5, 19))


def test_times_of_day_that_cannot_be_read_are_named(tmp_path):
    table, key = day("Dag;Klok", "{}u00"), 'time_column = "Klok"'
    assert "time_column" in refusal(fed, tmp_path, table, top=START)
    assert_names(refusal(fed, tmp_path, table, key, START), '"1u00" is not a time')


DATA = [["0 h", 55, 36, 52, 72], ["1 h", 54, 72, 51, 108]]
LABELS, UNITS = ["Pressure", "Flow"] * 2, ["barg", "t/h"] * 2


@pytest.mark.parametrize(
    "head",
    [
        [["Time", "town", None, "Süd"], [None, *LABELS], [None, *UNITS]],
        [["Time", "town", "town", "Süd", "Süd"], [None, *UNITS]],
        [[None, "town", None, "Süd"], ["Time", *LABELS], [None, *UNITS]],
        [["Time", "town", None, "Süd"], ["Time", *["p [barg]", "q [t/h]"] * 2]],
    ],
)
def test_of_two_rows_of_headings_the_unit_chooses(tmp_path, head):
    book, stream = openpyxl.load_workbook(io.BytesIO(workbook(head + DATA))), io.BytesIO()
    book.active.merge_cells("B1:C1")
    book.save(stream)
    case = fed(tmp_path, stream.getvalue(), unit=None)
    assert np.r_[values(case), values(case, "Süd")] == pytest.approx([10, 20, 20, 30])


def test_two_flows_under_one_name(tmp_path):
    table = "Time,town,,\n,Nominated,Actual,Status\n0 h,1,2,OK\n1 h,1,0,Bad\n2 h,3,4,OK\n"
    assert 'has 2 columns "town"' in refusal(fed, tmp_path, table)
    renamed = table.replace("town,,", "plan,town,")
    assert values(fed(tmp_path, renamed, 'columns = ["town"]')) == [2, 4]


def test_check_shows_a_pressure_in_the_unit_of_its_sheet(tmp_path):
    name = saved(tmp_path, "Time,town [barg]\n0 h,60\n24 h,62.4\n")
    town = f'town = {{ height = "400 m", pressure.file = "{name}" }}'
    case = loads(HEAD + BODY + town, folder=tmp_path)
    assert "60 to 62.4 barg" in str(describe.description(case))

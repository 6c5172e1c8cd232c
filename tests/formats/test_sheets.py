"""The layouts in which operators keep their data, and the notes on it."""

from datetime import datetime, time, timedelta

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gasjax.formats import dumps, loads
from gasjax.formats.sheets import grids
from gasjax.network.case import spellings_of
from gasjax.schema import sizes, units
from tests.formats.samples import BODY, HEAD, ON_GASLIB
from tests.formats.sheets import (
    BERLIN,
    ENERGY,
    as_csv,
    counting,
    fed,
    hours,
    note,
    single,
    values,
    workbook,
)
from tests.network.cases import SEEDED, assert_names, refusal

NODES = "Süd", "town"
MORNING = datetime(2026, 1, 15, 6)
LONG = "time,node,value\n0 h,Süd,1\n0 h,town,2\n12 h,Süd,3\n12 h,town,4\n"


def forms(demands, step):
    """One table of demands by time and node, as each kind of sheet. Some imply steps."""
    stamps = [MORNING + k * step for k in range(len(demands) + 1)]
    rows = list(zip(stamps, stamps[1:], demands, strict=False))

    def wide(header, when):
        return [[*header, *NODES], *([*when(a, b), *row] for a, b, row in rows)]

    def long(header, when):
        readings = (
            [*when(a, b), *pair] for a, b, row in rows for pair in zip(NODES, row, strict=True)
        )
        return [[*header, "node", "value"], *readings]

    def commas(table):
        cells = (
            [str(c).replace(".", ",") if type(c) is float else c for c in row] for row in table
        )
        return as_csv(cells, ";")

    plain, by_row = wide(["Time"], lambda a, b: [a]), long(["time"], lambda a, b: [a])
    clock = wide(["Time"], lambda a, b: [f"{a:%H:%M}"])
    return {
        "timestamps": as_csv(plain),
        "decimal commas": commas(plain),
        "durations": as_csv(wide(["Time"], lambda a, b: [a - MORNING])),
        "clock": as_csv(clock),
        "gas day": commas(wide(["Gas day", "Time"], lambda a, b: ["15.01.2026", f"{a:%H:%M}"])),
        "long": as_csv(by_row),
        "long by node": as_csv([by_row[0], *sorted(by_row[1:], key=lambda row: row[1])]),
        "long, latest first": as_csv(
            [by_row[0], *(r for n in NODES for r in by_row[:0:-1] if r[1] == n)]
        ),
        "long on the clock": commas(long(["time"], lambda a, b: [f"{a:%H:%M}"])),
        "workbook": workbook([["Demands"], [], *plain]),
        "workbook of times": workbook(wide(["Time"], lambda a, b: [a.time()])),
        "workbook of durations": workbook(wide(["Time"], lambda a, b: [a - MORNING])),
        "workbook of dates": workbook(wide(["Date", "Time"], lambda a, b: [a.date(), a.time()])),
        "long workbook": workbook(by_row),
        "from, to": as_csv(wide(["From", "To"], lambda a, b: [a, b])),
        "from, to on the clock": commas(
            wide(["Gastag", "von", "bis"], lambda a, b: ["15.01.2026", a.time(), b.time()])
        ),
        "from, to in one cell": as_csv(wide(["Hour"], lambda a, b: [f"{a:%H:%M}-{b:%H:%M}"])),
        "from, to in a long table": as_csv(long(["Valid from", "Valid to"], lambda a, b: [a, b])),
        "from, to in a workbook": workbook(wide(["From", "To"], lambda a, b: [a, b])),
    }


def typed(demands, step, unit):
    def series(column):
        points = [
            [f"{k * step.seconds} s", f"{row[column]} {unit}"] for k, row in enumerate(demands)
        ]
        return {"demand": {"steps": points}}

    return loads(HEAD + ENERGY).replace(nodes={id: series(k) for k, id in enumerate(NODES)})


DAY = [(1000.0 + 100 * hour, 500.5 + hour) for hour in range(24)]
FORMS = forms(DAY, timedelta(hours=1))


@pytest.mark.parametrize("form", FORMS)
def test_a_day_of_demands_is_the_same_case_in_every_form(tmp_path, form):
    case = fed(tmp_path, FORMS[form], unit="kWh/h", body=ENERGY, horizon="24 h")
    assert case == typed(DAY, timedelta(hours=1), "kWh/h")
    assert (spellings_of(case)["flow"], case.notes) == ("kWh/h", ())
    assert loads(dumps(case)) == case
    alone = single(tmp_path, FORMS[form], "" if "from" in form else 'interpolation = "step"')
    assert alone.nodes["town"] == typed(DAY, timedelta(hours=1), "kg/s").nodes["town"]


def test_and_as_a_data_frame():
    index = pd.date_range(MORNING, periods=24, freq="h")
    frame = pd.DataFrame(DAY, index, [f"{id} [kWh/h]" for id in NODES])
    case = loads(HEAD + ENERGY).replace(demand={"steps": frame})
    assert case == typed(DAY, timedelta(hours=1), "kWh/h")
    assert (spellings_of(case)["flow"], case.notes) == ("kWh/h", ())


FLOWS = st.integers(1, 10**8).map(lambda number: number / 100 + 0.125)


@settings(SEEDED, max_examples=20)
@given(
    st.dictionaries(st.tuples(st.integers(0, 50), st.sampled_from(NODES)), FLOWS, min_size=1),
    st.randoms(use_true_random=True),
)
def test_readings_may_come_in_any_order_and_at_their_own_times(tmp_path_factory, readings, random):
    rows = [[id, MORNING + timedelta(hours=hour), v] for (hour, id), v in readings.items()]
    random.shuffle(rows)
    case = fed(tmp_path_factory.getbasetemp(), as_csv([["node", "time", "value"], *rows]))
    first = min(readings)[0]
    for node in {id for _, id in readings}:
        own = sorted((hour - first, v) for (hour, id), v in readings.items() if id == node)
        assert list(zip(hours(case, node), values(case, node), strict=True)) == own


@pytest.mark.parametrize("unit", ["Nm3/h", "t/d", "MMSCFD"])
def test_the_arithmetic_of_a_cell(tmp_path, unit):
    """Stored sweeps know their case by its exact numbers."""
    case = fed(tmp_path, "time,town\n0 h,1234.5678\n1 h,0.1\n", unit=unit)
    factor, density = float(units.FLOW.units[unit].factor), 1.0 if unit == "t/d" else 0.8
    assert values(case) == [1234.5678 * factor * density, 0.1 * factor * density]


@pytest.mark.parametrize(("unit", "flow"), [("kWh/h", 0.8 / 36000), ("MMcf/d", 0.24808)])
def test_units_of_the_trade(tmp_path, unit, flow):
    case = fed(tmp_path, "Time,town\n0 h,1\n", unit=unit, body=ENERGY)
    assert values(case) == pytest.approx([flow], rel=1e-4)


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        (LONG.replace("node,value", "Abnehmer,Bezug"), ""),
        (LONG.replace("\n", ",ok\n").replace("value,ok", "value,status"), ""),
        (LONG.replace("\n", ",kg/s\n").replace("value,kg/s", "flow,unit"), ""),
        (LONG.replace("\n", ",9\n").replace("value,9", "demand,pressure"), ""),
        (LONG.replace("\n", ",9\n").replace("value,9", "q,p"), 'value_column = "q"'),
        (LONG.replace("\n", ",x\n").replace("node,value,x", "a,b,c"), 'node_column = "a"'),
    ],
)
def test_one_row_per_reading(tmp_path, table, keys):
    assert values(fed(tmp_path, table, keys), "Süd") == [1, 3]
    assert values(single(tmp_path, table, keys)) == [2, 4]
    assert values(single(tmp_path, table, ", ".join(filter(None, [keys, 'column = "Süd"'])))) == [
        1,
        3,
    ]
    assert fed(tmp_path, table, keys + '\ncolumns = ["town"]').nodes["Süd"].demand is None


def test_ids_may_be_numbers(tmp_path):
    rows = [["time [h]", "node", "value"], [0, 7, 1], [0, 8, 2], [1, 7, 3], [1, 8, 4]]
    body = BODY.replace("Süd", "7").replace("town", "8")
    for content in (as_csv(rows), workbook(rows)):
        assert values(fed(tmp_path, content, body=body), "8") == [2, 4]


def test_readings_through_the_repeated_hour(tmp_path):
    rows = [f"25.10.2026 0{h}:00,{id},{k}\n" for k, h in enumerate((1, 2, 2, 3)) for id in NODES]
    for ordered in (rows, rows[::-1], rows[::2] + rows[1::2]):
        case = fed(tmp_path, "time,node,value\n" + "".join(ordered), top=BERLIN)
        assert hours(case) == values(case) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (LONG + "12 h,town,5\n", ["line 6", "line 5", "repeat"]),
        (LONG.replace("12 h,town", "12 h,"), ["line 5", "no id"]),
        (LONG.replace("town", "towm"), ['"towm"', 'mean "town"']),
        (LONG.replace("4", "4o"), ["line 5", '"value"']),
        (LONG.replace("\n", ",9\n").replace("value,9", "q,p"), ['"q" and "p"', "value_column"]),
        (LONG.replace("\n", ",bar\n").replace("value,bar", "value,unit"), ["unit of pressure"]),
        ("time,node,tag,c\n0 h,u,x,1\n0 h,v,y,1\n", ['"node" and "tag"', "node_column"]),
        ("Time,Local time,town\n06:00,07:00,1\n", ['"Time" and "Local time"', "time_column"]),
        ("Time,town,Quality\n0 h,1,192\n1 h,0,24\n", ['"24"', "good =", "missing ="]),
        ("Time,town\n0 h,30\n1 h,99999\n2 h,31\n", ["line 3", "missing = [99999]"]),
        ("Time,town\n0 h,30\n1 h,Offline\n", ["line 3", '"Offline"', "missing ="]),
        ("Time,town [t/h]\n0 h,30 kg/s\n", ['"kg/s"', '"t/h"', "keep one unit"]),
        ("Time,town [t]\n0 h,1\n1 h,2\n5 h,2\n", ["amount", "how long"]),
        ("Date,Hour,town\n2026-01-15,7,1\n2026-01-15,8,1\n", ["stamps ="]),
        ("From,To,town\n06:00,08:00,1\n07:00,09:00,2\n", ["line 2", "overlaps"]),
        ("From,To,town\n0 h,1 h,1\n1 h,0 h,2\n", ["line 3", "ends before it begins"]),
        ("From,To,town\n06:00,soon,1\n07:00,08:00,2\n", ["line 2", "soon"]),
        ("Time,town,Süd\n0 h,1,x\n1 h,2,y\n", ["line 2", '"Süd"', "not a number"]),
        ("Time,town,east\n0 h,1,1O\n1 h,2,3\n2 h,2,3\n", ['"east" is no node']),
        ("Time,remark\n0 h,cold\n", ["no numbers"]),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_faults(tmp_path, table, words):
    assert_names(refusal(fed, tmp_path, table), *words)


def test_a_gap_between_rows_is_named(tmp_path):
    table = counting("06:00,06:59", "07:00,08:00", "09:00,06:00", header="From,To")
    case = fed(tmp_path, table, horizon="24 h")
    assert (hours(case), case.nodes["town"].demand.steps) == ([0, 1, 3], True)
    note(case, "lack 1 h from 2 h on", "bridged")
    assert "max_gap" in refusal(fed, tmp_path, table, 'max_gap = "0 s"', horizon="24 h")


def test_only_gaps_within_the_horizon_count(tmp_path):
    case = fed(tmp_path, counting(*(f"{hour} h" for hour in (0, 1, 2, 3, 9))), horizon="4 h")
    assert not case.notes
    assert "lack 5 h from 4 h on" in refusal(case.replace, horizon="9 h")


def test_a_few_points_at_will_have_no_gaps(tmp_path):
    assert not fed(tmp_path, counting("0 h", "6 h", "7 h", "24 h"), horizon="24 h").notes


@pytest.mark.parametrize(
    ("table", "keys", "flows"),
    [
        ("Time,town,Quality\n0 h,1,192\n1 h,0,24\n2 h,3,192\n", 'missing = ["24"]', [1, 3]),
        ("Time,town,Questionable\n0 h,1,False\n1 h,0,True\n2 h,3,False\n", "", [1, 3]),
        ("Time,town\n0 h,1\n1 h,Offline\n2 h,3\n", 'missing = ["offline"]', [1, 3]),
        ("Time,town\n0 h,1\n1 h,n/a\n2 h,3\n", "", [1, 3]),
        ("Time,town\n0 h,1\n1 h,9999\n", "missing = []", [1, 9999]),
        ("Time,town\n0 h,-990\n1 h,-999\n", "scale = -1", [990, 999]),
        ("Time,town\n0 h,-1\n1 h,-2\n", "scale = 1", [-1, -2]),
        ("Time,Kind,town\n0 h,plan,1\n0 h,actual,2\n", 'where.kind = "Actual"', [2]),
    ],
)
def test_keys_that_settle_a_sheet(tmp_path, table, keys, flows):
    assert values(fed(tmp_path, table, keys)) == flows


@pytest.mark.parametrize(
    ("heading", "flow"),
    [
        ("town [t]", 2 / 3.6),
        ("town t/h", 1 / 3.6),
        ("TOWN in t/h", 1 / 3.6),
        ("town (t per hour)", 1 / 3.6),
        ("town [thousand t/d]", 1e3 / 86.4),
    ],
)
def test_units_of_headings(tmp_path, heading, flow):
    case = fed(tmp_path, f"Time,{heading}\n00:00,1\n00:30,1\n", unit=None)
    assert values(case) == pytest.approx([flow] * 2)


@pytest.mark.parametrize(
    "rows",
    [
        ("29.03.2026,00:00,01:00", "29.03.2026,01:00,02:00", "29.03.2026,03:00,04:00"),
        ("29.03.2026,00:00,01:00", "29.03.2026,01:00,03:00", "29.03.2026,03:00,04:00"),
        ("25.10.2026,01:00,02:00", "25.10.2026,02:00,02:00", "25.10.2026,02:00,03:00"),
        ("25.10.2026,01:00,02:00", "25.10.2026,02:00,03:00", "25.10.2026,02:00,03:00"),
    ],
)
def test_rows_meet_when_the_clocks_change(tmp_path, rows):
    case = fed(tmp_path, counting(*rows, header="Date,From,To"), top=BERLIN, horizon="3 h")
    assert hours(case) == [0, 1, 2]
    assert not case.notes


@pytest.mark.parametrize("ends", [(15, 17, 18), (16, 18, 19)])
def test_whole_days_may_include_their_last(tmp_path, ends):
    rows = (f"2026-01-{a},2026-01-{b}" for a, b in zip((15, 16, 18), ends, strict=True))
    case = fed(tmp_path, counting(*rows, header="From,To"), horizon="4 d")
    assert (hours(case), case.notes) == ([0, 24, 72], ())


def test_nodes_may_be_called_as_such_columns_are(tmp_path):
    body = BODY.replace("Süd", "start").replace("town", "end")
    assert values(fed(tmp_path, "time,start,end\n0 h,1,2\n", body=body), "end") == [2]
    body = BODY.replace("Süd", "station").replace("town", "demand")
    assert values(fed(tmp_path, "time,station,demand\n0 h,1,2\n", body=body), "station") == [1]


@pytest.mark.parametrize("save", [as_csv, workbook])
def test_remarks_are_passed_over(tmp_path, save):
    rows = [["Time", "Shift", "town", "Comment", "Spare"], ["0 h", "early", 1, "2 units off"]]
    case = fed(tmp_path, save([*rows, ["12 h", "late", 2, 3]]))
    assert values(case) == [1, 2]


def test_remarks_without_a_heading(tmp_path):
    assert values(fed(tmp_path, "Time;town\n0 h;1;cold\n")) == [1]


def test_words_under_a_node_of_the_network_are_no_remarks(folder):
    (folder / "t.csv").write_text("time,a,b\n0 h,1,shut\n")
    table = '[[csv]]\nfile = "t.csv"\nquantity = "demand"\nunit = "kg/s"'
    assert_names(refusal(loads, ON_GASLIB + table, folder=folder), '"b"', '"shut"')


def test_the_data_have_to_cover_the_horizon(tmp_path):
    case = fed(tmp_path, counting("15.01.2026 06:00", "15.01.2026 07:00"), horizon="2 h")
    assert not case.notes
    assert_names(refusal(case.replace, horizon="24 h"), "t.csv", "23 h at the end", "max_gap")
    assert_names(refusal(case.replace, start="2026-01-16 06:00"), "at the end", '"start"')
    assert "2 h at the beginning" in refusal(case.replace, start="2026-01-15 04:00")


def test_two_durations_are_a_ramp(tmp_path):
    note(fed(tmp_path, counting("2 h", "3 h"), horizon="24 h"), "21 h at the end", "bridged")
    assert "max_gap" in refusal(fed, tmp_path, counting("0 h", "1 h", "2 h"), horizon="24 h")


def test_steps_that_look_like_ends_of_hours(tmp_path):
    table, keys = counting("01:00", "02:00", "03:00"), 'interpolation = "step"\n'
    assert 'stamps = "end"' in refusal(fed, tmp_path, table, keys, horizon="3 h")
    assert hours(fed(tmp_path, table, keys + 'stamps = "end"', horizon="3 h")) == [0, 1, 2]
    assert hours(fed(tmp_path, table, keys + 'stamps = "start"', horizon="3 h")) == [1, 2, 3]


def test_some_demands_may_be_negative(tmp_path):
    table = "Time,Süd,town\n0 h,1000,-500\n12 h,0,-550\n"
    assert values(fed(tmp_path, table)) == [-500, -550]


@pytest.mark.parametrize(
    ("title", "other"),
    [
        ("All values in kWh/h", "kWh/h"),
        ("# Nominations (MWh)", "MWh"),
        ("Unit,1000 m³/h", "1000 m3/h"),
        ("Flows in t/h", "t/h"),
        ("All values in m³ per hour", None),
        ("In Nm³/h and not in kWh/h", None),
        ("Plant W of 400 MW at 11.2 kWh/Nm3 and 50 bar", None),
    ],
)
def test_a_title_may_not_name_another_unit(tmp_path, title, other):
    table = f"{title}\n{counting('0 h', '12 h')}"
    if other:
        assert_names(refusal(fed, tmp_path, table, unit="Nm3/h"), "title", other, '"Nm3/h"')
    else:
        assert values(fed(tmp_path, table, unit="Nm3/h")) == pytest.approx([0, 0.8 / 3600])


def test_the_limits_admit_a_year_of_hours_for_500_nodes_in_any_form():
    readings = 8784 * 500
    row = "2026-01-15T06:00:00+01:00;" * 2 + "a_rather_long_node_id;12345.678901234567;kWh/h;ok\r\n"
    grids._check_size(readings + 1, row.count(";") + 1)
    cell = '<c r="SF8784" s="12" t="n"><v>12345.678901234567</v></c>'
    assert readings <= sizes.MAX_TABLE_POINTS
    assert readings * max(len(row), len(cell)) <= sizes.MAX_SHEET_BYTES


def test_a_valve_takes_its_states_from_a_workbook(tmp_path):
    rows = [["Time", "gate", "town"], [time(0), True, 1], [time(2), 0, 1], [time(12), "open", 1]]
    valve = '[valves]\ngate = { from = "town", to = "a", open = { file = "t.xlsx" } }\n'
    case = fed(tmp_path, workbook(rows), 'columns = ["town"]', body=BODY + valve)
    assert case.valves["gate"].open.values == (True, False, True)


def test_the_energy_of_a_large_city_is_no_absurd_flow(tmp_path):
    case = fed(tmp_path, "Time,town\n0 h,4500000\n", unit="kWh/h", body=ENERGY)
    assert values(case) == pytest.approx([100])  # 450,000 Nm³/h at 0.8 kg/m³
    assert "at most" in refusal(fed, tmp_path, "Time,town\n0 h,1e13\n", unit="kWh/h", body=ENERGY)

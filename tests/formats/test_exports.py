"""The exports that operators have: each is read right, or refused with a key that settles it."""

from pathlib import Path

import numpy as np
import pytest

from gasjax.formats import dumps, loads
from gasjax.report import describe
from tests.formats.samples import BODY
from tests.formats.sheets import BERLIN, ENERGY, HOUR, START, fed, hours, note, values, workbook
from tests.network.cases import assert_names, refusal

FOLDER = Path(__file__).parent / "exports"
PER_MW = 1e6 / 4.5e7  # [kg/s], at 10 kWh/Nm3 and 0.8 kg/Nm3
STEPS = 'interpolation = "step"'


def export(name, horizon, keys="", top="", single=False):
    """The demand of "town", through [[csv]] or as its own series."""
    head = f'format = 1\nhorizon = "{horizon} h"\n{top}\n{ENERGY}'
    table = "[nodes.town.demand]" if single else '[[csv]]\nquantity = "demand"'
    return loads(f'{head}{table}\nfile = "{name}"\n{keys}', folder=FOLDER)


def tonnes(case):
    (sheet,) = describe.facts(case)["sheets"]
    return sheet["total_kg"] / 1000


@pytest.mark.parametrize(
    ("name", "horizon", "keys", "top", "times", "flows", "steps"),
    [
        ("entsog_export.csv", 72, "", "", [0, 24, 48], PER_MW * np.r_[1e3, 2e3, 3e3], True),
        ("from_to.csv", 24, "", "", [0, 2, 16], [10, 40, 10], True),
        (
            "gasday_dates.csv",
            72,
            "",
            'start = "2026-01-14 06:00"',
            [0, 24, 48],
            PER_MW * np.r_[100, 200, 300],
            True,
        ),
        ("newest_first.csv", 72, "", "", [0, 24, 48], PER_MW * np.r_[100, 200, 300], True),
        ("header_case.csv", 24, "", "", [0, 24], [30, 30], False),
        ("historian_bad_status.csv", 2, 'unit = "kg/s"', "", [0, 2], [10, 12], False),
        ("meter_amounts.csv", 2, "", "", [0, 1], np.r_[50000, 52000] * 0.8 / HOUR, True),
        ("merged_value.xlsx", 2, "", START + BERLIN, [0, 1, 2], [10, 10, 30], False),
        ("strict.xlsx", 2, "", START + BERLIN, [0, 1, 2], [10, 20, 30], False),
    ],
)
@pytest.mark.parametrize("single", [False, True])
def test_read_as_they_are(name, horizon, keys, top, times, flows, steps, single):
    case = export(name, horizon, keys, top, single)
    assert (hours(case), case.nodes["town"].demand.steps) == (times, steps)
    assert values(case) == pytest.approx(flows)


@pytest.mark.parametrize("name", ["hour_ending.csv", "hours_1_to_24.csv"])
def test_an_hour_is_named_by_its_end(name):
    case = export(name, 24)
    assert (hours(case), np.argmax(values(case))) == (list(range(24)), 7)
    assert tonnes(case) == pytest.approx(1080)


def test_hours_are_numbered_within_their_dates():
    case = export("date_and_hour_number.csv", 48, top='start = "2026-01-15 00:00"')
    assert (hours(case), values(case)[0]) == (list(range(48)), pytest.approx(101 * PER_MW))


def test_nominations_are_steps():
    total = np.loadtxt(FOLDER / "nominations.csv", delimiter=",", skiprows=1, usecols=1).sum()
    assert tonnes(export("nominations.csv", 24)) == pytest.approx(total / 10 * 0.8 / 1000)


# The refusal names the key, and with it the gas that is taken is this many tonnes.
@pytest.mark.parametrize(
    ("name", "horizon", "keys", "cause", "remedy", "expected"),
    [
        ("entsog_entry_exit.csv", 48, "", "direction", 'where = { "directionKey" = "exit" }', 3840),
        ("historian_words.csv", 3, "", "2 h from 1 h on", 'max_gap = "2 h"', 11 * 3 * 3.6),
        ("sheet_empty_cells.csv", 24, "", "12 h from 6 h on", 'max_gap = "12 h"', 864),
        ("sheet_missing_rows.csv", 24, "", "12 h from 6 h on", 'max_gap = "12 h"', 864),
        ("sheet_gap.csv", 24, "", "14 h from 2 h on", 'max_gap = "14 h"', 2592),
        ("sheet_short.csv", 24, "", "at the end", 'max_gap = "19 h"', 864),
        ("sheet_negative.csv", 24, "", "negative", "scale = -1", 2592),
        ("sheet_sentinel.csv", 24, "", "line 14", "missing = [-999]", 2592),
    ],
)
def test_refused_until_a_key_settles_it(name, horizon, keys, cause, remedy, expected):
    assert_names(refusal(export, name, horizon, keys), name, cause, remedy)
    assert tonnes(export(name, horizon, f"{keys}\n{remedy}")) == pytest.approx(expected)


def test_a_night_of_changing_clocks_needs_its_zone():
    assert BERLIN.strip() in refusal(export, "summer_time.csv", 23)
    case = export("summer_time.csv", 23, top=BERLIN)
    assert hours(case)[np.argmax(values(case))] == 21


def test_clock_times_in_utc():
    top = f'start = "2026-07-01 05:00"\n{BERLIN}'
    problem = refusal(export, "clock_UTC.csv", 2, top=top)
    assert_names(problem, "lack 2 h at the beginning", "begin at 2026-07-01 05:00+00:00")
    assert hours(export("clock_UTC.csv", 2, 'max_gap = "2 h"', top)) == [2, 3, 4]


def test_a_time_of_publication_is_not_taken_for_the_gas_day():
    keys = 'column = "Demand Actual, LDZ (XX), D+1"\nunit = "mscm/d"\n'
    given = "national_gas_published.csv", 24
    top = 'start = "2026-01-14 05:00"'
    assert_names(refusal(export, *given, keys, top, True), '"Applicable For"', "time_column")
    case = export(*given, keys + 'time_column = "Applicable For"', top, True)
    assert hours(case) == [-24, 0, 24]
    assert tonnes(case) == pytest.approx(20e6 * 273.15 / 288.15 * 0.8 / 1000)


def test_the_unit_of_a_title_counts():
    assert_names(refusal(export, "sheet_title_unit.csv", 24, 'unit = "kWh/h"'), "MWh/h", "kWh/h")
    assert values(export("sheet_title_unit.csv", 24)) == pytest.approx([900 * PER_MW] * 2)


@pytest.mark.parametrize(
    ("name", "column", "prices", "steps"),
    [
        ("entsoe_price.csv", "Day-ahead Price", [50, 51, 52, 53, 54], True),
        ("price_unit_column.csv", "price", [100, 100], False),
        ("price_unit_unbracketed.csv", "Price EUR/kWh", [100, 100], False),
        ("price_per_mmbtu.csv", "Price", [0.34121416] * 2, False),
    ],
)
def test_prices(name, column, prices, steps):
    station = '[compressors]\ncs = { from = "town", to = "far", ratio = 1.1 }\n'
    objective = f'[objective]\nprice = {{ file = "{name}", column = "{column}" }}'
    head = f'format = 1\nhorizon = "4 h"\n{BERLIN}'
    price = loads(head + BODY + station + objective, folder=FOLDER).objective.price
    assert (price.values, price.steps) == (pytest.approx(prices), steps)


def test_cells_that_were_typed_in_per_cent():
    gases = "[gases]\nnatural = { composition = { methane = 1 } }\n"
    gases += "hydrogen = { composition = { hydrogen = 1 } }\n"
    pipes = BODY[BODY.index("[pipes]") : BODY.index("[nodes]")]
    well = '[nodes.well]\npressure = "60 bar"\ngas.hydrogen.file = "h2.xlsx"'
    text = f'format = 1\nhorizon = "1 h"\ngas.temperature = "10 °C"\n{gases}{pipes}{well}'
    assert loads(text, folder=FOLDER).nodes["well"].gas["hydrogen"].values == (0.1, 0.2)


def past(keys="", demand="33 kg/s", name="sentinel_history.csv", folder=FOLDER):
    town = f"town = {{ demand = {demand if '[' in demand else repr(demand)} }}\n" * bool(demand)
    entry = f'[[uncertain]]\nname = "past"\n[uncertain.history]\nfile = "{name}"\n{keys}'
    return loads(f'format = 1\nhorizon = "24 h"\n{BODY}{town}{entry}', folder=folder)


CLEAN = 'unit = "Nm3/h"\nmissing = [-999999]\n'


def test_a_marker_in_a_history():
    assert "missing = [-999999]" in refusal(past, 'unit = "Nm3/h"')
    note(case := past(CLEAN), "3 of 365 rows")
    assert min(case.uncertain[0].history.demands["town"]) > 0


def test_a_history_and_the_case_agree_on_the_mean():
    days = np.loadtxt(FOLDER / "sentinel_history.csv", delimiter=",", skiprows=1, usecols=1)
    mean = days[days > 0].mean() * 0.8 / HOUR
    for demand in ("66 kg/s", "16 kg/s", ""):
        assert_names(refusal(past, CLEAN, demand), 'means = "history"', 'means = "case"')
        assert values(past(CLEAN + 'means = "history"', demand)) == pytest.approx([mean])
    assert values(past(CLEAN + 'means = "case"', "66 kg/s")) == [66]
    shaped = past(CLEAN + 'means = "history"', '[["0 h", "1 Nm3/s"], ["24 h", "3 Nm3/s"]]')
    assert values(shaped) == pytest.approx([mean / 2, mean * 3 / 2])
    assert loads(dumps(shaped)) == shaped


def test_a_history_with_one_amount_a_row(tmp_path):
    rows = (f"2025-01-{day:02},town,{86.4 * day:.1f},t\n" for day in range(12, 0, -1))
    (tmp_path / "t.csv").write_text("Gas day,Point,Value,Unit\n" + "".join(rows))
    case = past('means = "history"', "", "t.csv", tmp_path)
    assert values(case) == pytest.approx([6.5])


POSTING = """Operationally Available Capacity
TSP Name,Post Date,Post Time,Eff Gas Day,Eff Time,Cycle,Loc,Loc Name,Flow Ind,Meas Basis Desc,\
Design Capacity,Total Scheduled Quantity
""" + "".join(
    f'Pipe Co,01/0{day}/2026,4:30 PM,01/0{day + 1}/2026,9:00 AM,Timely,41,town,D,MMBtu,"1,090,000",'
    f'"{day}0,000"\n'
    for day in (3, 2, 1)
)
HISTORIAN = """Exported from the plant's historian; all times in UTC
Timestamp,town,town status,Süd,Süd status
,Town gate flow,,Southern exit flow,
,t/h,,t/h,
15-Jan-2026 05:00:00.000,36,Good,72,Good
15-Jan-2026 06:00:00.000,0,Bad - Comm Failure,108,Good
15-Jan-2026 07:00:00.000,72,Good,No Data,Good
15-Jan-2026 08:00:00.000,72,Good,36,Good
Average,45,,72,
"""
ALLOCATIONS = [
    ["Allokation in kWh"],
    ["Gastag", "Stunde", "town", "Summe"],
    *(["24.10.2026", hour, 45_000 * hour, 45_000 * hour] for hour in range(1, 26)),
    ["Summe", None, 1, 1],
    ["Quelle: Netzbetreiber"],
]


def test_a_pipelines_posting(tmp_path):
    top, keys = 'start = "2026-01-02 09:00"\n', 'value_column = "Total Scheduled Quantity"'
    options = {"top": top, "unit": None, "body": ENERGY, "horizon": "72 h"}
    assert "value_column" in refusal(fed, tmp_path, POSTING, **options)
    case = fed(tmp_path, POSTING, keys, **options)
    daily = 1e4 * 1055.05585262 / 86400 * PER_MW
    assert (hours(case), values(case)) == ([0, 24, 48], pytest.approx(daily * np.r_[1, 2, 3]))


def test_a_historians_trend(tmp_path):
    case = fed(tmp_path, HISTORIAN, top=START + BERLIN, unit=None, horizon="3 h")
    assert (hours(case), values(case)) == ([0, 2, 3], pytest.approx([10, 20, 20]))
    assert (hours(case, "Süd"), values(case, "Süd")) == ([0, 1, 3], pytest.approx([20, 30, 10]))


def test_allocations_on_the_long_gas_day(tmp_path):
    book = workbook({"Hinweise": [["Vorläufige Werte"], ["Stand", "26.10.2026"]], "A": ALLOCATIONS})
    top = f'start = "24.10.2026 06:00"\n{BERLIN}'
    case = fed(tmp_path, book, top=top, unit=None, body=ENERGY, horizon="25 h")
    assert (hours(case), values(case)) == (list(range(25)), pytest.approx(range(1, 26)))


def test_check_shows_how_a_sheet_was_read():
    case = export("entsog_export.csv", 48)
    (sheet,) = describe.facts(case)["sheets"]
    assert sheet == {
        "file": "entsog_export.csv",
        "quantity": "demand",
        "ids": ["town"],
        "columns": {"time": ["periodFrom", "periodTo"], "id": ["pointLabel"], "values": ["value"]},
        "units": ["kWh/d"],
        "interpolation": "step",
        "rows": 3,
        "first": "2026-01-14 06:00",
        "last": "2026-01-16 06:00",
        "first_s": 0,
        "summaries": [],
        "last_s": 48 * HOUR,
        "total": pytest.approx(72e6),
        "total_unit": "kWh",
        "total_kg": pytest.approx(72e6 / 10 * 0.8),
    }
    assert_names(str(describe.description(case)), "periodFrom", "3 rows as steps", "72,000,000 kWh")
    assert describe.facts(past(CLEAN))["histories"][0]["days"] == 362

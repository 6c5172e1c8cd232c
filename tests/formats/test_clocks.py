"""Gas days, and the nights when clocks change."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gasjax.formats import dumps, loads
from gasjax.formats.case.writer import fingerprint
from tests.formats.samples import BODY, HEAD
from tests.formats.sheets import BERLIN, START, counting, fed, hours, note, single, values
from tests.network.cases import SEEDED, assert_names, refusal

GAS_DAY = [f"{hour % 24:02}:00" for hour in range(6, 30)]
AUTUMN = [f"25.10.2026 {hour:02}:00" for hour in (1, 2, 2, 3)]
SPRING = [f"29.03.2026 {hour:02}:00" for hour in (0, 1, 3, 4)]


@pytest.mark.parametrize("top", ["", START, START + BERLIN])
@pytest.mark.parametrize("closed", [False, True])
def test_a_gas_day_rolls_over_at_midnight(tmp_path, top, closed):
    case = fed(tmp_path, counting(*GAS_DAY, *["06:00"] * closed), top=top)
    assert hours(case) == values(case) == list(range(24 + closed))
    assert not case.notes


def test_two_gas_days_roll_over_twice(tmp_path):
    assert hours(fed(tmp_path, counting(*GAS_DAY * 2))) == list(range(48))


@pytest.mark.parametrize("heading", ["Date", "Gas day", "Gastag"])
@pytest.mark.parametrize("read", [fed, single])
def test_a_date_column_may_hold_the_gas_day(tmp_path, heading, read):
    rows = [f"{day}.01.2026,{time}" for day in (15, 16) for time in GAS_DAY[::3]]
    case = read(tmp_path, counting(*rows, header=f"{heading},Time"))
    assert hours(case) == list(range(0, 48, 3))


def test_a_date_may_stand_in_its_first_row_only(tmp_path):
    rows = "15.01.2026,22:00", ",23:00", ",24:00", ",01:00", "16.01.2026,06:00"
    assert hours(fed(tmp_path, counting(*rows, header="Date,Time"))) == [0, 1, 2, 3, 8]


def test_start_applies_to_clock_times(tmp_path):
    table = counting("00:00", "06:00", "12:00", "18:00")
    case = fed(tmp_path, table, top=START)
    assert (hours(case), values(case)) == ([0, 6, 12, 18], [1, 2, 3, 0])
    assert values(fed(tmp_path, table, 'time_unit = "h"', START)) == [0, 1, 2, 3]
    between = fed(tmp_path, table, top=START.replace("06:00", "09:00"))
    assert (hours(between), values(between)) == ([3, 9, 15, 21], [2, 3, 0, 1])


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (("05:00", "06:00", "07:00"), [-1, 0, 1]),
        (("18:00", "12:00", "06:00"), [0, 6, 12]),
        (("00:00", "01:00"), [0, 1]),
        (("00:00", "12:00", "36:00"), [0, 12, 36]),
        (("0 days 00:00:00", "0 days 12:00:00"), [0, 12]),
        (("0 h", "12 h"), [0, 12]),
    ],
)
def test_clock_times_and_durations_beside_a_start(tmp_path, times, expected):
    assert hours(fed(tmp_path, counting(*times), top=START)) == expected


def test_hours_up_to_30_count_from_time_zero_until_there_is_a_start(tmp_path):
    table = counting("06:00", "12:00", "18:00", "24:00", "30:00")
    case = fed(tmp_path, table)
    assert hours(case) == [6, 12, 18, 24, 30]
    note(case, "lack 6 h at the beginning")
    case = fed(tmp_path, table, top=START)
    assert (hours(case), case.notes) == ([0, 6, 12, 18, 24], ())


@pytest.mark.parametrize(
    "times",
    [
        ("06:00", "08:00", "07:00", "09:00"),
        ("00:00", "18:00", "06:00", "12:00"),
        ("06:00", "06:00"),
        ("23:00", "24:00", "00:00"),
    ],
)
def test_rows_out_of_order_are_no_gas_day(tmp_path, times):
    assert "must increase" in refusal(fed, tmp_path, counting(*times))


def test_sheets_do_not_disagree_on_time_zero_in_silence(tmp_path):
    def both(first, second, top=""):
        (tmp_path / "u.csv").write_text(counting(*second).replace("town", "Süd [kg/s]"), "utf-8")
        body = BODY + '"Süd" = { demand = { file = "u.csv", max_gap = "1 d" } }\n'
        return fed(tmp_path, counting(*first), top=top, body=body)

    day, dated = ("06:00", "12:00"), ("2026-01-15 06:00", "2026-01-15 12:00")
    assert_names(refusal(both, GAS_DAY, day), "t.csv", "u.csv", "start =")
    assert_names(refusal(both, GAS_DAY, dated[1:]), "06:00 in t.csv", "12:00 in u.csv")
    assert hours(both(GAS_DAY, day, START), "Süd") == hours(both(GAS_DAY, dated), "Süd") == [0, 6]
    assert_names(refusal(both, day, dated), "00:00 in t.csv", "06:00 in u.csv", "start =")


def test_the_hour_that_spring_skips(tmp_path):
    assert hours(fed(tmp_path, counting(*SPRING), top=BERLIN)) == [0, 1, 2, 3]
    assert_names(refusal(fed, tmp_path, counting(*SPRING)), "2026-03-29 03:00", "timezone =")
    assert hours(fed(tmp_path, counting(*SPRING), top='timezone = "UTC"')) == [0, 1, 3, 4]
    message = refusal(fed, tmp_path, counting(SPRING[1], "29.03.2026 02:00"), top=BERLIN)
    assert_names(message, "02:00 does not exist", "Etc/GMT-1")


def test_the_hour_that_autumn_repeats(tmp_path):
    assert hours(fed(tmp_path, counting(*AUTUMN), top=BERLIN)) == [0, 1, 2, 3]
    assert_names(refusal(fed, tmp_path, counting(*AUTUMN)), "line 4", "timezone =")
    case = fed(tmp_path, counting(*AUTUMN[:2], AUTUMN[3]), top=BERLIN)
    assert hours(case) == [0, 1, 3]
    case = fed(tmp_path, counting(*AUTUMN).replace("02:00,1", "02:00,"), top=BERLIN)
    assert hours(case) == [0, 2, 3]


@pytest.mark.parametrize(
    ("day", "times"),
    [("03-28", GAS_DAY[:20] + GAS_DAY[21:]), ("10-24", GAS_DAY[:21] + GAS_DAY[20:])],
)
def test_gas_days_of_23_and_25_hours(tmp_path, day, times):
    top = f'start = "2026-{day} 06:00"\n{BERLIN}'
    assert hours(fed(tmp_path, counting(*times), top=top)) == list(range(len(times)))
    dated = counting(*(f"2026-{day},{time}" for time in times), header="Date,Time")
    assert hours(fed(tmp_path, dated, top=BERLIN)) == list(range(len(times)))


@pytest.mark.parametrize("top", ["", BERLIN, BERLIN + 'start = "2026-10-25 01:00"\n'])
@pytest.mark.parametrize(("summer", "winter"), [("CEST", "CET"), ("(MESZ)", "(MEZ)")])
def test_names_of_zones(tmp_path, top, summer, winter):
    names = summer, summer, winter, winter
    table = counting(*(f"{time} {name}" for time, name in zip(AUTUMN, names, strict=True)))
    assert hours(fed(tmp_path, table, top=top)) == [0, 1, 2, 3]


def test_a_name_that_several_zones_share_needs_the_timezone(tmp_path):
    table, top = counting("2026-01-15 06:00 CST"), 'start = "2026-01-15 00:00Z"\n'
    assert_names(refusal(fed, tmp_path, table), '"CST"', "timezone =")
    assert hours(fed(tmp_path, table, top=top + 'timezone = "America/Chicago"\n')) == [12]
    assert hours(fed(tmp_path, table, top=top + 'timezone = "Asia/Shanghai"\n')) == [-2]


def test_utc_beside_a_local_start(tmp_path):
    stated = counting("2026-01-15 05:00Z")
    assert "timezone =" in refusal(fed, tmp_path, stated, top=START)
    for table in (stated, counting("2026-01-15 05:00", header="Time (UTC)")):
        assert hours(fed(tmp_path, table, top=START + BERLIN)) == [0]


@pytest.mark.parametrize(
    ("top", "words"),
    [
        ('timezone = "Berlin"', ["timezone", 'did you mean "Europe/Berlin"']),
        ('timezone = "CEST"', ["not a time zone"]),
        ('timezone = "EST"', ["summer time", "America/New_York"]),
        ('timezone = "Europe"', ["not a time zone"]),
        ("timezone = 1", ["timezone"]),
        ('start = "02/03/2026"', ["start", "2026-02-03", "2026-03-02"]),
        ('start = "06:00"', ["start", "2025-01-31 06:00"]),
        (BERLIN + 'start = "2026-10-25 02:30"', ["start", "twice", "02:30+02:00"]),
        (BERLIN + 'start = "2026-03-29 02:30"', ["start", "does not exist"]),
    ],
)
def test_faults_of_the_calendar(tmp_path, top, words):
    for message in (
        refusal(fed, tmp_path, counting(*SPRING), top=top),
        refusal(loads, HEAD + top + BODY),
    ):
        assert_names(message, *words)
        assert "faults" not in message


def test_dated_series_follow_the_calendar_of_their_case(tmp_path):
    case = fed(tmp_path, counting(*SPRING), top='timezone = "UTC"', unit="Nm3/h")
    assert case.start == datetime(2026, 3, 29)
    moved = case.replace(timezone="Europe/Berlin").replace(start="2026-03-29 03:00")
    assert hours(moved) == [-2, -1, 0, 1]
    again = loads(dumps(moved))
    assert (again, again.start, again.timezone) == (moved, moved.start, "Europe/Berlin")
    undated = fed(tmp_path, counting(*GAS_DAY))
    assert "in the case file" in refusal(undated.replace, start="2026-01-15 07:00")


@pytest.mark.parametrize(
    "start", ["15.01.2026 06:00", "1/15/2026 6:00 AM", "15-Jan-26 06:00", "2026/01/15 06:00"]
)
def test_a_start_is_written_as_in_a_sheet(start):
    assert loads(f'{HEAD}start = "{start}"{BODY}').start == datetime(2026, 1, 15, 6)


def test_dates_alone_begin_with_the_gas_day(tmp_path):
    table = counting("2026-01-15", "2026-01-16", header="Date")
    assert "day_start =" in refusal(fed, tmp_path, table, top=START)
    assert hours(fed(tmp_path, table, 'day_start = "06:00"', START)) == [0, 24]
    assert hours(fed(tmp_path, table, 'day_start = "00:00"', START)) == [-6, 18]
    noon = START.replace("06:00", "12:00")
    assert "day_start =" in refusal(fed, tmp_path, table.replace("Date", "Gas day"), top=noon)


def test_an_amount_lasts_as_long_as_its_gas_day(tmp_path):
    table = "Gas day,town\n2026-10-23,24\n2026-10-24,25\n"
    case = fed(tmp_path, table, top=BERLIN, unit="t", horizon="49 h")
    assert (values(case), case.notes) == (pytest.approx([1 / 3.6] * 2), ())


@pytest.mark.parametrize(
    ("table", "keys", "hour"),
    [
        ("Time (CET/CEST),town\n2026-07-15 06:00,1", "", 0),
        ("Time (EST),town\n2026-07-15 06:00,1", "", 7),
        ("Time (UTC+1),town\n2026-07-15 06:00,1", "", 1),
        ("time_utc,town\n2026-07-15 06:00,1", "", 2),
        ("All times in GMT\nTime,town\n2026-07-15 06:00,1", "", 2),
        ("Time of export: 09:12 UTC\nTime,town\n2026-07-15 06:00,1", "", 0),
        ("Time,Time zone,town\n2026-07-15 06:00,UTC,1", "", 2),
        ("Time (CET),town\n2026-07-15 06:00,1", 'timezone = "Etc/GMT-1"', 1),
        ("Time,town\n2026-07-15 06:00,1", 'timezone = "Europe/London"', 1),
        ("Date,HE,town\n2026-07-15,HE07,1", 'stamps = "end"', 0),
        ("Central Time\nTime,town\n2026-07-15 06:00,1", 'timezone = "America/Chicago"', 7),
        ("Central Time\nTime,town\n2026-07-15 06:00,1", "", None),
        ("Time (CET),town\n2026-07-15 06:00,1", "", None),
        ("Time (UTC),town\n2026-07-15 06:00+02:00,1", "", None),
        ("Time (UTC),town\n2026-07-15 06:00,1", 'timezone = "Europe/Berlin"', None),
        ("All times in UTC\nTime (CEST),town\n2026-07-15 06:00,1", "", None),
    ],
)
def test_a_zone_counts_wherever_it_is_stated(tmp_path, table, keys, hour):
    top = 'start = "2026-07-15 06:00"\n' + BERLIN
    if hour is None:
        assert re.search("its own|add timezone", refusal(fed, tmp_path, table, keys, top))
    else:
        assert hours(fed(tmp_path, table, keys, top)) == [hour]


def test_the_calendar_is_no_part_of_what_a_case_means():
    plain, dated = loads(HEAD + BODY), loads(HEAD + START + BERLIN + BODY)
    assert (plain, fingerprint(plain)) == (dated, fingerprint(dated))


# Each zone's changes in 2026, in UTC. Lord Howe moves by half an hour, and Santiago at midnight.
CHANGES = [
    ("Europe/Berlin", "03-29 01:00"),
    ("Europe/Berlin", "10-25 01:00"),
    ("America/Chicago", "03-08 08:00"),
    ("America/Chicago", "11-01 07:00"),
    ("Australia/Lord_Howe", "04-04 15:00"),
    ("America/Santiago", "04-05 03:00"),
    ("America/Santiago", "09-06 04:00"),
]
FORMS = ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M:%S", "%b %d %Y %I:%M %p", "%Y-%m-%dT%H:%M%z"]


@settings(SEEDED, max_examples=30)
@given(
    change=st.sampled_from(CHANGES),
    minutes=st.sampled_from([10, 15, 30]),
    before=st.integers(1, 40),
    after=st.integers(6, 40),
    form=st.sampled_from([*FORMS, "%d.%m.%Y,%H:%M"]),
    with_start=st.booleans(),
)
def test_evenly_spaced_readings_stay_so_through_any_change(
    tmp_path_factory, change, minutes, before, after, form, with_start
):
    zone, moment = ZoneInfo(change[0]), datetime.fromisoformat(f"2026-{change[1]}Z")
    instants = [moment + timedelta(minutes=minutes * k) for k in range(-before, after)]
    cells = (one.astimezone(zone).strftime(form) for one in instants)
    top = f'timezone = "{zone}"\n' + f'start = "{moment.astimezone(UTC)}"\n' * with_start
    table = counting(*cells, header="Date,Time" if "," in form else "Time")
    case = fed(tmp_path_factory.getbasetemp(), table, top=top)
    first = -before if with_start else 0
    assert hours(case) == [(first + k) * minutes / 60 for k in range(len(instants))]
    assert loads(dumps(case)) == case


@settings(SEEDED, max_examples=30)
@given(
    begins=st.integers(0, 95),
    steps=st.lists(st.integers(1, 47), min_size=1, max_size=12),
    dated=st.booleans(),
)
def test_a_day_may_begin_at_any_time(tmp_path_factory, begins, steps, dated):
    quarters = [q for k in range(len(steps) + 1) if (q := sum(steps[:k])) <= 96]
    times = [f"{(begins + q) // 4 % 24:02}:{(begins + q) % 4 * 15:02}" for q in quarters]
    rows = ["15.01.2026," * dated + time for time in times]
    table = counting(*rows, header="Date," * dated + "Time")
    case = fed(tmp_path_factory.getbasetemp(), table, top=f'start = "2026-01-15 {times[0]}"\n')
    assert hours(case) == [quarter / 4 for quarter in quarters]

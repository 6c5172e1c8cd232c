"""Clock times in keys and answers. Berlin's clocks change on 28 March and 31 October 2027."""

import datetime

import pytest

import gasjax
from gasjax.formats import dumps, loads
from gasjax.network.case import clock_of
from tests.network.cases import GAS, link

HOUR = 3600


def case(points=None, start="2027-01-18 06:00", horizon="24 h", **tables):
    demand = [[time, 10.0 + k] for k, time in enumerate(points)] if points else 10.0
    return gasjax.Case(
        **{"start": start, "timezone": start and "Europe/Berlin", "horizon": horizon} | tables,
        gas=GAS,
        nodes={"well": {"pressure": 50e5}, "town": {"demand": demand}},
        pipes={"p": link("well", "in", length=1e4, diameter=0.5, friction_factor=0.01)},
        compressors={"c": link("in", "town", ratio=1.1)},
    )


@pytest.mark.parametrize(
    ("start", "horizon", "points", "hours"),
    [
        ("2027-01-18 06:00", "24 h", ["06:00", "17:00", "2:30", "06:00"], [0, 11, 20.5, 24]),
        ("2027-01-18 06:00", "24 h", ["1 h", "5:30 pm", "24:00"], [1, 11.5, 18]),
        ("2027-01-18 00:00", "24 h", [datetime.time(7), "24:00"], [7, 24]),
        ("2027-01-18 06:00", "48 h", ["2027-01-18 17:00", "19.01.2027 17:00"], [11, 35]),
        ("2027-01-18 06:00", "6 h", ["2027-01-18 05:00", "2027-01-18T07:00Z"], [-1, 2]),
        ("2027-03-27 06:00", "06:00", ["01:00", "03:00", "06:00"], [19, 20, 23]),
        (
            "2027-10-30 06:00",
            "2027-10-31 06:00",
            ["02:30 CEST", "02:30+01:00", "06:00"],
            [20.5, 21.5, 25],
        ),
    ],
)
def test_a_series_takes_clock_times(start, horizon, points, hours):
    own = case(points, start, horizon)
    assert own.nodes["town"].demand.times == tuple(HOUR * one for one in hours)
    assert loads(dumps(own)) == own


@pytest.mark.parametrize(
    ("start", "horizon", "time", "words"),
    [
        (None, "24 h", "17:00", "needs the case's start"),
        ("2027-01-18 06:00", "48 h", "17:00", 'several days.*"2027-01-18 17:00"'),
        ("2027-03-27 06:00", "23 h", "02:30", "does not exist"),
        (
            "2027-10-30 06:00",
            "25 h",
            "16:00 CET",
            'clocks show CEST then; write "16:00" or "17:00"',
        ),
        ("2027-10-30 06:00", "25 h", "2027-10-31 04:00 CEST", "clocks show CET then"),
        ("2027-10-30 06:00", "25 h", "16.00", 'write a clock time like "16:00"'),
        ("2027-10-30 06:00", "25 h", "02:30", '"02:30 CEST" or "02:30 CET"'),
        ("2027-01-18 06:00", "24 h", "25:00", "no time of day"),
        ("2027-01-18 06:00", "24 h", "06:30", "06:30 does not come after 07:00"),
    ],
)
def test_an_unclear_time_is_refused(start, horizon, time, words):
    with pytest.raises(gasjax.InputError, match=f"town.*{words}"):
        case(["1 h", time], start, horizon)


@pytest.mark.parametrize(("start", "hours"), [("2027-03-27 06:00", 23), ("2027-10-30 06:00", 25)])
def test_every_time_that_is_shown_reads_back(start, hours):
    times = [1800.0 * k for k in range(2 * hours + 1)]
    clock = clock_of(case(start=start, horizon="06:00"))
    assert clock.round_times(1800) == times and clock.changes
    assert case(list(map(clock.text, times)), start, "06:00").nodes["town"].demand.times == (
        *times,
    )


def test_a_time_has_its_date_only_where_it_needs_one():
    day, week = clock_of(case()), clock_of(case(horizon="7 d"))
    assert [day.text(one * HOUR) for one in (0, 13.61, 24)] == [
        "06:00",
        "19:37",
        "2027-01-19 06:00",
    ]
    assert week.text(13.61 * HOUR) == "2027-01-18 19:37"
    assert clock_of(case(start=None)).text(13.61 * HOUR) == "13.61 h"


def test_switches_and_controls_take_clock_times_and_keep_them_when_the_start_moves():
    control = {"compressor": "c", "times": ["08:00", "20:00"], "min": 1.0, "max": 1.2}
    own = case(optimize={"controls": [control]})
    own = own.replace(compressors={"c": {"running": [["17:00", False]]}})
    for first, moved in ((6, own), (7, own.replace(start="2027-01-18 07:00"))):
        running = moved.compressors["c"].running
        assert (running.times, running.values) == ((0, (17 - first) * HOUR), (True, False))
        assert moved.optimize.controls[0].times == ((8 - first) * HOUR, (20 - first) * HOUR)


def test_a_saved_schedule_is_written_on_the_clock(tmp_path):
    gasjax.save(case(), tmp_path / "day.toml")
    ratios = gasjax.Series([0, 11 * HOUR], [1.1, 1.2], steps=True)
    changed = gasjax.load(tmp_path / "day.toml").replace(compressors={"c": {"ratio": ratios}})
    gasjax.formats.rewrite(changed, tmp_path / "best.toml")
    assert '[["06:00", 1.1], ["17:00", 1.2]]' in (tmp_path / "best.toml").read_text()
    assert gasjax.load(tmp_path / "best.toml") == changed


@pytest.mark.parametrize(
    ("objective", "currency"),
    [
        ({"price": "80 AUD/MWh"}, "AUD"),
        ({"price": "90 p/therm"}, "GBP"),
        ({"price": "8 ct/kWh", "currency": "EUR"}, "EUR"),
        ({"price": "8 ct/kWh"}, ""),
    ],
)
def test_a_cost_keeps_the_currency_of_its_price(objective, currency):
    from gasjax.network.display import Display

    assert Display(loads(dumps(case(objective=objective)))).objective.unit == currency


def test_nothing_is_exchanged():
    with pytest.raises(gasjax.InputError, match="nothing is exchanged"):
        case(objective={"price": "80 AUD/MWh", "currency": "EUR"})


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(11207.8, 28.0, "11,210 ± 30"), (11207.8, 1.2, "11,207.8 ± 1.2"), (0.123456, 0.0, "0.12346")],
)
def test_digits_stop_where_the_error_begins(value, error, text):
    from gasjax.network.display import Scale

    assert Scale("").within(value, error) == text


def test_a_time_just_after_a_start_with_seconds_is_not_rounded_to_before_it():
    clock = clock_of(case(start="2027-02-03 13:59:16", horizon="4 h"))
    assert [clock.text(one) for one in (0, 5, 50)] == ["13:59:16", "13:59:16", "14:00"]

"""pandas series and frames with a DatetimeIndex."""

import pickle
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax.formats import dumps, loads
from tests.formats.sheets import counting, fed, hours, values
from tests.network.cases import GAS, assert_names, line, link, pipe, refusal


def dated(first="2026-01-15 06:00", cells=(10, 20, 30), name=None, **options):
    index = pd.date_range(first, periods=len(cells), freq="12h", **options)
    return pd.Series(cells, index, name=name)


def town(series, **keys):
    return line(nodes={"town": {"demand": series}}, **keys)


@pytest.mark.parametrize("resolution", ["s", "ns"])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_time_zero_is_the_first_stamp(resolution, zone):
    case = town(dated(unit=resolution, tz=zone))
    assert case == town([["0 h", 10], ["12 h", 20], ["24 h", 30]])
    assert (case.start.replace(tzinfo=None), case.notes) == (datetime(2026, 1, 15, 6), ())
    assert town({"steps": dated(tz=zone)}).nodes["town"].demand.steps


def test_wherever_a_series_goes():
    case = line(
        start=pd.Timestamp("2026-01-14 18:00"),
        nodes={"well": gasjax.Node(pressure=dated(cells=[50, 51, 52], name="p [barg]"))},
        compressors={"cs": link("town", "a", ratio={"steps": dated(cells=[1, 1.1, 1.2])})},
        valves={"gate": link("a", "b", open=dated(cells=[True, False, True]))},
        uncertain=[{"name": "y", "nodes": ["town"], "demand": dated(cells=["1 t/h"] * 3)}],
    )
    pressure, ratio = case.nodes["well"].pressure, case.edges["cs"].ratio
    for series in (pressure, ratio, case.valves["gate"].open, case.inputs[0].series):
        assert series.times == (43200, 86400, 129600)
    assert pressure.values[0] == 5101325
    for again in (loads(dumps(case)), pickle.loads(pickle.dumps(case))):
        assert (again, again.start) == (case, datetime(2026, 1, 14, 18))


def test_series_that_begin_apart_need_a_start(tmp_path):
    later = {"well": {"pressure": dated("2026-01-15 07:00", [6e6] * 3)}}
    case = town(dated())
    message = refusal(case.replace, nodes=later)
    assert_names(message, "nodes.well.pressure", "nodes.town.demand", "start =")
    assert hours(case.replace(nodes=later, start="2026-01-15 07:00")) == [-1, 11, 23]
    from_file = fed(tmp_path, counting("2026-01-15 06:00"))
    assert_names(refusal(from_file.replace, nodes=later), "t.csv", "start =")
    # A saved case has no stamps, but still knows when it begins.
    assert loads(dumps(case)).replace(nodes=later).nodes["well"].pressure.times[0] == 3600
    # So too does a series that is taken to another case.
    assert hours(town(case.nodes["town"].demand, start="2026-01-15")) == [6, 18, 30]


def test_another_day_takes_the_place_of_the_first():
    case = town(dated()).replace(nodes={"town": {"demand": dated("2026-02-01")}})
    assert (hours(case), case.start) == ([0, 12, 24], datetime(2026, 2, 1))


def test_the_night_when_the_clocks_go_back():
    aware = pd.Series(range(4), pd.date_range("2026-10-25 01:00", periods=4, freq="h", tz="CET"))
    naive = aware.tz_localize(None)
    local = {"timezone": "Europe/Berlin", "horizon": "3 h"}
    assert hours(town(aware, horizon="3 h")) == hours(town(naive, **local)) == [0, 1, 2, 3]
    assert_names(refusal(town, naive), "nodes.town.demand", "timezone =")
    assert "timezone =" in refusal(town, aware, start="2026-10-25 01:00")
    case = town(naive[1:], **local)
    assert loads(dumps(case)).start == aware.index[1].tz_convert("UTC")


@pytest.mark.parametrize(
    ("series", "words"),
    [
        (dated()[::-1], ["does not come after", "sort"]),
        (dated(cells=[1, np.nan]), ["2026-01-15 18:00", "dropna"]),
        (dated(cells=[1, np.inf]), ["finite"]),
        (dated(cells=[True]), ["expected"]),
        (dated().resample("h").ffill()[:6], ["19 h at the end", ".reindex"]),
        (dated()[:0], ["empty"]),
        (pd.Series([1], pd.DatetimeIndex([None])), ["NaT"]),
        (dated(name="town [bar]"), ["unit of pressure"]),
        (dated().to_frame(), ["Case(demand=frame)"]),
    ],
)
def test_faults_of_a_series(series, words):
    assert_names(refusal(town, series), "nodes.town.demand", *words)


def test_a_unit_in_the_name_counts():
    assert values(town(pd.Series([36.0], name="town [t/h]"))) == pytest.approx([10])
    assert values(town(dated(cells=[36.0], name="town (east)"))) == [36]


def test_a_frame_has_a_column_for_each_node():
    frame = pd.DataFrame({"town [t/h]": dated(cells=[36, 72, 0]), "mill (old)": dated()})
    keys = {"horizon": "24 h", "gas": GAS}
    keys["pipes"] = {"a": pipe("well", "town"), "b": pipe("town", "mill (old)")}
    nodes = {"well": gasjax.Node(pressure="60 bar"), "town": gasjax.Node(height="5 m")}
    case = gasjax.Case(nodes=nodes, demand=frame, **keys)
    assert (values(case), values(case, "mill (old)")) == (pytest.approx([10, 20, 0]), [10, 20, 30])
    assert (hours(case), case.nodes["town"].height, case.notes) == ([0, 12, 24], 5, ())
    fed_in = case.replace(supply=frame.reset_index(drop=True))
    assert (fed_in.nodes["town"].demand, fed_in.nodes["town"].supply.times) == (None, (0, 1, 2))
    assert_names(refusal(case.replace, demand=-frame), "the frame of demand", "negative")

    def refused(frame):
        return refusal(gasjax.Case, nodes=nodes, demand=frame, **keys)

    assert_names(refused(frame.assign(well=1)), "nodes.well", "pressure already")
    assert_names(refused(frame.assign(towm=1)), "nodes.towm", 'mean "town"')
    assert "several columns" in refused(frame.assign(town=1))
    assert "DataFrame" in refused(dated())

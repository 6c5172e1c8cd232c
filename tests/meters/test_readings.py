"""Meters in a case, and their readings as historians export them."""

import numpy as np
import pandas as pd
import polars
import pytest

import gasjax
from gasjax import InputError
from gasjax.estimation.readings import Readings, Status, gaps_in
from gasjax.formats import dumps, loads
from gasjax.formats.sheets.historian import read_readings

METERS = {
    "PT1": {"node": "town", "quantity": "pressure", "unit": "barg", "std": "0.02 bar"},
    "FT1": {"edge": "line", "quantity": "flow", "unit": "Nm3/h", "std": "0.5 %"},
}
CASE = gasjax.Case(
    horizon="2 h",
    start="2027-01-18 06:00",
    timezone="Europe/Berlin",
    gas={"temperature": 283.0, "gas_constant": 515.0, "norm_density": 0.72},
    nodes={"well": {"pressure": "60 bar"}, "town": {"demand": "10 kg/s"}},
    pipes={
        "line": {"from": "well", "to": "town", "length": 2e4, "diameter": 0.4, "roughness": 2e-5}
    },
    meters=METERS,
)
WIDE = """Time,PT1,other,FT1
2027-01-18 06:00:00,58.11,1,50000
2027-01-18 06:07:30,Comm Fail,2,45000
2027-01-18 06:31:00,57.95,3,55000
"""
LONG = """Tag;Timestamp;Value;Status
FT1;18.01.2027 06:00:00;50000;Good
FT1;18.01.2027 06:07:30;45000;Good
FT1;18.01.2027 06:07:30;45000;Good
other;18.01.2027 06:09:00;2;Good
PT1;18.01.2027 06:31:00;57,95;Good
PT1;18.01.2027 06:07:30;0;Bad
FT1;18.01.2027 06:31:00;55000;Good
PT1;18.01.2027 06:00:00;58,11;Good
"""


def written(folder, text):
    (path := folder / "export.csv").write_text(text, "utf-8")
    return path


def as_frame(folder):
    return pd.read_csv(written(folder, WIDE), index_col=0, parse_dates=True)


def as_parquet(folder):
    table = polars.read_csv(WIDE.encode(), try_parse_dates=True, null_values="Comm Fail")
    in_utc = table["Time"].dt.replace_time_zone("Europe/Berlin").dt.convert_time_zone("UTC")
    table.with_columns(in_utc).write_parquet(path := folder / "export.parquet")
    return path


def as_workbook(folder):
    as_frame(folder).to_excel(path := folder / "export.xlsx")
    return path


@pytest.mark.parametrize(
    "export",
    [
        lambda folder: written(folder, WIDE),
        lambda folder: written(folder, LONG),
        lambda folder: written(folder, WIDE.replace("PT1", "PT1 [bar]")),
        lambda folder: written(folder, WIDE.replace("Comm Fail", "Over Range")),
        lambda folder: as_frame(folder).tz_localize("Europe/Berlin").tz_convert("UTC"),
        as_frame,
        as_parquet,
        as_workbook,
    ],
)
def test_every_export_gives_the_same_readings(export, tmp_path):
    trends, _, others = read_readings(export(tmp_path), CASE)
    assert len(others) == 1
    np.testing.assert_allclose(trends["PT1"].values, [59.12325e5, np.nan, 58.96325e5])
    np.testing.assert_allclose(trends["FT1"].values, [10, 9, 11])
    for trend in trends.values():
        np.testing.assert_array_equal([trend.begins, trend.ends], [[0, 450, 1860]] * 2)
    assert list(gaps_in(trends["PT1"], 1860.0)) == [(0, 1860)]


def test_an_amount_is_the_mean_flow_over_its_row(tmp_path):
    text = "Hour ending,FT1\n2027-01-18 07:00,50000\n2027-01-18 08:00,45000\n"
    case = CASE.replace(meters={"FT1": {"unit": "Nm3"}})
    trends = read_readings(written(tmp_path, text), case).trends
    flow = trends["FT1"]
    np.testing.assert_allclose(
        [flow.begins, flow.ends, flow.values], [[0, 3600], [3600, 7200], [10, 9]]
    )
    times = np.array([0, 1000, 3000, 4200, 7200.0])
    sampling = Readings.of(case.meters, trends, 1.0).sampling(times, 0, 2)
    straight = np.column_stack([0 * times, 3 + times / 1800])
    np.testing.assert_allclose(sampling @ straight.ravel(), [4, 6])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (WIDE.replace("PT1", "P").replace("FT1", "F"), "none of the case's meters.*column"),
        (WIDE.replace("PT1", "PT1 [kPa]"), 'the file gives "kPa", but the case has unit = "barg"'),
        (WIDE.replace("PT1", "PT1 [bara]"), "keep one unit"),
        (WIDE.replace("58.11", "-9999"), "marker for no reading"),
        (WIDE.replace("2027-01-18", "2027-01-19"), 'Check the case\'s "start"'),
        ("PAR1\0", "is damaged"),
    ],
)
def test_an_export_in_doubt_is_refused(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        gasjax.estimate(CASE, written(tmp_path, text))


def test_the_case_says_how_to_read_what_is_in_doubt(tmp_path):
    case = CASE.replace(estimate={"readings": {"missing": [-9999], "where": {"other": 1}}})
    assert loads(dumps(case)) == case and hash(case)
    trends = read_readings(written(tmp_path, WIDE.replace("58.11", "-9999")), case).trends
    np.testing.assert_allclose([one.values for one in trends.values()], [[np.nan], [10]])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"node": "towm"}, 'did you mean "town"'),
        ({"quantity": "flow"}, "measured in an edge"),
        ({"std": "0.02 kg/s"}, "std: .* a pressure belongs here"),
        ({"std": "0 bar"}, "above zero"),
        ({"unit": "K"}, "unit: "),
        ({"quantity": "temperature", "unit": "K", "std": "1 K"}, r"without \[heat\]"),
        ({"quantity": "share", "unit": "%", "std": "1 %"}, "only one gas"),
        ({"column": "FT1"}, "count twice"),
    ],
)
def test_a_meter_at_fault_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        CASE.replace(meters={"PT1": change})


def suspects(values, meter="PT1"):
    times = pd.date_range("2027-01-18 06:00", periods=len(values), freq="1min")
    trends = read_readings(pd.DataFrame({meter: values}, times), CASE).trends
    return Readings.of(CASE.meters, trends, 1.0).status


def test_only_what_noise_cannot_give_is_suspected():
    noisy = 58 + 0.02 * np.random.default_rng(0).standard_normal(120)
    assert not suspects(noisy.round(3)).any() and not suspects((noisy + 0.05).round(1)).any()
    assert not suspects(np.append(1e3 * noisy, np.zeros(30)), "FT1").any()
    noisy[40:50], noisy[90] = noisy[40], 60.0
    status = suspects(noisy.round(3))
    assert np.flatnonzero(status == Status.FROZEN).tolist() == list(range(40, 50))
    assert np.flatnonzero(status == Status.SPIKE).tolist() == [90]


def test_the_status_of_a_valve_is_no_meters_quality(tmp_path):
    path = tmp_path / "export.csv"
    rows = (f"2027-01-18 06:{minute}0,50,OPEN" for minute in range(3))
    path.write_text("\n".join(["Time,PT1,XV12.STATUS", *rows]))
    assert read_readings(path, CASE).trends["PT1"].values == pytest.approx([51.01325e5] * 3)

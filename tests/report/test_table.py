"""The table by the hour."""

import datetime
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import gasjax
from gasjax.cli import app
from gasjax.report import decision
from tests.field.cases import FIXED, HOUR, line, power
from tests.report.conftest import FILES
from tests.report.networks import SOURCE, TOWN, UNIT, town_pressure


def dated(result, start, **changes):
    case = result.case.replace(start=start, timezone="Europe/Berlin", **changes)
    return type(result)(case, result.dataset)


def test_the_rows_are_in_the_users_units_and_add_up_to_the_day(solved):
    run = dated(solved("simulation"), "2027-01-18 06:00", units={"pressure": "barg", "flow": "t/h"})
    table, data = gasjax.table(run), run.dataset
    assert table["time"][1].isoformat() == "2027-01-18T07:00:00+01:00"
    expected = np.interp(3600.0 * table.index, data["time"], data["pressure"].sel(node=TOWN))
    np.testing.assert_allclose(table[f"{TOWN} pressure [barg]"], expected - 1.01325, atol=6e-4)
    fed = data["flow"].sel(edge=["_main", "$a$"]).sum("edge").integrate("time") / 1000
    assert table[f"{SOURCE} supply [t/h]"][:-1].sum() == pytest.approx(float(fed), rel=1e-5)
    lift = table[f"{UNIT} discharge [barg]"] - table[f"{UNIT} suction [barg]"]
    np.testing.assert_allclose(lift, table[f"{UNIT} set point [bar]"], atol=2e-3)
    assert set(table[f"{UNIT} state"]) == {"on"}


def test_a_study_has_its_bands_and_each_hours_risk(solved):
    table = gasjax.table(solved("town study")).iloc[-1]
    # The demand is uniform from 50 to 70 kg/s by then, and breaks the limit one time in four.
    assert table[f"{TOWN} pressure 5 % [bar]"] == pytest.approx(town_pressure(69.0), abs=0.05)
    assert table[f"{TOWN} pressure 95 % [bar]"] == pytest.approx(town_pressure(51.0), abs=0.05)
    assert table.filter(regex="town.* risk below").item() == pytest.approx(25, abs=1)
    assert table[f"{SOURCE} supply [kg/s]"] == pytest.approx(80, rel=1e-2)


def test_an_optimum_has_its_schedule_with_a_row_for_each_change(solved):
    best = solved("optimum")
    table = gasjax.table(best, every="1 d")
    schedule = best.schedule.query("0 <= time_s <= @best.case.horizon")
    assert table["time"].dt.total_seconds().tolist() == sorted(
        {0, best.case.horizon, *schedule["time_s"]}
    )
    found = np.interp(schedule["time_s"], table["time"].dt.total_seconds(), table.iloc[:, 2])
    np.testing.assert_allclose(found, schedule["after"], atol=1e-3)


def test_a_set_point_that_ramps_says_so_and_the_advice_gives_both_ends(solved):
    best = solved("optimum")
    table = gasjax.table(best)
    rises = np.diff(table[f"{UNIT} set point [bar]"])
    words = table[f"{UNIT} until the next row"][:-1]
    assert list(words) == list(np.select([rises > 0, rises < 0], ["ramp up", "ramp down"], "hold"))
    assert {*words} != {"hold"}
    assert not [action for action in decision.of(best).actions if action.startswith("By ")]


def test_a_trip_has_its_row_and_a_regulator_its_set_point():
    own = line(horizon=3 * HOUR, ratio=1.1, running=[[0, True], [1.5 * HOUR, False]])
    own = own.replace(
        compressors={"unit": {"caps": {"power": "9000 hp"}}},
        control_valves={"cock": {"from": "town", "to": "city", "outlet_pressure": "16 bar"}},
        objective={"price": {"steps": [[0, "100 EUR/MWh"], [0.5 * HOUR, "50 EUR/MWh"]]}},
    )
    run = gasjax.simulate(own, **FIXED)
    table = gasjax.table(run).set_index("time")
    assert list(table.index / pd.Timedelta("1 h")) == [0, 1, 1.5, 2, 3]
    assert list(table["unit state"]) == ["on", "on", "off", "off", "off"]
    horses = power(30.0, 1.1) / 745.7
    assert list(table["unit power [hp]"]) == pytest.approx([horses, horses, 0, 0, 0], abs=0.1)
    assert set(table["cock set point [bar]"]) == {16} and set(table["town demand [kg/s]"]) == {30}
    assert list(table["price [EUR/MWh]"]) == [75, 50, 50, 50, 50]


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
def test_failures_make_a_table_of_their_own(name, solved, tmp_path):
    gasjax.write_table(result := solved("town outages"), path := tmp_path / name)
    table = pd.read_csv(path) if name == "t.csv" else pd.read_excel(path, engine="openpyxl")
    assert len(table) == len(result.table) and f"compressor {UNIT}" in set(table["loss of"])


def test_the_hour_that_comes_twice_is_there_twice(solved, tmp_path):
    run = dated(solved("simulation"), "2027-10-31 01:00")
    for name in ("t.csv", "t.xlsx"):
        gasjax.write_table(run, tmp_path / name)
    times = pd.read_csv(tmp_path / "t.csv")["time"][1:3].tolist()
    assert times == ["2027-10-31 02:00+02:00", "2027-10-31 02:00+01:00"]
    rows = list(openpyxl.load_workbook(tmp_path / "t.xlsx").active.values)
    assert [row[:2] for row in rows[2:4]] == [
        (datetime.datetime(2027, 10, 31, 2), zone) for zone in ("CEST", "CET")
    ]


def test_text_stays_text(solved, tmp_path):
    run = solved("simulation")
    run = type(run)(run.case.replace(title="=1+1"), run.dataset)
    gasjax.write_table(run, tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert book["about"]["A1"].value == "=1+1"
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]


@pytest.mark.parametrize("name", ["simulation", "study", "sweep", "optimum"])
@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_it_replaces_only_itself(name, suffix, solved, tmp_path):
    path = tmp_path / f"t{suffix}"
    for _ in range(2):
        gasjax.write_table(solved(name), path)
    if suffix == ".csv":
        pd.read_csv(path).to_csv(path, index=False)
    else:
        openpyxl.load_workbook(path).save(path)
    with pytest.raises(gasjax.InputError, match="not an earlier output"):
        gasjax.write_table(solved(name), path)


def test_a_result_that_has_not_converged_says_so_in_every_row(solved):
    run = solved("simulation")
    table = gasjax.table(type(run)(run.case, run.dataset.assign(converged=False)))
    assert set(table["remark"]) == {"not converged"}


def test_the_command_makes_both_from_a_saved_result(no_pictures, tmp_path):
    saved = shutil.copy(FILES["town study"], tmp_path / "day.nc")
    for options in ([], ["--table", tmp_path / "day.csv", "--every", "30min"]):
        assert CliRunner().invoke(app, ["report", *map(str, (saved, *options))]).exit_code == 0
    assert "What to do" in (tmp_path / "day.html").read_text("utf-8")
    assert pd.read_csv(tmp_path / "day.csv")["time"][:2].tolist() == ["00:00", "00:30"]
    done = CliRunner().invoke(app, ["report", str(saved), "--table", "t.csv", "--every", "0.01s"])
    assert "every" in str(done.exception)

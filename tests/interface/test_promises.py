"""Programs and files made with a release keep working."""

import json

import numpy as np
import pytest
import xarray as xr

import gasjax
from tests.interface.surface import RELEASED, STORED, lines
from tests.studies.station import BAR, DEMAND, HOUR, SPREAD, power, station


def test_the_public_interface_is_the_released_one():
    released, present = set(json.loads(RELEASED.read_text("utf-8"))), set(lines())
    assert not released - present, "users rely on these"
    assert not present - released, "make these private, or run python -m tests.interface.surface"


def test_a_case_of_format_1_opens():
    case = gasjax.load(STORED / "case-1.toml")
    assert {kind for *_, kind in case.graph().edges(data="kind")} == {
        *("pipe", "compressor", "valve", "short_pipe", "control_valve", "resistor")
    }
    assert case.nodes["town"].demand.values == pytest.approx((10 * 0.8, 15 * 0.8))
    assert case.nodes["village"].demand.at(HOUR / 2) == pytest.approx(1.25)
    assert case.nodes["well"].pressure.values == (50 * BAR + 101325,)
    assert [entry.name for entry in case.inputs] == ["cold", "noise[1]", "noise[2]", "wear"]
    assert case.optimize.controls[0].max_rate == pytest.approx(2 * BAR / HOUR)


@pytest.mark.parametrize("path", sorted(STORED.glob("*.nc")), ids=lambda path: path.stem)
def test_a_stored_result_opens_whole(path, tmp_path):
    result = gasjax.load_result(path)
    assert result.case.pipes == station().pipes
    with xr.open_dataset(path, decode_timedelta=False) as stored:
        for name in stored.variables.keys() - {"case"}:
            np.testing.assert_array_equal(result.dataset[name], stored[name])
    assert result.to_dict()["converged"] is True
    gasjax.write_report(result, tmp_path / "report.html")


def test_the_surrogate_of_a_stored_study_still_has_its_closed_form():
    study = gasjax.load_result(STORED / "study-1.nc")
    expected = HOUR * power(2 * BAR, DEMAND + 0.3 * SPREAD)
    assert study.surrogate()([0.3]) == pytest.approx(expected, rel=1e-6)


def test_a_file_from_a_later_release_asks_for_an_upgrade(tmp_path):
    later = xr.load_dataset(STORED / "study-1.nc", decode_timedelta=False).assign_attrs(format=99)
    later.to_netcdf(tmp_path / "later.nc", engine="h5netcdf")
    with pytest.raises(gasjax.InputError, match="Upgrade"):
        gasjax.load_result(tmp_path / "later.nc")

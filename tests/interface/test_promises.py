"""Programs and files made with a release keep working.

The folders of `stored` are named for the commit that wrote their files. Of those beside them,
outages-1.nc is from 14b93f3, and the other results are from 3392080.
"""

import functools
import json
import shutil

import h5py
import numpy as np
import pytest
import xarray as xr

import gasjax
from gasjax.report import terminal
from tests.interface.surface import RELEASED, STORED, lines
from tests.studies.station import BAR, DEMAND, HOUR, SPREAD, power, station

LAST = STORED / "626bea2"
opened = functools.cache(gasjax.load_result)


def test_the_public_interface_is_the_released_one():
    released, present = set(json.loads(RELEASED.read_text("utf-8"))), set(lines())
    assert not released - present, "users rely on these"
    assert not present - released, "the manual shows these: run python -m tests.interface.surface"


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


@pytest.mark.parametrize(
    "path", sorted(STORED.rglob("*.nc")), ids=lambda path: str(path.relative_to(STORED))
)
def test_a_stored_result_opens_whole(path, no_pictures, tmp_path):
    result = opened(path)
    with h5py.File(path) as stored:
        for name, values in stored.items():
            if name != "case" and b"not a netCDF variable" not in values.attrs.get("NAME", b""):
                values = values.asstr() if h5py.check_string_dtype(values.dtype) else values
                np.testing.assert_array_equal(result.dataset[name], values[()])
    assert result.to_dict()["converged"] is True
    assert len(result.to_frame()) and terminal.summary(result)
    gasjax.write_report(result, tmp_path / "report.html")
    assert result.case.replace() == result.case  # today's checks accept it


@pytest.mark.parametrize("name", ["626bea2/field", "a8b3c6b/optimum", "a8b3c6b/sweep", "outages-1"])
def test_it_is_saved_again_as_it_opened(name, tmp_path):
    result = opened(STORED / f"{name}.nc")
    result.save(tmp_path / "again.nc")
    again = gasjax.load_result(tmp_path / "again.nc")
    assert again.case == result.case
    xr.testing.assert_identical(again.dataset, result.dataset)


@pytest.mark.parametrize(
    "name",
    [
        "plain",  # gas flows back through a compressor, a demand steps, and z is not stated
        pytest.param("field", marks=pytest.mark.slow),  # a composition, fuel, a price, a period
        pytest.param("resumed", marks=pytest.mark.slow),  # from the ends of a pipe alone
    ],
)
def test_the_case_of_a_stored_simulation_repeats_its_numbers(name):
    """To the tolerances of both runs, since each version chooses its own grid."""
    old = opened(LAST / f"{name}.nc")
    new, twice = gasjax.simulate(old.case, **old.options), 2 * old.options["rtol"]
    assert new.converged and new.objective == pytest.approx(old.objective, rel=twice)
    np.testing.assert_allclose(new.fuel, old.fuel, rtol=twice)
    np.testing.assert_allclose(
        new.nodes.pressure_final_bar,
        old.nodes.pressure_final_bar,
        atol=2 * old.options["pressure_tol"],
    )


def test_a_stored_case_states_the_defaults_of_its_day():
    plain, field = (opened(LAST / f"{name}.nc").case for name in ("plain", "field"))
    assert (plain.atmosphere, plain.ramp, plain.optimize.end_linepack) == ("sea-level", 0, "free")
    assert plain.gas.compressibility == "ideal" and not plain.compressors["unit"].non_return
    assert (field.gas.viscosity, field.gas.isentropic_exponent) == (1e-5, 1.296)
    unit, idle = field.compressors.values()
    heat = unit.fuel_efficiency * field.gas.net_calorific_value
    assert heat == pytest.approx(0.3 * field.gas.calorific_value)
    assert unit.drive == (0, 1, 0) and idle.non_return and idle.pressure_jump.values == (0,)
    assert field.nodes["town"].initial_pressure is None


def test_a_result_opens_though_its_case_is_refused_today(tmp_path):
    stored = xr.load_dataset(STORED / "a8b3c6b" / "study.nc", decode_timedelta=False)
    text = stored["case"].item().replace("[gas]", "[gas]\nz_offset = 0.9")
    stored.assign(case=text).to_netcdf(tmp_path / "old.nc", engine="h5netcdf")
    gasjax.load_result(tmp_path / "old.nc").save(tmp_path / "new.nc")
    study = gasjax.load_result(tmp_path / "new.nc")
    assert study.to_dict()["mean"] == stored["mean"] and study.case.gas.z_offset == 0.9
    with pytest.raises(gasjax.InputError, match="z_offset"):
        gasjax.simulate(study.case)
    assert study.case.replace(gas={"z_offset": None}).pipes == station().pipes


@pytest.mark.parametrize("commit", ["a8b3c6b", "626bea2"])
def test_an_unfinished_sweep_goes_on_with_the_defaults_of_its_day(commit, tmp_path, caplog):
    shutil.copy(STORED / commit / "unfinished.nc.partial", tmp_path)
    options = {"samples": 64, "dt": 1800, "dx": 10000, "model": "semilinear"}
    case, out = opened(STORED / "a8b3c6b" / "sweep.nc").case, tmp_path / "unfinished.nc"
    for changes in ({"compressors": {"unit": {"non_return": True}}}, {"horizon": "2 h"}):
        with pytest.raises(gasjax.InputError, match=r"32 samples .* differs in the case"):
            gasjax.sweep(case.replace(**changes), out=out, **options)
    with caplog.at_level("INFO", "gasjax"):
        resumed = gasjax.sweep(case, out=out, **options)
    assert "resuming after 32 of 64" in caplog.text
    xr.testing.assert_allclose(resumed.dataset, gasjax.sweep(case, **options).dataset, atol=1e-7)


def test_the_surrogate_of_a_stored_study_still_has_its_closed_form():
    study = opened(STORED / "study-1.nc")
    expected = HOUR * power(2 * BAR, DEMAND + 0.3 * SPREAD)
    assert study.surrogate()([0.3]) == pytest.approx(expected, rel=1e-6)


def test_a_file_from_a_later_release_asks_for_an_upgrade(tmp_path):
    later = xr.load_dataset(STORED / "study-1.nc", decode_timedelta=False).assign_attrs(format=99)
    later.to_netcdf(tmp_path / "later.nc", engine="h5netcdf")
    with pytest.raises(gasjax.InputError, match="Upgrade"):
        gasjax.load_result(tmp_path / "later.nc")

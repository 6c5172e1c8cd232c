"""A damaged result is refused, wherever the damage lies."""

import h5netcdf
import pytest
import xarray as xr

import gasjax
from tests.interface.surface import STORED


@pytest.fixture
def saved(tmp_path):
    result = gasjax.load_result(STORED / "626bea2" / "simulation.nc")
    result.save(tmp_path / "run.nc")
    return result, tmp_path / "run.nc"


def test_zeros_anywhere_are_noticed(saved):
    result, path = saved
    whole = path.read_bytes()
    for start in (*range(0, len(whole), 256), 8, 9, 28, 40, 41, len(whole) - 512):
        lost = whole[start : start + 512]
        if any(lost):
            path.write_bytes(whole[:start] + bytes(len(lost)) + whole[start + 512 :])
            with pytest.raises(gasjax.InputError, match="is damaged"):
                gasjax.load_result(path)
    with pytest.raises(gasjax.InputError, match=r"initial: .*run.nc: is damaged"):
        result.case.replace(initial=path)


def test_a_file_that_was_cut_short_is_refused(saved):
    _, path = saved
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(gasjax.InputError, match="is damaged"):
        gasjax.load_result(path)


def test_other_programs_may_read_and_annotate_it(saved):
    result, path = saved
    assert xr.load_dataset(path, decode_timedelta=False)["objective"] == result.objective
    with h5netcdf.File(path, "a") as file:
        file.attrs["checked_by"] = "the control room"
    assert gasjax.load_result(path).dataset.attrs["checked_by"] == "the control room"

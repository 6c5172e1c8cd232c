"""The inputs on which gasjax 0.1.0 went wrong, each with the value that its header gives.

They lie beside the public data. The optimisations and the spike are in `schedules` and `blends`,
and the script on `with_pipes` is in `solver`.
"""

import json

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import gasjax
from gasjax.cli import app

IDEAL = {"compressibility": "ideal"}


@pytest.fixture
def fault(data):
    return lambda name: next((data.parent / "faults").glob(f"*/{name}.toml"))


def final(run, node):
    return run.nodes.pressure_final_bar[node]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("hydrogen_law", "made for natural gas"),
        ("norm_density", "relative to air"),
        ("periodic_initial_pressure", '"initial_pressure" would do nothing'),
    ],
)
def test_it_is_refused(fault, name, words):
    with pytest.raises(gasjax.InputError, match=words):
        gasjax.load(fault(name))


def test_hydrogen_net_value(fault):
    town = gasjax.load(fault("hydrogen_net_value")).nodes["town"]
    assert town.demand.values[0] == pytest.approx(0.8336, abs=1e-4)


def test_backflow(fault):
    run = gasjax.simulate(fault("backflow"))
    assert np.abs(run.dataset["flow"].sel(edge="station")).max() < 1e-4
    assert np.abs(run.dataset["power"]).max() < 0.01
    assert final(run, "town") == pytest.approx(65.65, abs=0.01)


def test_ideal_default(fault):
    run = gasjax.simulate(fault("ideal_default"))
    assert run.dataset["linepack"][0] == pytest.approx(1549e3, rel=5e-3)
    assert final(run, "town") == pytest.approx(57.68, abs=0.05)


@pytest.mark.slow
def test_hydrogen_exponent(fault):
    run = gasjax.simulate(fault("hydrogen_exponent"))
    assert run.dataset["power"].mean() == pytest.approx(31416, rel=1e-3)
    assert final(run, "town") == pytest.approx(60.06, abs=0.02)


def test_price_on_fuel(fault):
    """The header's value is that of an ideal gas."""
    run = gasjax.simulate(gasjax.load(fault("price_on_fuel")).replace(gas=IDEAL))
    assert run.objective == pytest.approx(3945, rel=2e-3)


@pytest.mark.slow
def test_cavern_floor(fault):
    """The header's values are those of an ideal gas."""
    case = gasjax.load(fault("cavern_floor"))
    assert gasjax.simulate(case).converged
    run = gasjax.simulate(case.replace(gas=IDEAL))
    drawn = run.dataset["duration"] @ run.dataset["flow"].sel(edge="out")
    assert run.converged and drawn == pytest.approx(220731, abs=147)  # 0.02 bar of the store


@pytest.mark.slow
def test_step_minute(fault):
    case = gasjax.load(fault("step_minute"))
    run = gasjax.simulate(case.replace(ramp="5 s"))
    assert run.converged and run.nodes.pressure_max_bar["plant"] == pytest.approx(50.28, abs=0.02)


@pytest.mark.slow
def test_supersonic_vent(fault):
    run = gasjax.simulate(fault("supersonic_vent"), pressure_tol=0.2)
    assert run.dataset["flow"].sel(edge="stack").max() == pytest.approx(88, rel=0.05)


@pytest.mark.slow
def test_sliced_start(fault, tmp_path):
    day = gasjax.load(fault("sliced_day"))
    gasjax.simulate(day, dt=1800, dx=2e4, model="semilinear").save(tmp_path / "day.nc")
    whole = xr.load_dataset(tmp_path / "day.nc", engine="h5netcdf", decode_timedelta=False)
    whole.sel(time=slice(0, 43200)).to_netcdf(tmp_path / "noon.nc", engine="h5netcdf")
    with pytest.raises(gasjax.InputError, match=r"noon\.nc"):
        day.replace(initial=tmp_path / "noon.nc", nodes={"cav": {"initial_pressure": None}})


def test_overwrite(fault, tmp_path):
    run, notes = gasjax.simulate(fault("ideal_default")), tmp_path / "notes.html"
    sheet, state = tmp_path / "demands.csv", tmp_path / "state.nc"
    sheet.write_text("Time,town [kg/s]\n0 h,10\n1 h,20\n")
    notes.write_text("<p>my notes</p>")
    for command in (("--out", sheet), ("--report", notes)):
        done = CliRunner().invoke(app, ["simulate", *map(str, (fault("ideal_default"), *command))])
        assert isinstance(done.exception, gasjax.InputError) and command[1].stat().st_size < 40
    run.save(state)
    with pytest.raises(gasjax.InputError, match="input"):
        gasjax.simulate(run.case.replace(initial=state)).save(state)


def test_report_leak(fault, no_pictures, tmp_path):
    days = [71.234, 83.456, 85.678, 79.1, 80, 81, 82, 78, 77, 76, 75]
    past = {"name": "past", "history": {"demands": {"town": days}, "unit": "kg/s"}}
    run = gasjax.simulate(gasjax.load(fault("ideal_default")).replace(uncertain=[past]))
    gasjax.write_report(run, tmp_path / "page.html")
    assert "83.456" not in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("table", "id", "key"),
    [
        ("nodes", "west", "temperature"),
        ("compressors", "station", "cooler"),
        ("pipes", "a", "transfer"),
    ],
)
def test_a_key_of_heat_is_refused_without_it(fault, table, id, key):
    with pytest.raises(gasjax.InputError, match=rf"{key}.*\[heat\]"):
        gasjax.load(fault("backflow")).replace(**{table: {id: {key: 300}}})


@pytest.mark.campaign
def test_overfed(fault):
    assert gasjax.quantify(fault("overfed")).joint_violation == pytest.approx(0.038, abs=0.005)


@pytest.mark.campaign
def test_optimize_late_hydrogen(fault):
    found = gasjax.optimize(fault("optimize_late_hydrogen"))
    later = gasjax.simulate(found.case.replace(horizon="18 h"))
    assert found.feasible and later.dataset["hydrogen"].sel(node="town").max() < 0.1005


def test_failed_mean(fault):
    run = CliRunner().invoke(app, ["uq", str(fault("failed_mean")), "--json"])
    found = json.loads(run.stdout)
    assert (run.exit_code, found["mean"], found["std"]) == (4, None, None)
    assert found["conditional_mean"] == pytest.approx(1581, rel=0.01)


@pytest.mark.parametrize("coefficient", [1.0, 0.7])
def test_sobol_twins(fault, coefficient):
    tie = {"inputs": ["a", "b"], "coefficient": coefficient}
    study = gasjax.quantify(gasjax.load(fault("sobol_twins")).replace(correlation=[tie]))
    indices, errors = study.sobol("pressure_min", "town"), study.sobol_error("pressure_min", "town")
    assert np.all(abs(indices.loc["a"] - indices.loc["b"]) <= np.minimum(errors.sum(), 0.02))
    assert set(study.main_causes("pressure_min", "town")) == {"a", "b"}


@pytest.mark.slow
def test_day_as_lines(data):
    found = gasjax.quantify(data.parent / "slow/victoria/day_as_lines.toml").dataset
    (limit,) = np.flatnonzero(found["limit_id"] == "DCG")
    hours = {2.2: 0.0155, 12.8: 0.0116, 13.6: 0.0382, 14.2: 0.0250, 14.6: 0.0112}
    risks = np.interp(list(hours), found["time"] / 3600, found["violation_by_time"][:, limit])
    np.testing.assert_allclose(risks, list(hours.values()), atol=0.005)

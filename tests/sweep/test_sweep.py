"""What a sweep finds: against closed forms, and against single runs."""

import copy
import json
import tracemalloc

import jax
import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax.solver.problem import Discretiser
from gasjax.solver.system import controls_of
from gasjax.studies.sweep.chunk import Runner
from tests.solver.runs import solved
from tests.sweep.line import FIXED, R, T, assert_same, line

# Steady flow in the pipe: p_in² − p_out² = RESISTANCE · q².
RESISTANCE = 0.01 * 50e3 * R * T / (0.5 * (np.pi * 0.5**2 / 4) ** 2)


@pytest.fixture(scope="module")
def wide():
    """A fifth of these demands are more than the pipe can carry. The last group is not full."""
    return gasjax.sweep(line(spread=-40.0, nodes={"town": {"demand": 60.0}}), samples=203, **FIXED)


@pytest.fixture(scope="module")
def single_runs(wide):
    problem, controls = Discretiser(wide.case)(wide.grid), controls_of(wide.case)
    runs = [solved(problem, controls, y) for y in wide.dataset["at"].values]
    return jax.tree.map(lambda *leaves: np.stack(leaves), *runs)


def test_each_sample_equals_its_single_run_whatever_its_neighbours_do(wide, single_runs):
    data, ok = wide.dataset, np.asarray(single_runs.ok)
    assert 0 < wide.failed == (~ok).sum() < wide.samples == 203
    np.testing.assert_array_equal(data["status"] == 0, ok)
    for name, expected in {
        "objective": single_runs.objective,
        "pressure_min": single_runs.pressure.min(axis=1) / 1e5,
        "pressure_max": single_runs.pressure.max(axis=1) / 1e5,
        "power_max": single_runs.power.max(axis=1) / 1e3,
    }.items():
        np.testing.assert_allclose(data[name][ok], expected[ok], rtol=1e-8, err_msg=name)
        assert np.isnan(data[name][~ok]).all()
    np.testing.assert_array_equal(wide.failures.index, np.flatnonzero(~ok))
    np.testing.assert_array_equal(wide.failures["time_s"], single_runs._status.time[~ok])
    assert set(wide.failures["node"]) == {"town"}
    assert any('fails at node "town"' in warning for warning in wide.warnings)


def test_statistics_equal_those_of_the_single_runs(wide, single_runs):
    data, ok = wide.dataset, np.asarray(single_runs.ok)
    objective, pressure = single_runs.objective[ok], single_runs.pressure[ok] / 1e5
    assert wide.mean == pytest.approx(objective.mean(), rel=1e-9)
    assert wide.std == pytest.approx(objective.std(ddof=1), rel=1e-8)
    for name, expected in {
        "mean": pressure.mean(axis=0),
        "std": pressure.std(axis=0, ddof=1),
        "low": pressure.min(axis=0),
        "high": pressure.max(axis=0),
    }.items():
        np.testing.assert_allclose(data[f"pressure_{name}"], expected, atol=1e-5, err_msg=name)

    town = single_runs.pressure[..., list(wide.case.nodes).index("town")]
    broken = np.stack([town < 42e5, town > 52e5, single_runs.power[..., 0] > 1700e3], axis=-1)
    np.testing.assert_allclose(data["violation_by_time"], broken.mean(axis=0))
    np.testing.assert_allclose(data["violation"], broken.any(axis=1).mean(axis=0))
    assert wide.joint_violation == pytest.approx((broken.any(axis=(1, 2)) | ~ok).mean())


@pytest.mark.parametrize("method", ["sobol", "monte-carlo"])
def test_intervals_hold_the_probabilities_of_the_closed_form(method):
    """A steady demand is uniform in [40, 120] kg/s. Too much of it breaks a limit, or the pipe."""
    entry = {"name": "cold", "distribution": "uniform", "nodes": ["town"], "demand": 40.0}
    case = line(
        horizon=0,
        nodes={"town": {"demand": 80.0, "pressure_min": "35 bar"}},
        compressors={"unit": {"power_max": None}},
        uncertain=[entry],
    )
    found = gasjax.sweep(case, samples=2048, method=method, **FIXED)
    at_limit, at_collapse = np.sqrt((50e5**2 - np.array([35e5, 0]) ** 2) / RESISTANCE)
    low, high = found.joint_violation_interval
    assert low < (120 - at_limit) / 80 < high < low + (0.005 if method == "sobol" else 0.05)
    demand = 80 + 40 * found.dataset["at"].values[:, 0]
    np.testing.assert_array_equal(found.dataset["violated"], demand > at_limit)
    # The gas reaches the speed of sound a little before its pressure would vanish.
    assert demand[found.failures.index].min() == pytest.approx(at_collapse, rel=2e-3)


def test_a_sweep_without_any_solution_is_still_a_result(tmp_path):
    case = line(nodes={"town": {"demand": [["1 h", 30.0], ["2 h", 200.0]]}})
    found = gasjax.sweep(case, samples=5, out=tmp_path / "none.nc", **FIXED)
    printed = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert (printed["failed"], printed["joint_violation"]) == (5, 1.0)
    assert (printed["mean"], printed["std"], printed["mean_interval"]) == (None, None, [None] * 2)
    assert found.dataset["pressure_low"].isnull().all()
    assert_same(gasjax.load_result(tmp_path / "none.nc"), found)


def test_a_failure_is_a_violation_even_without_limits():
    limitless = {"pressure_min": None, "pressure_max": None}
    case = line(nodes={"town": limitless}, compressors={"unit": {"power_max": None}})
    found = gasjax.sweep(case, points=pd.DataFrame({"cold": [0, 20, 1, -1]}), **FIXED)
    assert (found.failed, found.joint_violation, found.violation) == (1, 0.25, {})
    assert found.limits.empty


def test_a_table_of_set_points_equals_changed_cases():
    table = pd.DataFrame({"unit@2 h [kPa]": [800, 1200], "cold": [0.5, -0.5]})
    found = gasjax.sweep(line(), points=table, **FIXED)
    for row, (jump, cold) in enumerate(table.to_numpy()):
        case = line(compressors={"unit": {"pressure_jump": [["1 h", 5e5], ["2 h", jump * 1e3]]}})
        alone = solved(Discretiser(case)(found.grid), controls_of(case), np.array([cold, 0]))
        assert found.values()[row] == pytest.approx(float(alone.objective), rel=1e-9)
    assert found.to_frame()["unit@2 h [bar]"].tolist() == [8, 12]


def test_a_single_sample_has_no_interval():
    printed = gasjax.sweep(line(), samples=1, **FIXED).to_dict()
    assert printed["mean"] > 0
    assert (printed["std"], printed["mean_interval"]) == (None, [None, None])


def largest_errors(found):
    """Against a far finer grid with the full model: relative, and in bar."""
    table = found.to_frame()[["cold", "early"]]
    fine = gasjax.sweep(found.case, points=table, dt=15, dx=400, model="euler")
    pressures = (
        found.dataset[name] - fine.dataset[name] for name in ("pressure_min", "pressure_max")
    )
    return np.nanmax(abs(found.values() / fine.values() - 1)), max(abs(p).max() for p in pressures)


@pytest.mark.slow
def test_every_sample_meets_the_tolerances_on_the_adapted_grid():
    found = gasjax.sweep(line(), samples=24)
    relative, pressure = largest_errors(found)
    assert found.converged
    assert relative < 1e-4
    assert pressure < 0.02
    extremes = {found.values().argmax(), found.values("pressure_min", "town").argmin()}
    assert extremes <= set(found.dataset["checked_sample"].values)


def test_a_grid_that_misses_on_the_extremes_is_refined(coarse):
    found = gasjax.sweep(line(), samples=24)
    relative, pressure = largest_errors(found)
    assert found.converged
    assert relative < 1e-4
    assert pressure < 0.02


def test_a_miss_that_cannot_be_mended_is_reported(coarse, monkeypatch):
    monkeypatch.setattr("gasjax.studies.sweep.run._REFINEMENTS", 0)
    found = gasjax.sweep(line(), samples=24)
    assert not found.converged
    assert found.error_estimate > 1e-4 * found.mean
    assert any("misses the tolerance" in warning for warning in found.warnings)


def test_a_failure_that_is_the_grids_fault_does_not_stand(coarse):
    """The linepack covers a short peak, which the algebraic model cannot carry."""
    peak = {"name": "cold", "nodes": ["town"], "demand": [["470 min", 0.0], ["8 h", 55.0]]}
    case = line(uncertain=[peak | {"distribution": "uniform"}, line().uncertain[1]])
    table = pd.DataFrame({"cold": [1.0]})
    assert gasjax.sweep(case, points=table, **FIXED | {"model": "algebraic"}).failed == 1
    found = gasjax.sweep(case, points=table, rtol=1e-3, pressure_tol="off")
    assert (found.failed, found.converged) == (0, True)


def test_an_unsolvable_centre_neither_stops_the_sweep_nor_spoils_its_grid():
    case = line(spread=80.0, nodes={"town": {"demand": [["1 h", 30.0], ["2 h", 110.0]]}})
    found = gasjax.sweep(case, samples=32, rtol=1e-3, pressure_tol=0.2)
    demand = 110 + 80 * found.dataset["at"].values[:, 0]
    failed, capacity = found.dataset["status"].values != 0, 55e5 / np.sqrt(RESISTANCE)
    assert failed[demand > 1.01 * capacity].all()
    assert not failed[demand < 0.99 * capacity].any()
    assert found.converged


def test_fixed_choices_that_miss_a_given_tolerance_are_named():
    found = gasjax.sweep(line(), samples=8, rtol=1e-9, **FIXED)
    assert not found.converged
    assert any("with dt, dx and model fixed" in warning for warning in found.warnings)


@pytest.mark.parametrize("saved", [False, True])
def test_samples_that_stay_on_disk_equal_those_in_memory(wide, saved, tmp_path, monkeypatch):
    for module in ("results.loading", "studies.sweep.verb"):
        monkeypatch.setattr(f"gasjax.{module}.IN_MEMORY", 0)
    monkeypatch.setattr("gasjax.studies.sweep.store._BLOCK", 2**30 if saved else 2000)
    out = tmp_path / "large.nc" if saved else None
    found = gasjax.sweep(wide.case, samples=203, out=out, **FIXED)
    assert not found.dataset["pressure_min"].variable._in_memory
    pd.testing.assert_frame_equal(found.to_frame(), wide.to_frame())
    assert found.mean == pytest.approx(wide.mean, rel=1e-14)
    found.save(tmp_path / "copy.nc")
    assert_same(gasjax.load_result(tmp_path / "copy.nc"), found)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_count_of_samples(tmp_path, monkeypatch):
    for module in ("results.loading", "studies.sweep.verb"):
        monkeypatch.setattr(f"gasjax.{module}.IN_MEMORY", 0)
    peaks, by_size, run = [], {}, Runner.__call__

    def once_for_each_size(runner, chunk):
        """What is kept of a chunk matters here, and not that it was solved."""
        if len(chunk.ys) not in by_size:
            by_size[len(chunk.ys)] = run(runner, chunk)
        return copy.deepcopy(by_size[len(chunk.ys)])

    monkeypatch.setattr(Runner, "__call__", once_for_each_size)
    for count in (8, 50_000, 200_000):
        tracemalloc.start()
        gasjax.sweep(line(), samples=count, out=tmp_path / f"{count}.nc", **FIXED)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 150_000 * 8, peaks  # less than one number per sample


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 0}, "samples: must be between 1 and 10,000,000"),
        ({"samples": 10**12}, "samples: must be between"),
        ({"samples": 2.5}, "samples: expected a whole number"),
        ({"seed": -1}, "seed: must be between"),
        ({"method": "latin"}, "not one of sobol, monte-carlo"),
        ({"samples": 4, "points": pd.DataFrame({"cold": [0]})}, "one of them, not both"),
        ({"points": [[0, 0]]}, "no DataFrame"),
        ({"out": "result.csv"}, "must end in .nc"),
        ({"out": "no/such/folder.nc"}, "folder does not exist"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(gasjax.InputError, match=message):
        gasjax.sweep(line(), **options)

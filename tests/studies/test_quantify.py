import numpy as np
import pytest
from scipy import stats

import gasjax
from tests import reference
from tests.effort import shared_out
from tests.studies.station import BAR, DEMAND, HOUR, SPREAD, most_flow, power, station

JUMP = 2 * BAR
CRITICAL = (most_flow(JUMP) - DEMAND) / SPREAD  # the y beyond which the town's limit breaks


@pytest.fixture(scope="module")
def gaslib11():
    return gasjax.quantify("gaslib11", tol=1e-6)


def test_gaslib11_agrees_with_an_independent_solver(gaslib11):
    assert gaslib11.converged
    assert abs(gaslib11.mean - 0.1237402) < gaslib11.error_estimate <= 1e-6
    assert gaslib11.std == pytest.approx(0.006006, abs=1e-6)
    expected = {"exit01": (0.319, 0), "exit02": (0, 0.304), "exit03": (0, 0.304)}
    for id, sides in gaslib11.violation.items():
        assert (sides["below"], sides["above"]) == pytest.approx(expected[id], abs=0.01)
    assert gaslib11.joint_violation == pytest.approx(0.699, abs=0.01)


def test_the_surrogate_agrees_with_the_independent_solver_off_the_grid(gaslib11):
    expected = reference.load("gaslib11")[1]
    assert gaslib11.surrogate()(expected.y) == pytest.approx(expected.objective, abs=1e-5)
    curves = dict(
        zip(
            gaslib11.dataset["node"].values, gaslib11.surrogate("pressure")(expected.y), strict=True
        )
    )
    for id in gaslib11.violation:
        column = expected.nodes.index(id)
        assert curves[id].min() == pytest.approx(expected.minimum[column], abs=0.02)
        assert curves[id].max() == pytest.approx(expected.maximum[column], abs=0.02)


def test_each_exit_is_put_at_risk_by_its_own_demand(gaslib11):
    worst = gaslib11.limits.head(3).set_index("id")
    for id, cause in {"exit01": "E1", "exit02": "E2", "exit03": "E3"}.items():
        assert gaslib11.sobol(worst.loc[id, "kind"], id)["total"].idxmax() == cause
    total, error = gaslib11.sobol()["total"], gaslib11.sobol_error()["total"]
    assert abs(total["E2"] - total["E3"]) <= error["E2"] < 1e-3  # the network is symmetric
    assert list(gaslib11.main_causes()) in (["E2", "E3"], ["E3", "E2"])


def test_a_sparse_grid_keeps_the_symmetry():
    total = gasjax.quantify("gaslib11", tol=1e-6, mesh=4).sobol()["total"]
    assert total["E2"] == pytest.approx(total["E3"], abs=1e-6)


def test_a_saved_study_opens_whole(gaslib11, tmp_path):
    gaslib11.save(tmp_path / "study.nc")
    loaded = gasjax.load_result(tmp_path / "study.nc")
    assert loaded.case == gaslib11.case
    assert loaded.to_dict() == gaslib11.to_dict()
    assert loaded.bands().equals(gaslib11.bands())


@pytest.mark.parametrize(
    ("law", "y"),
    [
        ({}, stats.uniform(-1, 2)),
        ({"distribution": "normal", "std": 0.4}, stats.norm(0, 0.4)),
        ({"distribution": "beta", "shape": [2, 5]}, stats.beta(2, 5, -1, 2)),
        ({"distribution": "triangular", "mode": 0.5}, stats.triang(0.75, -1, 2)),
    ],
)
@pytest.mark.parametrize("levels", [0, 2])
def test_one_pipe_has_its_closed_form(law, y, levels):
    study = gasjax.quantify(station(JUMP, law), pressure_tol=0.002, levels=levels)
    assert study.converged
    assert study.mean == pytest.approx(HOUR * power(JUMP, DEMAND + SPREAD * y.mean()), rel=1e-4)
    assert study.std == pytest.approx(HOUR * power(JUMP, SPREAD * y.std()), rel=1e-3)
    limit = study.limits.iloc[0]
    assert 0.01 < y.sf(CRITICAL) < 0.9
    assert abs(limit.probability - y.sf(CRITICAL)) <= limit.error < 0.005


def test_given_rates_leave_the_tolerance_on_pressures_alone():
    rates = gasjax.stochastic.Rates(0.1, 0.1, 1, 2)
    study = gasjax.quantify("gaslib11", tol=1e-4, rates=rates)
    expected = reference.load("gaslib11")[0]
    curves = study.surrogate("pressure")(expected.y)
    for id in study.violation:
        own = curves[study.dataset["node"].values.tolist().index(id)]
        assert own.max() == pytest.approx(expected.maximum[expected.nodes.index(id)], abs=0.02)
        assert study.dataset["pressure_error"].sel(node=id) < 0.05


def test_levels_cope_with_an_objective_of_zero():
    study = gasjax.quantify(station(JUMP, unit={"drive": [0, 0, 0]}), levels=2)
    assert (study.mean, study.converged) == (0, True)
    assert study.joint_violation == pytest.approx((1 - CRITICAL) / 2, abs=0.005)


def test_a_power_limit_counts_in_the_joint_probability():
    most = 1000 * power(JUMP, DEMAND - 0.5 * SPREAD)
    study = gasjax.quantify(station(JUMP, unit={"power_max": most}))
    assert study.to_dict()["power_violation"]["unit"] == pytest.approx(0.75, abs=0.002)
    assert study.joint_violation == pytest.approx(0.75, abs=0.002)


def test_a_pressure_held_at_its_limit_does_not_break_it():
    case = station(10 * BAR).replace(nodes={"well": {"pressure_max": "50 bar"}})
    assert gasjax.quantify(case).joint_violation == 0


def test_a_point_without_a_solution_is_named():
    with pytest.raises(gasjax.SimulationError, match=r'(?s)cold = 1.*"town".*gasjax sweep'):
        gasjax.quantify(
            station(law={"demand": 200.0}, unit={"non_return": False}), method="collocation"
        )


@pytest.mark.parametrize(
    "options",
    [{"method": "collocation", "pressure_tol": "off"}, pytest.param({}, marks=pytest.mark.slow)],
    ids=["collocation", "auto"],
)
def test_too_few_points_do_not_pass_for_converged(options):
    study = gasjax.quantify("gaslib11", tol=1e-6, max_points=12, **options)
    assert not study.converged
    assert any("not reached" in warning for warning in study.warnings)


def test_a_case_without_uncertainty_is_one_run():
    study = gasjax.quantify(station(uncertain=[]))
    assert (study.points, study.std, study.joint_violation) == (1, 0, most_flow(JUMP) < DEMAND)
    assert study.mean == pytest.approx(HOUR * power(JUMP, DEMAND), rel=1e-6)
    assert study.to_dict()["sobol"] == {}


@pytest.mark.parametrize(
    "options",
    [
        {"tol": -1},
        {"tol": 1e-6, "rtol": 1e-6},
        {"rtol": np.nan},
        {"levels": 1.5},
        {"reduction": 1},
        {"profit": "most"},
        {"mesh": 10**4},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(gasjax.InputError, match=next(iter(options))):
        gasjax.quantify("gaslib11", **options)


# Where flows reverse, the response is rough, and 2000 points do not reach 1e-5.
STUDIES = [("slow_tree", 1e-2, 1), ("reversal_ring", 1e-2, 1)]
STUDIES += [("slow_tree", 1e-5, 0), ("reversal_ring", 1e-4, 0)]


@pytest.mark.parametrize(("name", "rtol", "levels"), shared_out(STUDIES, slow=STUDIES[:2]))
def test_other_networks_agree_with_the_independent_solver(name, rtol, levels):
    expected = reference.load_statistics(name)
    study = gasjax.quantify(reference.source(name), rtol=rtol, levels=levels)
    assert study.converged
    assert abs(study.mean - expected["mean"]) < rtol * abs(study.mean) + expected["mean_error"]
    assert study.joint_violation == pytest.approx(expected["joint_violation"], abs=0.01)
    for id, sides in expected["violation"].items():
        assert study.violation[id] == pytest.approx(sides, abs=0.01)

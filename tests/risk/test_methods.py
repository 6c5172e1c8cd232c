"""The choice of a method, and the errors that it states."""

import logging
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gasjax
from gasjax.ensemble.sampler import _to_fit
from gasjax.solver.runtime.workers import sharing_out
from gasjax.stochastic import Normal, Uniform
from gasjax.stochastic.candidates import Candidates
from gasjax.stochastic.copula import Copula
from gasjax.stochastic.estimator import Estimator, Observed
from tests.effort import shared_out
from tests.field.cases import BAR, behind, line, resistance
from tests.risk.cases import JUMP, ROOM, at_risk, brute_force, misses, steady
from tests.studies.station import DEMAND, HOUR, LOWEST, SPREAD, most_flow, power


def spread(case, count=1, size=10.0):
    entries = [{"name": f"y{k}", "nodes": ["town"], "demand": size} for k in range(count)]
    return case.replace(uncertain=entries)


def test_a_smooth_case_is_collocated():
    study = gasjax.quantify(steady())
    assert (study.method, study.to_dict()["method"]) == ("collocation",) * 2


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [
        ("collocation", None),
        ("collocation", 5e-4),
        ("sampling", None),
        pytest.param("sampling", 5e-4, marks=pytest.mark.slow),
    ],
)
def test_a_narrow_spread_gets_the_grid_that_its_risk_needs(method, tolerance):
    """The pressure varies by no more than 0.1 bar, five times the usual tolerance."""
    case = steady(town={"demand": DEMAND + ROOM - 0.1}, law={"demand": 0.25})
    study = gasjax.quantify(case, method=method, risk_tol=tolerance)
    limit = study.limits.iloc[0]
    assert study.converged
    assert abs(limit.probability - 0.3) <= limit.error <= (tolerance or 0.005)


@pytest.mark.parametrize(("above", "risk"), [(-0.02, 0.0), (0.02, 1.0)])
def test_a_limit_that_no_input_moves_is_not_left_to_the_coarsest_grid(above, risk):
    """That grid misses the town's dip by 0.17 bar, and only the works' demand is uncertain."""

    def pipe(end, length, diameter):
        return {
            "from": "well",
            "to": end,
            "length": length,
            "diameter": diameter,
            "roughness": 5e-5,
        }

    peak = [[0, 20], [6 * HOUR, 20], [7 * HOUR, 45], [8 * HOUR, 20]]
    case = gasjax.Case(
        horizon=24 * HOUR,
        gas={"temperature": 285.0, "gas_constant": 500.0, "compressibility": "ideal"},
        nodes={"well": {"pressure": 60 * BAR}, "town": {"demand": peak}, "works": {"demand": 10.0}},
        pipes={"main": pipe("town", 8e4, 0.5), "spur": pipe("works", 2e4, 0.4)},
        uncertain=[{"name": "y", "nodes": ["works"], "demand": 3.0}],
    )
    lowest = gasjax.simulate(case, pressure_tol=0.002).dataset["pressure"].sel(node="town").min()
    floor = (float(lowest) + above) * BAR
    study = gasjax.quantify(case.replace(nodes={"town": {"pressure_min": floor}}))
    assert study.converged and study.joint_violation == pytest.approx(risk, abs=1e-9)


def test_only_the_margins_that_crowd_the_room_get_a_finer_grid():
    parts = np.array([0.1, 0.0, 8.0, 2.0])
    np.testing.assert_allclose(_to_fit(parts, 1.1), parts / 0.5)


def test_sampling_keeps_all_that_a_study_offers(tmp_path):
    with ThreadPoolExecutor(2) as pool:
        study = gasjax.quantify(steady(), method="sampling", scheduler=pool)
    smooth = gasjax.quantify(steady())
    assert study.to_dict().keys() == smooth.to_dict().keys()
    assert abs(study.mean - HOUR * power(JUMP, DEMAND)) <= study.error_estimate
    assert study.std == pytest.approx(HOUR * power(JUMP, SPREAD / 3**0.5), rel=1e-3)
    assert study.sobol("pressure_min", "town")["total"]["cold"] == pytest.approx(1, abs=0.01)
    edge = study.bands([1 - study.joint_violation, study.joint_violation], nodes=["town"])
    assert float(edge[1].min()) == pytest.approx(LOWEST / BAR, abs=0.03)
    assert study.density().mean() > 0
    assert study.dataset["violation_by_time"].max() == pytest.approx(study.joint_violation)
    study.save(tmp_path / "study.nc")
    assert gasjax.load_result(tmp_path / "study.nc").to_dict() == study.to_dict()
    gasjax.write_report(study, tmp_path / "report.html")
    assert "sampling, since it was asked for" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_outcomes_without_a_solution_count_as_violations():
    case = steady(law={"demand": 80.0}, town={"demand": 90.0})
    study, swept = gasjax.quantify(case), gasjax.sweep(case, samples=1024)
    assert (study.method, study.converged) == ("sampling", False)
    assert "collapse" in study.method_reason
    assert study.joint_violation == pytest.approx((170 - most_flow(JUMP)) / 160, abs=0.005)
    assert study.no_solution == pytest.approx(swept.failed / 1024, abs=0.01)
    assert np.isnan([study.mean, study.std]).all()
    assert study.conditional_mean == pytest.approx(swept.mean, rel=0.01)
    assert study.mean_name == swept.mean_name == "mean where there is a solution"
    assert any("there is no solution" in warning for warning in study.warnings)


@pytest.mark.parametrize("method", ["auto", "sampling", "collocation"])
def test_the_risk_at_each_time_has_its_closed_form(method):
    """A station's power follows its flow at once, and that is the demand of its outlet."""
    times, demands, cap = [0, 0.3 * HOUR, 0.6 * HOUR, HOUR], [30, 42, 34, 47], 48.0
    case = steady(unit={"power_max": 1e3 * power(JUMP, cap)}).replace(
        nodes={
            "town": {"demand": 0.0, "pressure_min": None},
            "outlet": {"demand": list(map(list, zip(times, demands, strict=True)))},
        },
        uncertain=[{"name": "cold", "nodes": ["outlet"], "demand": SPREAD}],
    )
    data = gasjax.quantify(case, method=method).dataset
    expected = np.clip((np.interp(data["time"], times, demands) + SPREAD - cap) / 2 / SPREAD, 0, 1)
    errors = data["violation_by_time_error"].values[:, 0]
    assert len(expected) > 10
    assert np.all(np.abs(data["violation_by_time"].values[:, 0] - expected) <= errors)
    assert errors.max() <= 0.005


def test_bands_and_densities_lie_within_their_errors():
    study = gasjax.quantify(steady(), method="sampling")
    edge = study.bands([(1 - ROOM / SPREAD) / 2], nodes=["town"])
    assert abs(float(edge.min()) - LOWEST / BAR) <= edge["error"].item() < 0.05
    middle, width = HOUR * power(JUMP, DEMAND), HOUR * power(JUMP, 2 * SPREAD)
    assert study.density(at=[middle]).item() * width == pytest.approx(1, abs=0.01)
    assert 0 <= study.density_error(at=[middle]).item() * width < 0.01


def test_no_solution_at_all_is_no_result():
    with pytest.raises(gasjax.SimulationError, match="no sample has a physical solution"):
        gasjax.quantify(steady(town={"demand": 400.0}))


@pytest.mark.parametrize("count", shared_out([1, 4], [1], [4]))
def test_a_regulator_that_opens_in_a_corner_is_seen(count):
    """Its outlet stays at the set point until the sum of all demands is near its most."""
    gap = {1: 0.01, 4: 1.0}[count]
    expected = gap**count / np.prod(np.arange(1, count + 1)) / 2**count
    flow = 30 + 10 * (1 - gap / count)
    # Convection acts like a pipe that is longer by 2 D ln(p₀/p) / λ.
    longer = 2 * 0.5 * np.log(50 * BAR / behind(50 * BAR, flow)) / 0.012
    inlet = np.sqrt((50 * BAR) ** 2 - resistance(4e4 + longer) * flow**2)
    case = line(table="control_valves", outlet_pressure=inlet + 2e3)
    case = spread(case.replace(nodes={"outlet": {"pressure_min": inlet}}), count, 10 / count)
    limit = gasjax.quantify(case).limits.iloc[0]
    assert abs(limit.probability - expected) <= limit.error <= 0.005


def test_a_floor_at_the_limit_keeps_it():
    floor = np.sqrt((50 * BAR) ** 2 - 2 * resistance() * 34**2)
    town = {"demand": 30.0, "curtail_below": floor, "pressure_min": floor}
    study = gasjax.quantify(spread(line(town, horizon=HOUR)))
    assert (study.method, study.converged) == ("sampling", True)
    assert study.joint_violation < 1e-3
    assert study.total_unserved.probability == pytest.approx(0.3, abs=0.005)
    assert study.total_unserved.mean_kg == pytest.approx(HOUR * 0.3 * 3, rel=0.02)


@pytest.mark.parametrize(("method", "word"), [("sampling", "runs:"), ("collocation", "points:")])
def test_an_interrupt_gives_the_estimate_so_far(method, word, caplog):
    def mapper(function, items):
        if any(word in message for message in caplog.messages):
            raise KeyboardInterrupt
        return map(function, items)

    caplog.set_level(logging.INFO, "gasjax")
    case = steady(unit={"drive": [0, 1, 1e-3]}, law={"demand": 2 * SPREAD})
    with sharing_out(mapper):
        study = gasjax.quantify(case, method=method, rtol=1e-7, risk_tol=1e-4)
    limit = study.limits.iloc[0]
    assert not study.converged
    assert "interrupted" in study.warnings[-1]
    assert abs(limit.probability - (1 - ROOM / SPREAD / 2) / 2) <= limit.error


@pytest.mark.parametrize(
    "options",
    [{"method": "best"}, {"risk_tol": 1e-9}, {"risk_rtol": 2}, {"method": "sampling", "levels": 2}],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(gasjax.InputError, match=next(iter(options))):
        gasjax.quantify(steady(), **options)


@pytest.mark.parametrize("law", [Uniform(), Normal()])
def test_the_estimator_is_unbiased_where_nothing_can_be_learnt(law):
    """The margin is a fine chequerboard, of which three tenths are above zero."""
    candidates = Candidates.of(Copula((law,) * 3), 2**13)

    def observe(ys):
        margin = (1e4 * ys @ [1, 2**0.5, 3**0.5]) % 1 - 0.7
        return Observed(ys, np.column_stack([margin, -np.ones(len(ys))]), margin[:, None])

    estimator = Estimator.begin(candidates, [[0]], observe(candidates.inputs[:0]))
    depths = np.full(len(candidates), 100.0)
    for _ in range(4):
        numbers = np.append(estimator.numbers, estimator.due(depths))
        estimator = estimator.extended(depths, observe(candidates.inputs[numbers]))
        depths = estimator.allocated([(estimator.doubt(0), 0.01)], 0, len(estimator.numbers))
    found, means = estimator.probabilities, estimator.moments[0]
    assert abs(found.values[0] - 0.3) <= found.errors[0] < 0.08
    assert abs(means.values[0] + 0.2) <= means.errors[0] < 0.08


@pytest.mark.slow
def test_the_errors_cover_a_sweep():
    """`benchmarks.honesty` runs fifty such networks."""
    study = gasjax.quantify(case := at_risk(5))
    difference, stated, of_truth = misses(study, brute_force(case, 2048))
    assert study.converged
    assert np.all(stated <= 0.005)
    assert np.all(difference <= stated + of_truth)

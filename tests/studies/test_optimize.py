import logging
import pickle

import numpy as np
import pytest

import gasjax
from gasjax.report.terminal import summary
from tests.studies.station import (
    BAR,
    DEMAND,
    HOUR,
    SOURCE,
    SPREAD,
    jump_needed,
    most_flow,
    power,
    station,
)


def jump_of(optimum):
    return optimum.controls["unit"][-1][1] * BAR


def true_probability(jump):
    return np.clip(((most_flow(jump) - DEMAND) / SPREAD + 1) / 2, 0, 1)


@pytest.fixture(scope="module")
def optimum():
    return gasjax.optimize(station())


def test_one_pipe_has_its_closed_form(optimum):
    """The cost rises with the jump, so the optimum just carries the demand's 0.9 quantile."""
    assert optimum.converged
    assert jump_of(optimum) == pytest.approx(jump_needed(DEMAND + 0.8 * SPREAD), abs=0.02 * BAR)
    low, high = optimum.probability_interval
    assert low <= true_probability(jump_of(optimum)) <= high
    assert 0.9 <= optimum.probability < 0.905
    assert optimum.mean == pytest.approx(HOUR * power(jump_of(optimum), DEMAND), rel=1e-4)
    assert optimum.probability_before == pytest.approx(true_probability(2 * BAR), abs=0.005)


def test_the_mean_is_that_of_the_saved_case(optimum, tmp_path):
    optimum.save_case(tmp_path / "best.toml")
    assert gasjax.quantify(tmp_path / "best.toml").mean == optimum.mean == optimum.study.mean


def test_a_saved_optimum_opens_whole(optimum, tmp_path):
    optimum.save(tmp_path / "best.nc")
    loaded = gasjax.load_result(tmp_path / "best.nc")
    assert loaded.to_dict() == optimum.to_dict()
    assert loaded.study.to_dict() == optimum.study.to_dict()
    assert loaded.schedule.equals(optimum.schedule)


def test_it_finds_its_way_from_a_start_without_a_solution():
    case = station(0.0, town={"demand": 100.0}, control={"max": 50 * BAR}, uncertain=[])
    optimum = gasjax.optimize(case)
    assert (optimum.probability, optimum.converged) == (1, True)
    assert jump_of(optimum) == pytest.approx(jump_needed(100.0), abs=0.05 * BAR)
    assert optimum.to_dict()["mean_before"] is None


@pytest.mark.slow
def test_an_impossible_request_gives_the_best_and_what_is_in_the_way():
    """The best jump lets the flow that just keeps the pressure just keep the power too."""
    most = 1000 * power(jump_needed(DEMAND + 0.4 * SPREAD), DEMAND + 0.4 * SPREAD)
    with pytest.raises(gasjax.InfeasibleError, match='"town" below 46 bar') as caught:
        gasjax.optimize(station(unit={"power_max": most}), samples=256)
    best = pickle.loads(pickle.dumps(caught.value)).best
    assert not best.feasible
    assert not best.converged
    assert best.probability == pytest.approx(0.7, abs=0.02)
    assert repr(best).endswith("INFEASIBLE>")
    assert f"{best.probability:.3g}" in str(caught.value)
    assert list(summary(best))[-1].startswith("NOT CONFIRMED AS SAFE")


@pytest.mark.slow
def test_a_probability_per_limit_asks_less_than_the_joint_one():
    """Low demands break the upper limit and high ones the lower, so their risks add up."""
    case = station(town={"pressure_max": "50.3 bar"})
    optimum = gasjax.optimize(case, probability=0.8, per_limit=True, samples=1024)
    assert jump_of(optimum) == pytest.approx(jump_needed(DEMAND + 0.6 * SPREAD), abs=0.02 * BAR)
    assert optimum.study.joint_violation > 0.25
    assert optimum.case.optimize.probability == 0.8


def test_a_case_in_which_nothing_flows():
    case = station(uncertain=[], nodes={"town": {"demand": 0.0, "pressure_min": 53 * BAR}})
    optimum = gasjax.optimize(case)
    assert (optimum.probability, optimum.converged) == (1, True)
    assert optimum.mean == pytest.approx(0, abs=1e-3)
    assert jump_of(optimum) >= 3 * BAR


def test_gas_that_flows_backwards_earns_nothing():
    """With the sign kept, the greatest jump would be the cheapest by far."""
    case = station(town={"demand": -DEMAND}, unit={"non_return": False}, uncertain=[])
    optimum = gasjax.optimize(case)
    assert jump_of(optimum) == pytest.approx(2 * BAR)
    assert optimum.mean == pytest.approx(-HOUR * power(2 * BAR, DEMAND), rel=1e-4)
    assert any("backwards" in warning for warning in optimum.warnings)


def test_the_schedule_keeps_its_early_points_and_its_rate():
    control = {"times": [0.5 * HOUR, 0.75 * HOUR], "max_rate": "8 bar/h"}
    case = station([[0, 9 * BAR], [0.25 * HOUR, 10 * BAR], [HOUR, 12 * BAR]], control=control)
    case = case.replace(uncertain=[], optimize={"end_linepack": "free"})
    points = gasjax.optimize(case).controls["unit"]
    np.testing.assert_allclose(points, [[0, 9], [900, 10], [1800, 8], [2700, 6]], atol=0.01)
    assert np.abs(np.diff([value for _, value in points])).max() <= 2


def test_it_finds_its_way_from_a_compressor_that_idles_and_is_never_safe():
    unit, control = (
        {"pressure_jump": None, "outlet_pressure": 45 * BAR},
        {"min": 40 * BAR, "max": 65 * BAR},
    )
    case = station(unit=unit, control=control, town={"demand": DEMAND + 2 * SPREAD})
    optimum = gasjax.optimize(case, samples=1024)
    assert optimum.probability_before == 0
    expected = SOURCE + jump_needed(DEMAND + 2.8 * SPREAD)
    assert jump_of(optimum) == pytest.approx(expected, abs=0.04 * BAR)


def test_parallel_units_move_together():
    twin = {"from": "well", "to": "outlet", "pressure_jump": 2 * BAR}
    optimum = gasjax.optimize(station(uncertain=[], compressors={"twin": twin}))
    assert optimum.controls["twin"] == optimum.controls["unit"]
    assert jump_of(optimum) == pytest.approx(jump_needed(DEMAND), abs=0.01 * BAR)


def test_an_interrupt_gives_the_best_schedule_so_far(caplog):
    class Interrupter(logging.Handler):
        def emit(self, record):
            if record.getMessage().startswith("step 4:"):
                raise KeyboardInterrupt

    logger, handler = logging.getLogger("gasjax"), Interrupter()
    logger.addHandler(handler)
    try:
        with caplog.at_level(logging.INFO, "gasjax"):
            optimum = gasjax.optimize(station(0.0))
    finally:
        logger.removeHandler(handler)
    assert not optimum.converged
    assert "not verified" in optimum.warnings[0]
    assert optimum.probability == pytest.approx(true_probability(jump_of(optimum)), abs=0.02)
    assert optimum.probability > true_probability(0.0) + 0.1


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        ("gaslib11", {}, r"no \[optimize\]"),
        ("gaslib11_optimize", {"probability": 90}, "90 % is 0.9"),
        ("gaslib11_optimize", {"probability": 0}, "probability"),
        (station(control={"times": [60.0], "min": 9 * BAR, "max_rate": "1 bar/h"}), {}, "max_rate"),
        (station(control={"times": [0.0, 2 * HOUR]}), {}, '"unit" is free after the horizon, 1 h'),
        (station(horizon=0), {}, "nothing has a cost"),
    ],
)
def test_bad_input_is_named(case, options, message):
    with pytest.raises(gasjax.InputError, match=message):
        gasjax.optimize(case, **options)


def test_a_probability_that_the_samples_cannot_confirm_has_not_converged():
    optimum = gasjax.optimize(station(), probability=0.999, samples=64)
    assert optimum.feasible and not optimum.converged
    assert "64 samples show only" in optimum.warnings[-1]

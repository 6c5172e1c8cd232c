"""A demand that is cut breaks a limit, or else has a price."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import gasjax
from gasjax.formats import dumps, loads
from gasjax.report import terminal
from tests.schedules.cases import HEAT, curtailed
from tests.studies.station import BAR, DEMAND, HOUR, SPREAD, jump_needed, most_flow, power

HERE = Path(__file__).parent
PRICE = 100.0


def jump_of(optimum):
    return optimum.controls["unit"][-1][1] * BAR


def priced(unserved_price, jump=0.2 * BAR, **keys):
    return curtailed(jump, objective={"price": PRICE, "unserved_price": unserved_price}, **keys)


def cost(jump, demand, unserved_price):
    """Of the steady hour."""
    served = np.minimum(demand, most_flow(jump))
    return power(jump, served) / 1000 * PRICE + (demand - served) * HEAT / 1e6 * unserved_price


def test_a_floor_is_held_as_a_limit_is():
    case = gasjax.load(HERE / "curtails.toml")
    found = gasjax.optimize(case)
    assert found.converged and not found.warnings and found.total_unserved.mean_kg == 0
    at, above = (
        gasjax.optimize(case.replace(nodes={"town": {"curtail_below": None, "pressure_min": p}}))
        for p in ("50 bar", "50.05 bar")
    )
    assert (found.mean, above.mean) == pytest.approx((at.mean, 21579), rel=1e-3)


def test_a_node_that_takes_nothing_may_fall_below_its_floor():
    works = {"demand": [[0, 0.0], [2 * HOUR, 0.0], [3 * HOUR, 5.0]], "curtail_below": 60 * BAR}
    found = gasjax.optimize(curtailed(nodes={"outlet": works}, uncertain=[]))
    assert jump_of(found) == pytest.approx(jump_needed(DEMAND), abs=0.01 * BAR)


def test_a_cut_that_no_schedule_avoids_is_named_and_saved(tmp_path, capsys):
    case = curtailed(0.0, control={"max": 0.2 * BAR}, uncertain=[])
    with pytest.raises(gasjax.InfeasibleError, match=r'(?s)"town" cut, at 46.*unserved_price') as e:
        gasjax.optimize(case)
    e.value.best.save(tmp_path / "best.nc")
    best = gasjax.load_result(tmp_path / "best.nc")
    assert best.to_dict() == e.value.best.to_dict() and best.probability_before == 0
    assert best.limits[["kind", "probability"]].values.tolist() == [["curtail_below", 1]]
    terminal.show(terminal.summary(best))
    assert "cut, at 46 bar" in capsys.readouterr().out
    gasjax.write_report(best, tmp_path / "best.html")
    assert "cut, at 46 bar" in (tmp_path / "best.html").read_text("utf-8")


@pytest.mark.slow
def test_under_uncertainty_cuts_are_as_rare_as_the_probability_asks():
    found = gasjax.optimize(curtailed(), samples=512, rtol=1e-2)
    assert jump_of(found) == pytest.approx(jump_needed(DEMAND + 0.8 * SPREAD), abs=0.05 * BAR)
    before = ((most_flow(2 * BAR) - DEMAND) / SPREAD + 1) / 2
    assert found.probability_before == pytest.approx(before, abs=0.02)


def test_with_a_price_a_cut_counts_in_the_objective_and_its_gradient():
    case, jump = priced(3.0, uncertain=[]), 0.2 * BAR
    run = gasjax.simulate(loads(dumps(case)), gradient=True)
    assert most_flow(jump) < DEMAND
    assert run.objective == pytest.approx(cost(jump, DEMAND, 3.0), rel=1e-4)
    slope = (cost(jump + 100, DEMAND, 3.0) - cost(jump - 100, DEMAND, 3.0)) / 2e-3
    assert run.gradient["controls"]["unit"] == pytest.approx([slope], rel=1e-3)
    assert gasjax.sweep(case, points=pd.DataFrame({"unit@0 h [bar]": [0.2]})).mean == pytest.approx(
        run.objective
    )


def test_the_error_estimate_counts_what_cuts_cost():
    case = priced(300.0, town={"demand": [[0, 20.0], [HOUR, 90.0]]}, uncertain=[])
    run, true = (gasjax.simulate(case, rtol=rtol) for rtol in (1e-2, 1e-4))
    assert abs(run.objective - true.objective) <= run.error_estimate <= 1e-2 * run.objective


@pytest.mark.parametrize("unserved_price", [0.175, 1000.0])
def test_a_priced_cut_is_made_as_far_as_it_pays(unserved_price):
    best = minimize_scalar(cost, args=(60.0, unserved_price), bounds=(0, 20 * BAR))
    found = gasjax.optimize(priced(unserved_price, town={"demand": 60.0}, uncertain=[]))
    assert found.mean == pytest.approx(best.fun, rel=2e-3)
    assert (found.total_unserved.mean_kg > 1000) == (unserved_price < 1)


@pytest.mark.slow
def test_cuts_on_a_few_hard_days_are_paid_for():
    demands = DEMAND + SPREAD * np.linspace(-1, 1, 2001)
    best = minimize_scalar(lambda jump: cost(jump, demands, 1.0).mean(), bounds=(0, 20 * BAR))
    assert DEMAND + SPREAD / 2 < most_flow(best.x) < DEMAND + SPREAD
    found = gasjax.optimize(priced(1.0), samples=256, rtol=1e-2)
    assert cost(jump_of(found), demands, 1.0).mean() == pytest.approx(best.fun, rel=5e-3)
    assert found.mean == pytest.approx(best.fun, rel=0.015)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nodes": {"town": {"curtail_below": None}}}, "no demand can be cut"),
        ({"objective": {"price": None}}, 'add their "price"'),
        ({"gas": {"calorific_value": None}}, 'needs a "calorific_value"'),
        ({"objective": {"unserved_price": -1}}, "at least 0"),
        ({"objective": {"price": None, "kind": "hydrogen-fed"}}, "is money"),
    ],
)
def test_an_unserved_price_that_cannot_count_is_refused(changes, message):
    with pytest.raises(gasjax.InputError, match=message):
        priced("3 EUR/kWh").replace(**changes)

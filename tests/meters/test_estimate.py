"""Estimates against closed forms, and against the truth behind the second solver's readings."""

import json

import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax import InputError
from gasjax.report import terminal
from tests.effort import shared_out
from tests.meters.ideal import friction_errors
from tests.meters.scores import scores_of
from tests.reference import twins
from tests.reference.twins import flow_meter, pressure_meter

pytestmark = pytest.mark.slow


def spans(result):
    return {
        (one.meter, one.kind, one.from_s / 3600, one.to_s / 3600)
        for one in result.faults.itertuples()
    }


def test_one_steady_pipe_has_its_closed_form():
    """λ ∝ (p₀² − p²)/q², and its error follows from those of p and q."""
    pipe = {"from": "well", "to": "town", "length": 5e4, "diameter": 0.5, "friction_factor": 0.01}
    case = gasjax.Case(
        horizon=0.0,
        gas={"temperature": 283.0, "gas_constant": 480.0, "compressibility": "ideal"},
        nodes={"well": {"pressure": 60e5}, "town": {"demand": 35.0}},
        pipes={"line": pipe},
        meters={"P": pressure_meter("town"), "F": flow_meter("town")},
        estimate={"friction": 2.0, "demand": 2.0},
    )
    inlet, outlet, flow, area = 60e5, 53e5, 40.0, np.pi * 0.25**2
    found = gasjax.estimate(case, pd.DataFrame({"time [s]": [0], "P": [53.0], "F": [flow]})).pipes
    factor = (inlet**2 - outlet**2) * area**2 / (flow**2 * 480 * 283) - 2 * np.log(inlet / outlet)
    error = np.hypot(2 * outlet * 2e3 / (inlet**2 - outlet**2), 2 * 0.005)
    ratio, std = found.loc["line"]
    assert ratio == pytest.approx(factor * 0.5 / 5e4 / 0.01, rel=1e-3)
    assert std / ratio == pytest.approx(error, rel=0.03)


def test_the_examples_truth_is_found_and_its_bad_meters_are_named(today, example):
    assert today.converged and not today.warnings
    assert spans(today) == {
        ("PT_works", "frozen", 3, 6),
        ("PT_market", "offset", 7.5, 12),
        ("FT_city", "spike", 13 / 3, 13 / 3),
        ("FT_city", "gap", 53 / 6, 29 / 3),
    }
    meter = today.meters.loc["PT_market"]
    assert abs(meter["offset"] - 0.3) < 3 * meter["offset_std"] < 0.05
    for scores in scores_of(today, example):
        assert np.abs(scores).max() < 3.5
    data, true = today.dataset, example.pressures
    over_time = (data["pressure"].to_pandas().reindex(true.index) - true) / data[
        "pressure_std"
    ].to_pandas()
    assert 0.6 < np.sqrt(np.nanmean(over_time[["tee", "city", "works"]] ** 2)) < 1.4
    assert abs(over_time["tee"][0]) < 3 and data["pressure_std"].sel(node="tee")[0] < 0.3


def test_the_ring_comes_near_the_ideal_errors(data):
    folder = data.parent / "twins"
    found = gasjax.estimate(folder / "ring.toml", folder / "ring.csv")
    true = json.loads((folder / "truth.json").read_text())["ring"]
    kinds = found.faults.groupby("meter")["kind"].agg(set).to_dict()
    assert kinds == {"PT_works": {"frozen"}, "PT_city": {"spike"}, "PT_north": {"gap"}}
    assert ("PT_works", "frozen", *np.divide(true["frozen"][1:], 3600)) in spans(found)
    nodes, pipes, linepack = found.nodes, found.pipes, found.to_dict()["linepack_kg"]
    assert (
        nodes.loc["south", "pressure_final_std_bar"] < 1.5 * 0.02
        and linepack["final_std"] < 1.5 * 300
    )
    relative = pipes["friction_ratio_std"] / pipes["friction_ratio"]
    assert relative["trunk"] < 1.5 * 0.001 and relative[["n1", "n2", "s1", "s2"]].max() < 1.5 * 0.05
    # Only the frozen meter reads the end of the spur, so no estimator can use those five hours.
    ideal = friction_errors(gasjax.load(folder / "ring.toml"), {"PT_works": true["frozen"][1:]})
    assert (relative / ideal).between(1 / 1.5, 1.5).all()
    assert (
        (pipes["friction_ratio"] - pd.Series(true["friction_ratio"])).abs()
        < 3 * pipes["friction_ratio_std"]
    ).all()
    assert abs(linepack["final"] - true["linepack_final_kg"]) < 3 * linepack["final_std"]


def test_going_on_ends_where_one_estimate_of_it_all_does(example, tmp_path):
    readings = example.readings(1)
    whole = gasjax.estimate("metered", readings)
    gasjax.estimate("metered", readings[:"2027-01-18 15:00"]).save(path := tmp_path / "last.nc")
    last = path
    for until in ("16:00", "17:00", "18:00"):
        last = gasjax.estimate("metered", readings[: f"2027-01-18 {until}"], after=last)
    assert last.case.horizon == 3600 and last.meters["readings"].max() == 6 and last.faults.empty
    for table in ("nodes", "pipes"):
        (value, std), (expected, error) = (
            getattr(one, table).to_numpy().T for one in (last, whole)
        )
        assert (np.abs(value - expected) <= 0.5 * error + 1e-6).all()
        np.testing.assert_allclose(std, error, rtol=0.15, atol=1e-6)
    with pytest.raises(InputError, match="Give newer ones"):
        gasjax.estimate("metered", readings, after=last)


def test_an_offset_that_was_found_goes_on(today, example):
    readings = twins.with_faults(example.readings())
    first = gasjax.estimate("metered", readings[:"2027-01-18 16:00"])
    later = gasjax.estimate("metered", readings, after=first)
    assert spans(later) == {("PT_market", "offset", 0, 2)}
    assert later.meters.loc["PT_market", "offset"] == pytest.approx(0.3, abs=0.03)


def test_an_offset_that_the_case_allows_for_is_estimated_and_no_fault(example):
    readings = example.readings(2)
    readings["FT_city"] *= 1.03
    case = example.case.replace(meters={"FT_city": {"offset_std": "2 %"}})
    found, true = gasjax.estimate(case, readings), 0.03 * example.exact["FT_city"].iloc[-1]
    meter = found.meters.loc["FT_city"]
    assert found.faults.empty and abs(meter["offset"] - true) < 3 * meter["offset_std"] < 0.3 * true


def test_flows_that_do_not_add_up_leave_each_suspect_within_the_errors(example):
    readings = example.readings(2)
    readings["FT_market"] *= 1.04
    found = gasjax.estimate(example.case, readings)
    (fault,) = found.faults.itertuples()
    assert "FT_market" in fault.meter + fault.rivals and fault.from_s == 0
    assert np.abs(scores_of(found, example)[1]).max() < 3.5
    assert gasjax.estimate(found.tuned(), readings).faults.empty


@pytest.mark.parametrize("seed", shared_out(range(8), slow=[0]))
@pytest.mark.parametrize("change", [lambda flow: flow + 1.5, lambda flow: 1.06 * flow])
def test_one_jump_of_a_flow_meter_is_one_fault(example, seed, change):
    readings = example.readings(seed)
    readings.loc["2027-01-18 11:00":, "FT_city"] = change(readings["FT_city"])
    found = gasjax.estimate(example.case, readings)
    assert spans(found) == {("FT_city", "offset", 5, 12)}


def test_an_offset_that_takes_two_jumps_to_fit_is_one_fault(example):
    """It grows by a tenth, and later doubles."""
    readings = example.readings(1)
    for time, size in (("08:00", 1.0), ("11:00", 0.1), ("15:00", 1.1)):
        readings.loc[f"2027-01-18 {time}" :, "PT_market"] += size
    found = gasjax.estimate(example.case, readings)
    assert spans(found) == {("PT_market", "offset", 2, 9), ("PT_market", "offset", 9, 12)}
    assert found.faults["size"].tolist() == pytest.approx([1 + 0.1 * 4 / 7, 2.2], abs=0.02)


def test_a_wrong_tag_gets_the_one_that_was_meant(example):
    found = gasjax.estimate(example.case, example.readings().rename(columns={"PT_city": "PT_cty"}))
    assert 'there is no reading of "PT_city"; did you mean "PT_cty"?' in found.warnings


def test_a_unit_that_should_be_gauge_is_pointed_out(example):
    readings = example.readings(2)
    readings["PT_city"] -= 1.013
    found = gasjax.estimate(example.case, readings)
    assert any('"PT_city" is off by one atmosphere' in one for one in found.warnings)


def test_a_dead_meter_is_found_where_only_changes_are_stored(example):
    readings = example.readings(2)
    dead = readings.index[18:49]
    readings.loc[dead[1:], "PT_works"] = np.nan
    readings.loc[dead[[15, 30]], "PT_works"] = readings.loc[dead[0], "PT_works"]
    rows = readings.rename_axis("time").melt(var_name="tag", ignore_index=False).dropna()
    found = gasjax.estimate(example.case, rows.sort_index(kind="stable"))
    assert ("PT_works", "frozen", 3, 8) in spans(found) and not found.unexplained


def test_the_table_has_the_demands_that_were_found(today):
    table = gasjax.table(today)
    (column,) = (one for one in table if one.startswith("works demand"))
    assert table[column].iloc[-1] == pytest.approx(today.demands["works"].iloc[-1], abs=0.01)
    assert table[column].nunique() > 5


def test_a_metered_source_is_estimated_and_not_chased(example):
    """The case has it 0.8 bar too low, and its meter's noise is no part of the truth."""
    case = example.case.replace(
        nodes={"border": {"pressure": "54.2 bar"}}, meters={"PT_border": pressure_meter("border")}
    )
    readings = example.readings(3)
    readings["PT_border"] = 55 + 0.02 * np.random.default_rng(1).standard_normal(len(readings))
    found = gasjax.estimate(case, readings)
    assert not found.warnings and found.faults.empty
    assert np.sqrt(np.mean((found.dataset["pressure"].sel(node="border") - 55) ** 2)) < 0.01


def test_a_random_input_of_the_case_is_estimated(example):
    """Here it alone can explain a source that is 1.5 bar above the case's."""
    uncertain = [
        {"name": "lift", "nodes": ["border"], "pressure": "2 bar", "distribution": "normal"}
    ]
    case = example.case.replace(nodes={"border": {"pressure": "53.5 bar"}}, uncertain=uncertain)
    value, std = gasjax.estimate(case, example.readings(4)).inputs.loc["lift"]
    assert abs(value - 0.75) < 3 * std < 0.1


def test_without_a_flow_meter_friction_is_uncertain_and_the_answer_says_why(today, example):
    flows = [tag for tag in example.case.meters if tag.startswith("FT")]
    found = gasjax.estimate(example.case.replace(meters=dict.fromkeys(flows)), example.readings(5))
    assert (
        found.pipes["friction_ratio_std"]["trunk"] > 10 * today.pipes["friction_ratio_std"]["trunk"]
    )
    assert found.further_meter["node"] == "tee" and found.to_dict()["other_tags"] == 4
    assert {("friction", "import"), ("friction", "trunk")} <= set(found.confounded[0])
    assert any(
        "friction and flow trade" in part
        for part in terminal.summary(found)
        if isinstance(part, str)
    )
    assert np.abs(scores_of(found, example)[1]).max() < 3


def test_a_wrong_model_is_called_so_and_placed(example):
    """The case does not know that the works hang on the tee."""
    case = example.case.replace(pipes={"spur": {"from": "fork"}})
    found = gasjax.estimate(case, example.readings(6))
    assert "FT_works" in found.unexplained and "PT_suction" not in found.unexplained
    assert any('model is wrong near "works"' in one for one in found.warnings)


def test_a_meter_that_is_noisier_than_stated_gets_less_weight(example):
    readings = example.readings(7)
    readings["PT_fork"] += 0.1 * np.random.default_rng(2).standard_normal(len(readings))
    found = gasjax.estimate(example.case, readings)
    assert found.meters["widening"].pop("PT_fork") == pytest.approx(np.hypot(1, 5), rel=0.25)
    assert found.meters["widening"].drop("PT_fork").max() == 1 and found.faults.empty


def test_the_tuned_case_keeps_its_comments_and_needs_no_more_tuning(today, example, tmp_path):
    today.save_case(path := tmp_path / "tuned.toml")
    assert "# A station feeds a ring" in path.read_text("utf-8")
    tuned = gasjax.load(path)
    assert tuned.horizon == 86400 and tuned.meters["PT_market"].offset.startswith("0.")
    ratios = [pipe.friction_ratio for pipe in tuned.pipes.values()]
    np.testing.assert_allclose(ratios, today.pipes["friction_ratio"], atol=1e-4)
    readings = example.readings(8)
    readings["PT_market"] += 0.3
    again = gasjax.estimate(tuned, readings)
    assert again.faults.empty
    assert again.pipes["friction_ratio"]["trunk"] == pytest.approx(
        example.ratios["trunk"], abs=0.005
    )


def test_a_saved_estimate_is_the_same(today, tmp_path):
    today.save(path := tmp_path / "today.nc")
    loaded = gasjax.load_result(path)
    assert json.dumps(loaded.to_dict()) == json.dumps(today.to_dict())
    for name in ("today.csv", "today.csv"):
        loaded.save(tmp_path / name)
    page = gasjax.report_html(loaded)
    assert "frozen from 09:00 to 12:00" in page and "The meters by their health" in page
    assert gasjax.table(loaded)["time"].iloc[-1] == pd.Timestamp("2027-01-18 18:00")


@pytest.mark.parametrize("seed", shared_out(range(12), slow=[4]))
def test_the_errors_of_a_random_network_hold_its_truth(seed):
    twin = twins.twin_of(twins.metered_network(seed), seed)
    found = gasjax.estimate(twin.case, twin.readings(seed))
    assert found.converged and found.faults.empty and not found.unexplained
    for scores in scores_of(found, twin):
        assert 0.3 < np.sqrt(np.mean(scores**2)) < 1.8

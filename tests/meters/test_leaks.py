"""Leaks in the second solver's readings."""

import json

import numpy as np
import pytest

import gasjax
from gasjax.report import terminal
from tests.effort import shared_out
from tests.reference import twins

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def line(data):
    folder = data.parent / "twins"
    return folder, json.loads((folder / "truth.json").read_text())["line"]


def test_the_lines_leak_is_found_soon_and_placed(line):
    folder, true = line
    found = gasjax.leaks(folder / "line.toml", folder / "line_leaking.csv")
    (leak,) = found.to_dict()["leaks"]
    assert leak["pipe"] == true["pipe"] and found.faults.empty and found.converged
    assert abs(leak["position_m"] - true["position_m"]) < 0.02 * 120e3
    assert leak["flow_kg_s"] == pytest.approx(true["flow_kg_s"], rel=0.1)
    assert 0 < leak["alarm_s"] - true["start_s"] < 1800
    for name, unit in (("position", "m"), ("flow", "kg_s"), ("start", "s")):
        low, high = leak[f"{name}_interval_{unit}"]
        assert low <= true[f"{name}_{unit}"] <= high
    # The readings up to that time raise the alarm by themselves, and ten minutes fewer do not.
    case = gasjax.load(folder / "line.toml")
    for later, count in ((0, 1), (-600, 0)):
        cut = case.replace(horizon=leak["alarm_s"] + later)
        assert len(gasjax.leaks(cut, folder / "line_leaking.csv").leaks) == count


def test_a_meter_that_jumps_on_a_tight_day_raises_no_alarm(line):
    folder, true = line
    found = gasjax.leaks(folder / "line.toml", folder / "line_tight.csv")
    assert found.leaks.empty
    assert found.faults[["meter", "kind"]].values.tolist() == [
        [true["jumps_on_the_tight_day"], "offset"]
    ]


def test_a_hole_in_a_ring_is_found_by_both_verbs():
    found, hole = gasjax.leaks("metered", "metered_leak"), twins.DIGGER
    (leak,) = found.leaks.itertuples()
    stretches = dict(
        zip(
            found.dataset["stretch_pipe"].values,
            found.dataset["stretch_interval"].values,
            strict=True,
        )
    )
    assert stretches[hole["pipe"]][0] <= hole["position"] <= stretches[hole["pipe"]][1]
    assert abs(leak.start_s - hole["open"]) < 600 and found.faults.empty
    assert "likely leak" in gasjax.plot.meters(found).get_legend().get_texts()[-1].get_text()
    state = gasjax.estimate("metered", "metered_leak")
    assert state.faults.empty and any("`gasjax leaks` says more" in one for one in state.warnings)


def test_a_known_leak_is_no_news_however_short_the_stretch():
    readings = twins.example({"digger": twins.DIGGER}).readings()
    last = first = gasjax.leaks("metered", readings[:"2027-01-18 15:00"])
    (found,), passed = first.leaks.itertuples(), 0.0
    assert found.is_new
    for until in ("15:10", "15:20", "18:00"):
        passed += last.case.horizon
        last = gasjax.leaks("metered", readings[: f"2027-01-18 {until}"], after=last)
        (leak,) = last.leaks.itertuples()
        assert not leak.is_new and leak.pipe == twins.DIGGER["pipe"] and last.faults.empty
        assert (leak.start_s + passed, leak.alarm_s + passed) == (found.start_s, found.alarm_s)
        assert leak.flow_kg_s == pytest.approx(found.flow_kg_s, rel=0.15)
    assert any("No new leak is found. Gas still" in str(one) for one in terminal.summary(last))


def test_a_leak_that_was_mended_is_said_to_be_gone():
    """The second solver's hole is open for three hours."""
    hole = twins.DIGGER | {"open": 3 * 3600.0, "closed": 6 * 3600.0}
    readings = twins.example({"digger": hole}).readings()
    first = gasjax.leaks("metered", readings[:"2027-01-18 12:00"])
    later = gasjax.leaks("metered", readings, after=first)
    assert len(first.leaks) == 1 and later.leaks.empty and later.faults.empty
    assert 'the leak that was found in "south" before no longer shows.' in later.warnings


def test_the_smallest_leak_is_what_it_takes():
    """Half of it is missed within the hour, and twice as much is found."""
    case = twins.metered_line(4)
    tight = gasjax.leaks(case, twins.twin_of(case, 0, 60.0, knots=1800.0).readings())
    smallest = tight.to_dict()["smallest_kg_s"]["middle"]
    assert tight.leaks.empty and tight.smallest.loc["middle"].is_monotonic_decreasing
    for factor, count in ((0.4, 0), (2.0, 1)):
        hole = twins.hole_for(factor * smallest, 67e5, "middle", 20e3, 3 * 3600.0)
        twin = twins.twin_of(case, 0, 60.0, leaks={"hole": hole}, knots=1800.0)
        assert len(gasjax.leaks(case, twin.readings()).leaks) == count


def test_a_plant_that_starts_unmetered_is_no_leak():
    case = twins.metered_line(4)
    plant = gasjax.Series([0, 9000, 9120], [2.0, 2.0, 8.0])
    truth = case.replace(nodes={"km80": {"demand": plant}})
    readings = twins.twin_of(truth, 1, 60.0, knots=1800.0).readings()
    found = gasjax.leaks(case.replace(nodes={"km80": {"demand": 2.0}}), readings)
    assert found.leaks.empty and found.faults.empty
    assert any('a step of the demand of "km80" at 08:29' in one for one in found.warnings)
    assert found.demands["km80"].iloc[-1] == pytest.approx(8, rel=0.25)


@pytest.mark.parametrize("seed", shared_out(range(10), slow=[0]))
def test_a_tight_day_raises_no_alarm(seed):
    case = twins.metered_line()
    found = gasjax.leaks(case, twins.twin_of(case, seed, 60.0, knots=1800.0).readings(seed))
    assert found.converged and found.leaks.empty and np.isfinite(found.smallest).all(axis=None)

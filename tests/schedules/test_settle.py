"""Settings for networks that come without."""

from pathlib import Path

import pytest

import gasjax
from tests.cli.conftest import run  # noqa: F401
from tests.field.cases import BAR, behind, line, pipe
from tests.reference.integrate import solve
from tests.studies.station import station


def village(**bounds):
    """A bypass round the station, and an open regulator before a village."""
    case = line({"demand": 30.0, "pressure_min": 50 * BAR}, non_return=True)
    return case.replace(
        nodes={
            "village": {"demand": 2.0, "pressure_min": 8 * BAR, "pressure_max": 10 * BAR},
            **bounds,
        },
        pipes={"spur": pipe("gate", "village")},
        valves={"bypass": {"from": "inlet", "to": "outlet"}},
        control_valves={"regulator": {"from": "town", "to": "gate"}},
    )


def test_it_closes_a_bypass_and_finds_set_points_that_another_solver_confirms():
    found = gasjax.settle(village())
    assert found.broken.empty
    assert found.case.valves["bypass"].open.values == (False,)
    true = solve(found.case.replace(horizon=60.0))
    pressure = dict(zip(true.nodes, true.minimum / BAR, strict=True))
    assert pressure["town"] > 50
    assert 8 < pressure["village"] < 10


def test_a_compressor_lifts_no_more_than_the_margin_asks():
    town = gasjax.simulate(gasjax.settle(village()).case).nodes.pressure_min_bar["town"]
    assert town == pytest.approx(51, abs=0.02)


def test_rounding_changes_no_setting():
    own = gasjax.settle(case := village()).case
    for error in (1e-13, -1e-11):
        pipes = {id: {"length": one.length * (1 + error)} for id, one in case.pipes.items()}
        assert gasjax.settle(case.replace(pipes=pipes)).case == own.replace(pipes=pipes)


def test_parallel_units_get_the_same_set_point():
    case = line({"demand": 30.0, "pressure_min": 55 * BAR}, ratio=1.05, non_return=True)
    (unit,) = case.compressors.values()
    found = gasjax.settle(case.replace(compressors={"twin": unit}))
    first, second = (one.ratio.values[0] for one in found.case.compressors.values())
    assert found.broken.empty
    assert first == second > 1.1


def test_what_cannot_hold_is_named_with_its_amount():
    found = gasjax.settle(village(inlet={"pressure_min": 49 * BAR}))
    (row,) = found.broken.itertuples()
    assert (row.id, row.kind) == ("inlet", "pressure_min")
    assert row.excess == pytest.approx(49 - behind(50 * BAR, 32) / BAR, abs=0.01)
    assert '"inlet" is below 49 bar, by' in found.notes[-1]
    assert gasjax.settle(found.case, sources=["well"]).broken.empty


def test_a_case_that_keeps_its_limits_stays_as_it_is():
    assert gasjax.settle(case := station(9 * BAR)).case == case
    with pytest.raises(gasjax.InputError, match="no pressure bounds"):
        gasjax.settle(line(ratio=1.1))


def test_init_settles_a_network_within_its_own_bounds(data, run):  # noqa: F811
    net, scn = (data / "gaslib" / f"GasLib-11/GasLib-11.{kind}" for kind in ("net", "scn"))
    assert "bounds hold" in run(f"init {net} {scn} -o my.toml --settle").err
    case, nodes = gasjax.load("my.toml"), gasjax.simulate("my.toml").nodes
    for id, node in case.nodes.items():
        assert node.pressure_min <= BAR * nodes.pressure_min_bar[id] <= node.pressure_max


@pytest.mark.parametrize("verb", ["uq", "sweep"])
def test_a_study_says_first_that_limits_are_broken_at_the_start(verb, run):  # noqa: F811
    gasjax.save(station(town={"pressure_min": 60 * BAR}), "case.toml")
    told = run(f"{verb} case.toml --report risk.html")
    assert told.out.startswith("1 of the 1 limits is broken at the start already")
    assert "--settle" in told.err.splitlines()[0]
    assert "Limits are broken at the start already" in Path("risk.html").read_text("utf-8")
    assert not gasjax.quantify(station()).warnings

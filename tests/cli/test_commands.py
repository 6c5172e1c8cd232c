"""The commands, run in this process. Each verb is solved once, and else gives a saved result."""

import json
import re
import sys
from pathlib import Path

import jax
import pandas as pd
import pint
import pytest
import xarray as xr

import gasjax
from tests.studies.station import BAR, DEMAND, HOUR, SPREAD, power, station

HARD = Path(__file__).parents[1] / "cases"
COMMANDS = ("simulate", "uq", "sweep", "outages", "optimize", "init", "check", "schema")


def assert_units(path):
    """Every number has one unit that pint knows."""
    with xr.open_dataset(path, decode_timedelta=False) as data:
        for variable in data.variables.values():
            assert variable.dtype.kind in "UO" or pint.Unit(variable.attrs["units"]) is not None
        assert data["time"].units == "s"


def test_simulate_gives_the_closed_form_and_its_gradient(run):
    out = json.loads(run("simulate case.toml --at -0.5 --gradient --json --out a.nc").out)
    assert_units("a.nc")
    flow = DEMAND - 0.5 * SPREAD
    assert out["converged"] is True
    assert out["objective"] == pytest.approx(HOUR * power(2 * BAR, flow), rel=1e-6)
    flows = [out["edges"]["main"][f"flow_{one}_kg_s"] for one in ("final", "min", "max")]
    assert flows == pytest.approx([flow] * 3)
    assert out["nodes"]["outlet"]["pressure_final_bar"] == pytest.approx(52)
    per_bar = HOUR * (power(2 * BAR + 1, flow) - power(2 * BAR - 1, flow)) / 2 * BAR
    assert out["gradient"]["controls"] == {"unit": [pytest.approx(per_bar, rel=1e-6)]}
    assert out["gradient"]["uncertain"] == {"cold": pytest.approx(HOUR * power(2 * BAR, SPREAD))}


def test_a_sweep_stores_its_result_and_replaces_another_only_by_force(run):
    line = "sweep case.toml --dt 1800 --dx 10000 --model semilinear --out a.nc --json --samples"
    captured = run(f"{line} 64")
    assert json.loads(captured.out)["mean"] == pytest.approx(HOUR * power(2 * BAR, DEMAND), 1e-3)
    assert captured.err == ""  # no progress when piped
    assert_units("a.nc")
    assert run(f"{line} 64").out == captured.out
    assert "--force" in run(f"{line} 65", status=2).err
    assert json.loads(run(f"{line} 65 --force").out)["samples"] == 65


@pytest.mark.slow
def test_optimize_saves_the_case_that_it_has_verified(run):
    line = "optimize case.toml --probability 0.8 --save b.toml --out a.nc --json"
    found, study = json.loads(run(line).out), json.loads(run("uq b.toml --json").out)
    assert study["mean"] == found["mean"]
    assert study["joint_violation"] == pytest.approx(0.2, abs=0.005)
    assert_units("a.nc")
    assert gasjax.load_result("a.nc").dataset["schedule_after"].units == "bar"


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        ("simulate", "objective error_estimate converged nodes edges"),
        ("uq", "mean std error_estimate converged points violation joint_violation sobol"),
        ("sweep", "samples failed mean std violation joint_violation"),
        ("outages", "outages intact converged"),
        ("optimize", "mean probability converged controls"),
    ],
)
def test_each_verb_has_its_keys_its_summary_and_its_files(run, verbs, no_pictures, command, keys):
    captured = run(f"{command} case.toml --pressure-tol 0.5bar --json --report a.html")
    assert verbs.calls[0]["pressure_tol"] == 0.5
    assert set(keys.split()) <= json.loads(captured.out).keys()
    assert f"gasjax {command}" in Path("a.html").read_text("utf-8")

    summary = run(f"{command} case.toml --out a.csv").out
    assert "town" in summary
    assert len(summary.splitlines()) <= 24
    assert len(pd.read_csv("a.csv"))


def test_optimize_saves_a_case_with_the_users_comments(run, verbs):
    path = Path("case.toml")
    path.write_text("# Agreed with the control room.\n" + path.read_text("utf-8"), "utf-8")
    Path("elsewhere").mkdir()
    run("optimize case.toml --save elsewhere/b.toml")
    assert "control room" in Path("elsewhere/b.toml").read_text("utf-8")


def changed(result, **variables):
    return type(result)(result.case, result.dataset.assign(variables))


def infeasible(best):
    raise gasjax.InfeasibleError(
        "no schedule is safe", changed(best, feasible=False, optimal=False)
    )


def test_an_impossible_request_ends_with_status_3_and_saves_no_case(run, verbs):
    verbs.after = infeasible
    captured = run("optimize case.toml --save best.toml --out best.nc --json", status=3)
    assert json.loads(captured.out)["converged"] is False
    assert "no schedule is safe" in captured.err
    assert not Path("best.toml").exists() and not gasjax.load_result("best.nc").feasible


def test_a_demand_that_cannot_be_met_ends_with_status_3(run):
    captured = run("simulate case.toml --at 20 --json", status=3)
    assert captured.out == ""
    assert re.search(r'collapsed at node "town" in the steady state', captured.err)


def test_a_missed_tolerance_ends_with_status_4_and_still_answers(run):
    gasjax.save(station(unit={"power_max": "5 MW"}), "case.toml")
    captured = run("uq case.toml --pressure-tol 1e-4 --max-points 3 --json --out a.nc", status=4)
    assert_units("a.nc")
    assert gasjax.load_result("a.nc").dataset["limit_unit"].values.tolist() == ["bar", "kW"]
    assert json.loads(captured.out)["converged"] is False
    assert "not reached" in captured.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate cas.toml", "case.toml"),
        ("simulate case.toml --tol 0", "tol: must be above zero"),
        ("simulate case.toml --tol 1 --rtol 1", "not both"),
        ("simulate case.toml --at 1,2", "inputs are cold"),
        ("simulate case.toml --at x", "--at 0.5,-1,0"),
        ("simulate case.toml --pressure-tol little", "number of bar, or off"),
        ("simulate case.toml --dt 1e-6", "Raise dt"),
        ("simulate case.toml --model magic", "magic"),
        ("simulate case.toml --out missing/a.nc", "folder that exists"),
        ("uq case.toml --out a.xls", ".nc or .csv"),
        ("uq case.toml --report a.pdf", ".html"),
        ("uq case.toml --attach-case", "add --report"),
        ("uq case.toml --rates 1,2", "four numbers"),
        ("uq case.toml --levels -1", "levels"),
        ("sweep case.toml --samples 0", "samples"),
        ("optimize case.toml --save a.txt", ".toml"),
        ("init gaslib11 -o case.toml", "--force"),
        (f"check {HARD / 'no_reference.toml'}", "pressure"),
    ],
)
def test_bad_input_ends_with_status_2_and_a_remedy(run, line, message):
    captured = run(line, status=2)
    assert message in captured.err
    assert captured.out == ""


def test_ids_stay_text_in_the_terminal(run, verbs):
    text = Path("case.toml").read_text("utf-8").replace('"town"', '"[bold]x[/]"')
    Path("case.toml").write_text(text.replace("\ntown", '\n"[bold]x[/]"'), "utf-8")
    verbs.after = lambda result: renamed(result, "[bold]x[/]")
    assert "[bold]x[/]" in run("simulate case.toml").out


def renamed(result, town):
    nodes = [town if id == "town" else id for id in result.dataset["node"].values.tolist()]
    return type(result)(result.case, result.dataset.assign_coords(node=nodes))


def test_an_example_is_written_and_described(run):
    run("init gaslib11 -o my.toml")
    assert "11 nodes, 8 pipes, 2 compressors, 1 valve" in run("check my.toml").out
    facts = json.loads(run("check my.toml --json").out)
    assert (facts["length_m"], facts["loops"], facts["inputs"]) == (440e3, 1, ["E1", "E2", "E3"])
    assert "pipes" in json.loads(run("schema").out)["properties"]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_an_example(run, command):
    assert f"Example: gasjax {command}" in run(f"{command} --help").out


def test_simulate_shows_a_broken_limit_of_a_compressor(run, verbs):
    gasjax.save(station().replace(compressors={"unit": {"power_max": "1 kW"}}), "case.toml")
    assert re.search(r"unit +power above 1 kW +[\d.]+ BROKEN", run("simulate case.toml").out)


def test_no_cell_of_a_table_is_a_formula(run, verbs):
    def awkward(sweep):
        data = renamed(sweep, "=1+1").dataset.assign_coords(input=["-y"])
        town = data["node"].values.tolist().index("=1+1")
        data["status"][0], data["failure_node"][0] = 1, town
        return gasjax.Sweep(sweep.case, data)

    verbs.after = awkward
    run("sweep case.toml --out f.csv --json")
    table = pd.read_csv("f.csv")
    assert set(table["failure_node"].dropna()) == {"'=1+1"}
    assert "'-y" in table


def collapse(_):
    raise gasjax.SimulationError("the pressure collapsed")


@pytest.mark.parametrize(
    ("command", "outcome", "status"),
    [
        ("optimize --save o.toml", infeasible, 3),
        (
            "optimize --save o.toml",
            lambda best: changed(best, interrupted=True, optimal=False),
            130,
        ),
        ("sweep", lambda sweep: changed(sweep, failed=sweep.samples), 3),
        ("uq", lambda study: changed(study, interrupted=True), 130),
        ("simulate", collapse, 3),
    ],
)
def test_a_failed_command_replaces_no_file(run, verbs, monkeypatch, command, outcome, status):
    monkeypatch.setattr("os._exit", sys.exit)
    verbs.after, files = outcome, [Path(name) for name in ("o.csv", "o.html", "o.toml")]
    for file in files:
        file.write_text("mine")
    run(f"{command} case.toml --out o.csv --report o.html --force", status=status)
    assert [file.read_text() for file in files] == ["mine"] * 3


def test_xla_out_of_memory_is_one_line(run, monkeypatch):
    def exhausted(*arguments, **options):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 9 bytes.")

    monkeypatch.setattr(gasjax, "simulate", exhausted)
    (line,) = run("simulate case.toml", status=2).err.splitlines()
    assert "out of memory" in line and "--dx" in line

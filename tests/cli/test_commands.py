"""The commands, run in this process, so that they share compiled code."""

import json
import re
import sys
from pathlib import Path

import jax
import pandas as pd
import pytest
import xarray as xr

import gasjax
from gasjax.cli import main
from tests.studies.station import BAR, DEMAND, HOUR, SPREAD, power, station

HARD = Path(__file__).parents[1] / "cases"
COMMANDS = ("simulate", "uq", "sweep", "optimize", "init", "check", "schema")


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    gasjax.save(station(), "case.toml")

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["gasjax", *line.split()])
        with pytest.raises(SystemExit) as end:
            main()
        captured = capsys.readouterr()
        assert end.value.code == status, captured.err
        return captured

    return run


def test_simulate_gives_the_closed_form_and_its_gradient(run):
    out = json.loads(run("simulate case.toml --at -0.5 --gradient --json").out)
    flow = DEMAND - 0.5 * SPREAD
    assert out["converged"] is True
    assert out["objective"] == pytest.approx(HOUR * power(2 * BAR, flow), rel=1e-6)
    assert out["edges"]["main"] == {
        f"flow_{one}_kg_s": pytest.approx(flow) for one in ("final", "min", "max")
    }
    assert out["nodes"]["outlet"]["pressure_final_bar"] == pytest.approx(52)
    per_bar = HOUR * (power(2 * BAR + 1, flow) - power(2 * BAR - 1, flow)) / 2 * BAR
    assert out["gradient"]["controls"] == {"unit": [pytest.approx(per_bar, rel=1e-6)]}
    assert out["gradient"]["uncertain"] == {"cold": pytest.approx(HOUR * power(2 * BAR, SPREAD))}


@pytest.mark.parametrize(
    ("command", "keys"),
    [
        ("simulate", "objective error_estimate converged nodes edges"),
        ("uq", "mean std error_estimate converged points violation joint_violation sobol"),
        ("sweep --samples 64", "samples failed mean std violation joint_violation"),
        ("optimize", "mean probability converged controls"),
    ],
)
def test_each_verb_has_its_keys_its_summary_and_its_files(run, command, keys):
    captured = run(f"{command} case.toml --json --out a.nc --report a.html")
    assert set(keys.split()) <= json.loads(captured.out).keys()
    assert captured.err == ""  # no progress when piped
    assert gasjax.load_result("a.nc").case.nodes == station().nodes
    with xr.open_dataset("a.nc", decode_timedelta=False) as data:
        assert data["time"].units == "s"
    assert f"gasjax {command}" in Path("a.html").read_text("utf-8")

    summary = run(f"{command} case.toml --out a.csv").out
    assert "town" in summary
    assert len(summary.splitlines()) <= 24
    assert len(pd.read_csv("a.csv"))


def test_optimize_saves_a_case_with_the_users_comments(run):
    path = Path("case.toml")
    path.write_text("# Agreed with the control room.\n" + path.read_text("utf-8"), "utf-8")
    Path("elsewhere").mkdir()
    found = json.loads(
        run("optimize case.toml --probability 0.8 --save elsewhere/b.toml --json").out
    )
    assert "control room" in Path("elsewhere/b.toml").read_text("utf-8")
    study = json.loads(run("uq elsewhere/b.toml --json").out)
    assert study["mean"] == found["mean"]
    assert study["joint_violation"] == pytest.approx(0.2, abs=0.005)


def test_an_impossible_request_ends_with_status_3_and_saves_nothing(run):
    gasjax.save(station(control={"max": 2 * BAR}), "case.toml")
    captured = run("optimize case.toml --save best.toml --json", status=3)
    assert json.loads(captured.out)["converged"] is False
    assert '"town" below 46 bar' in captured.err
    assert not Path("best.toml").exists()


def test_a_demand_that_cannot_be_met_ends_with_status_3(run):
    captured = run("simulate case.toml --at 20 --json", status=3)
    assert captured.out == ""
    assert re.search(r'collapsed at node "town" in the steady state', captured.err)


def test_a_missed_tolerance_ends_with_status_4_and_still_answers(run):
    captured = run("uq case.toml --pressure-tol 1e-4 --max-points 3 --json", status=4)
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


def test_a_result_does_not_overwrite_the_table_that_the_case_reads(run):
    table = "time [h],town [kg/s]\n0,40\n"
    Path("demand.csv").write_text(table)
    text = Path("case.toml").read_text("utf-8")
    Path("case.toml").write_text(text.replace('"40 kg/s"', '{ file = "demand.csv" }'), "utf-8")
    assert "is an input" in run("simulate case.toml --out demand.csv", status=2).err
    assert Path("demand.csv").read_text() == table


def test_ids_stay_text_in_the_terminal(run):
    text = Path("case.toml").read_text("utf-8").replace('"town"', '"[bold]x[/]"')
    Path("case.toml").write_text(text.replace("\ntown", '\n"[bold]x[/]"'), "utf-8")
    assert "[bold]x[/]" in run("simulate case.toml").out


def test_an_example_is_written_and_described(run):
    run("init gaslib11 -o my.toml")
    assert "11 nodes, 8 pipes, 2 compressors, 1 valve" in run("check my.toml").out
    facts = json.loads(run("check my.toml --json").out)
    assert (facts["length_m"], facts["loops"], facts["inputs"]) == (440e3, 1, ["E1", "E2", "E3"])
    assert "pipes" in json.loads(run("schema").out)["properties"]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_an_example(run, command):
    assert f"Example: gasjax {command}" in run(f"{command} --help").out


def test_simulate_shows_a_broken_limit_of_a_compressor(run):
    gasjax.save(station().replace(compressors={"unit": {"power_max": "1 kW"}}), "case.toml")
    assert re.search(r"unit +power above 1 kW +[\d.]+ BROKEN", run("simulate case.toml").out)


def test_no_cell_of_a_table_is_a_formula(run):
    case = station().replace(
        nodes={"town": None, "=1+1": {"demand": DEMAND}},
        pipes={"main": {"to": "=1+1"}},
        uncertain=[{"name": "-y", "nodes": ["=1+1"], "demand": 9 * SPREAD, "bounds": [0, 1]}],
    )
    gasjax.save(case, "ids.toml")
    run("sweep ids.toml --samples 16 --dt 1800 --dx 5000 --model semilinear --out f.csv")
    table = pd.read_csv("f.csv")
    assert set(table["failure_node"].dropna()) == {"'=1+1"}
    assert "'-y" in table


@pytest.mark.parametrize(
    ("command", "changes"),
    [
        ("optimize --samples 64 --save o.toml", {"control": {"max": BAR}}),
        ("sweep --samples 8", {"town": {"demand": 10 * DEMAND}}),
        ("uq", {"town": {"demand": 10 * DEMAND}}),
        ("simulate", {"town": {"demand": 10 * DEMAND}}),
    ],
)
def test_a_failed_command_replaces_no_file(run, command, changes):
    gasjax.save(station(**changes), "hard.toml")
    files = [Path(name) for name in ("o.csv", "o.html", "o.toml")]
    for file in files:
        file.write_text("mine")
    run(f"{command} hard.toml --out o.csv --report o.html", status=3)
    assert [file.read_text() for file in files] == ["mine"] * 3


def test_xla_out_of_memory_is_one_line(run, monkeypatch):
    def exhausted(*arguments, **options):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 9 bytes.")

    monkeypatch.setattr(gasjax, "simulate", exhausted)
    (line,) = run("simulate case.toml", status=2).err.splitlines()
    assert "out of memory" in line and "--dx" in line

"""Outputs replace only gasjax's own, and never an input."""

import errno
import re
import shutil
from pathlib import Path

import pytest

import gasjax
from gasjax import InputError
from tests.interface.surface import STORED
from tests.studies.station import station

pytestmark = pytest.mark.usefixtures("verbs", "no_pictures")

STATE = STORED / "626bea2" / "simulation.nc"


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def edit(name, old, new):
    path = Path(name)
    path.write_text(path.read_text("utf-8").replace(old, new, 1), "utf-8")


@pytest.mark.parametrize(
    "line",
    [
        "simulate case.toml --out a.nc --report a.html",
        *(f"{verb} case.toml --out a.csv" for verb in ("simulate", "uq", "sweep", "outages")),
        *(f"{verb} case.toml --table a.csv" for verb in ("simulate", "uq", "sweep", "optimize")),
        "optimize case.toml --out a.csv --save a.toml",
        "init gaslib11 -o a.toml",
    ],
)
def test_a_command_replaces_its_own_files_and_the_users_only_by_force(run, verbs, line):
    run(line)
    run(line)
    names = re.findall(r"\ba\.\w+", line)
    for name in names:
        Path(name).write_text("Time,town [kg/s]\n0 h,10\n")
    before, verbs.calls = contents(), []
    refusal = run(line, status=2).err
    assert all(re.search(rf"{name}: exists.*--force", refusal) for name in names)
    assert contents() == before and not verbs.calls
    run(f"{line} --force")
    assert all(contents()[name] != before[name] for name in names)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("init gaslib11 -o a.toml", "init gaslib40 -o a.toml"),
        ("init gaslib11 -o a.toml", "optimize case.toml --save a.toml"),
        ("optimize case.toml --save a.toml", "init gaslib11 -o a.toml"),
    ],
)
def test_a_case_from_another_command_is_kept(run, first, second):
    run(first)
    assert "--force" in run(second, status=2).err


@pytest.mark.parametrize("line", ["init gaslib11 -o a.toml", "optimize case.toml --save a.toml"])
def test_a_case_is_the_users_once_it_is_edited(run, line):
    run(line)
    edit("a.toml", "format", "# Agreed with the control room.\nformat")
    assert "--force" in run(line, status=2).err


def test_the_optimised_case_is_replaced_only_by_force(run):
    run("optimize case.toml --save best.toml")
    assert "best.toml: is an input" in run("optimize best.toml --save ./best.toml", status=2).err
    run("optimize best.toml --save best.toml --force")
    assert Path("best.toml").read_text("utf-8").count("unchanged") == 1


def test_a_sheet_is_not_replaced_under_another_name(run):
    Path("demand.csv").write_text("time [h],town [kg/s]\n0,40\n1,40\n")
    Path("link.csv").symlink_to("demand.csv")
    edit("case.toml", '"40 kg/s"', '{ file = "demand.csv" }')
    assert "link.csv: is an input" in run("simulate case.toml --out link.csv", status=2).err


def test_the_table_of_points_is_an_input(run):
    run("sweep case.toml --out a.csv")
    assert "is an input" in run("sweep case.toml --points a.csv --out a.csv", status=2).err


@pytest.mark.parametrize("verb", ["simulate", "sweep"])
def test_the_saved_start_is_an_input(run, verb):
    shutil.copy(STATE, "state.nc")
    gasjax.save(gasjax.load_result(STATE).case, "next.toml")
    edit("next.toml", "\n", '\ninitial = "state.nc"\n')
    assert "state.nc: is an input" in run(f"{verb} next.toml --out state.nc", status=2).err


@pytest.mark.parametrize("given", [str, gasjax.load_result])
def test_python_keeps_the_saved_start_too(run, given):
    saved = gasjax.load_result(shutil.copy(STATE, "state.nc"))
    today = gasjax.Simulation(saved.case.replace(initial=given("state.nc")), saved.dataset)
    with pytest.raises(InputError, match="is an input"):
        today.save("state.nc")
    today.save("state.nc", force=True)
    assert gasjax.load_result("state.nc").case == today.case


@pytest.mark.parametrize("name", ["a.nc", "a.csv", "a.html", "a.toml", "b.toml"])
def test_python_replaces_the_users_files_only_by_force(run, name):
    result = gasjax.optimize(station())
    write = {
        "a.html": lambda path, **force: gasjax.write_report(result, path, **force),
        "a.toml": result.save_case,
        "b.toml": lambda path, **force: gasjax.save(result.case, path, **force),
    }.get(name, result.save)
    Path(name).write_text("mine")
    with pytest.raises(InputError, match="force=True"):
        write(name)
    assert Path(name).read_text() == "mine"
    write(name, force=True)
    write(name)


def test_an_empty_file_is_no_loss(run):
    Path("a.csv").touch()
    run("simulate case.toml --out a.csv")
    assert Path("a.csv").stat().st_size


def test_another_programs_netcdf_file_is_kept(run):
    gasjax.load_result(STATE).dataset["pressure"].to_netcdf("a.nc", engine="h5netcdf")
    assert "--force" in run("simulate case.toml --out a.nc", status=2).err


@pytest.mark.parametrize("name", ["missing/x.toml", "x" * 300 + ".toml", "folder.toml"])
def test_init_checks_its_output_before_it_reads_or_settles(run, name):
    Path("folder.toml").mkdir()
    assert name in run(f"init unread.net --settle -o {name}", status=2).err


def test_an_output_that_fails_does_not_stop_the_others(run, monkeypatch):
    def full(path):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("gasjax.results.saving.append_checksum", full)
    line = "optimize case.toml --json --out a.nc --save a.toml --report a.html"
    captured = run(line, status=2)
    assert "a.nc: cannot be written: No space" in captured.err and '"mean"' in captured.out
    assert contents().keys() == {"case.toml", "a.toml", "a.html"}


def test_a_report_names_no_folder_and_no_scheduler(run, tmp_path):
    run(f"uq {tmp_path}/case.toml --scheduler tcp://cluster:8786 --report={tmp_path}/a.html")
    text = Path("a.html").read_text("utf-8")
    assert "gasjax uq case.toml --report=a.html" in text
    assert tmp_path.name not in text and "cluster:8786" not in text and " download=" not in text
    run("uq case.toml --report a.html --attach-case")
    assert 'download="case.toml"' in Path("a.html").read_text("utf-8")


def test_the_result_is_saved_though_nobody_reads_the_output(run, monkeypatch):
    def closed(_):
        raise BrokenPipeError(errno.EPIPE, "Broken pipe")

    monkeypatch.setattr("gasjax.cli.output.print_json", closed)
    run("simulate case.toml --json --out run.nc", status=1)
    assert gasjax.load_result("run.nc").converged

"""Saving a case, and editing a user's own file."""

import shutil

import pytest
from hypothesis import given, settings

from gasjax import Series, load, save
from gasjax.formats import EXAMPLES, dumps, example_text, loads, rewrite
from gasjax.network.case import with_set_points
from tests.formats.samples import ON_GASLIB
from tests.network.cases import SEEDED, cases, line, link, refusal

NEW = Series([0, 21600, 30000], [1e5, 2.5e5, 1e6 / 3])
OWN = f"""# Monday's plan
{ON_GASLIB}
[nodes."Süd"]
demand = {{ file = 'data\\week #5.csv' }}  # from the meter

[compressors.cs]  # the old unit
pressure_jump = [
  # agreed with the operator
  ["0 h", "1 bar"],  # night
  ["4 h", "2 bar"],  # dawn
  ["360 min", "3 bar"],  # day
]
efficiency = 0.75  # measured
"""
COMMENTS = ["Monday's plan", "from the meter", "the old unit", "agreed with the operator"]
COMMENTS += ["night", "dawn", "day", "measured"]


@settings(SEEDED, max_examples=60)
@given(cases())
def test_a_case_survives_being_saved_and_loaded(case):
    text = dumps(case)
    assert loads(text) == case
    assert dumps(loads(text)) == text


@pytest.fixture
def own(folder):
    (folder / "data").mkdir()
    (folder / "data" / "week #5.csv").write_text("time [h],Süd [kg/s]\n0,1\n1,2\n", "utf-8")
    (folder / "own.toml").write_text(OWN, "utf-8")
    return load(folder / "own.toml")


def test_a_saved_case_needs_no_other_file(own, tmp_path_factory):
    path = tmp_path_factory.mktemp("elsewhere") / "c.toml"
    save(own, path)
    assert "small.net" not in path.read_text("utf-8")
    assert load(path) == own


def test_saving_where_no_file_can_be(tmp_path):
    assert "does not exist" in refusal(save, line(), tmp_path / "none" / "c.toml")
    assert "folder" in refusal(save, line(), tmp_path)


def rewritten(case, path, **force):
    """The new file's text, once it has proved to be the case with the new set points."""
    path.parent.mkdir(exist_ok=True)
    case = case.replace(compressors={"cs": {"pressure_jump": NEW}})
    rewrite(case, path, **force)
    assert load(path) == case
    return path.read_text("utf-8")


@pytest.mark.parametrize("target", ["own.toml", "out/best.toml"])
def test_rewriting_keeps_comments_in_place_and_runs_from_any_folder(
    own, folder, target, monkeypatch
):
    monkeypatch.chdir(folder / "data")
    text = rewritten(own, folder / target, force=True)
    assert text.startswith("# Monday's plan\nformat")
    assert [text.count(f"# {comment}\n") for comment in COMMENTS] == [1] * len(COMMENTS)
    assert '["6 h", "2.5 bar"],  # day\n' in text
    assert "efficiency = 0.75  # measured\n" in text
    assert "small.net" in text


def test_rewriting_includes_changes_made_in_code(own, folder):
    changed = own.replace(
        horizon="6 h",
        nodes={"a": {"pressure_min": "30 bar"}},
        valves={"new": link("a", "z")},
        compressors={"cs": {"efficiency": None}},
        uncertain=[{"name": "y", "nodes": ["Süd"], "demand": 1}],
    )
    text = rewritten(changed, folder / "best.toml")
    assert "small.net" in text
    assert all(f"# {comment}\n" in text for comment in COMMENTS)


def test_rewriting_survives_the_loss_of_the_named_files(own, folder):
    shutil.rmtree(folder / "data")
    text = rewritten(own, folder / "best.toml")
    assert all(f"# {comment}\n" in text for comment in COMMENTS)


def test_rewriting_a_case_from_code(tmp_path):
    case = line(compressors={"cs": link("town", "b", pressure_jump=0)})
    assert "pressure_jump" in rewritten(case, tmp_path / "c.toml")


@pytest.mark.parametrize("name", [name for name in EXAMPLES if load(name).compressors])
def test_rewriting_an_example_changes_one_line(name, tmp_path):
    case = load(name)
    unit = next(iter(case.compressors))
    series = case.compressors[unit].set_point
    raised = Series(series.times, [*series.values[:-1], series.values[-1] + 1e5])
    rewrite(with_set_points(case, {unit: raised}), tmp_path / "c.toml")
    texts = example_text(name), (tmp_path / "c.toml").read_text("utf-8")
    assert sum(a != b for a, b in zip(*map(str.splitlines, texts), strict=False)) == 1
    assert load(tmp_path / "c.toml").compressors[unit].set_point == raised

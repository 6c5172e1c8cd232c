"""What holds for every source: the output file, its comments, and the choice of a reader."""

import re

import pytest

from gasjax import formats
from gasjax.errors import InputError
from gasjax.formats.importers.convert import init
from tests.importers import samples
from tests.importers.samples import MATGAS, NET, SCN, TRANSIENT, write

SOURCES = {
    "gaslib": {"v.net": NET, "v.scn": SCN},
    "gaslib alone": {"v.net": NET},
    "odd ids": {
        name: text.replace('"town"', '"Süd, &quot;1&quot;.a"').replace('"station"', '"a b"')
        for name, text in (("v.net", NET), ("v.scn", SCN))
    },
    "matgas": {"v.m": MATGAS, "v.csv": TRANSIENT},
    "trr154": {"v.net": NET, "v.json": samples.trr154()},
    "morgen": {"v.net": samples.MORGEN, "v.ini": samples.SCENARIO + "note = 1"},
    "gastransim": samples.gastransim(),
    "pandapipes": {"v.json": samples.pandapipes_json(samples.pandapipes())},
}


def take_next_steps(path):
    """Follow the file's advice to the letter, and load it."""
    text = path.read_text(encoding="utf-8")
    table = "\n".join(re.findall(r"(?m)^#     (.*)", text))
    (path.parent / "demands.csv").write_text(table, encoding="utf-8")
    text = re.sub(r"(?m)^#(?=\S)", "", text).replace('horizon = "0 h"', 'horizon = "24 h"')
    return formats.loads(text, folder=path.parent)


@pytest.mark.parametrize("source", SOURCES)
def test_the_file_needs_no_other_and_tells_all(convert, tmp_path, source):
    imported = convert(SOURCES[source])
    for name in SOURCES[source]:
        (tmp_path / name).unlink()
    assert formats.load(tmp_path / "case.toml") == imported.case
    text = (tmp_path / "case.toml").read_text(encoding="utf-8").replace("\n#   ", " ")
    assert imported.assumptions and imported.left_out
    for sentence in imported.assumptions + imported.left_out:
        assert f"# - {sentence}\n" in text


@pytest.mark.parametrize("source", SOURCES)
def test_the_next_steps_work_as_written(convert, tmp_path, source):
    before = convert(SOURCES[source]).case
    after = take_next_steps(tmp_path / "case.toml")
    (node,) = after.uncertain[0].nodes
    start = before.nodes[node].demand.values[0] if before.nodes[node].demand else 0.1
    assert after.nodes[node].demand.at([0, 7200]) == pytest.approx([start, 0.9 * start], rel=1e-5)
    assert after.uncertain[0].demand.at(0) == pytest.approx(start / 10, rel=0.05)
    assert after.nodes[node].pressure_min
    controls = after.optimize.controls if after.optimize else ()
    assert [control.compressor for control in controls] == list(before.compressors)
    assert list(after.nodes) == list(before.nodes)


def test_an_example_is_copied_with_its_comments(tmp_path):
    imported = init(["gaslib11"], tmp_path / "case.toml")
    assert (tmp_path / "case.toml").read_text("utf-8").startswith(formats.example_text("gaslib11"))
    assert imported == (formats.load("gaslib11"), [], [])


def test_nothing_is_overwritten_unasked(tmp_path):
    (net, output) = write(tmp_path, {"v.net": NET, "case.toml": "mine"})
    with pytest.raises(InputError, match="--force"):
        init([net], output)
    with pytest.raises(InputError, match="not valid XML"):
        init(write(tmp_path, {"bad.net": "<"}), output, force=True)
    with pytest.raises(InputError, match=r"name a \.toml"):
        init([net], net, force=True)
    assert (output.read_text(), net.read_text()) == ("mine", NET)
    init([net], output, force=True)
    assert formats.load(output).title == "Valley"


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ([], "nothing to import"),
        (["v.scn"], r"name a GasLib \.net"),
        (["v.net", "v.m"], "cannot make one network"),
        (["v.ini"], r"a morgen \.net"),
        (["v.net", "v.ini"], "not a network of morgen"),
        (["v.net", "v.scn", "w.scn"], r"takes one \.scn"),
        (["v.txt"], "not a kind of file"),
        (["v.json"], "not a pandapipes net"),
        (["w.net"], "no such file"),
        (["gaslib1"], 'did you mean "gaslib11"'),
        (["."], r"network\.json"),
        (["x" * 5000], "no file"),
        (["gaslib11", "v.scn"], "example"),
    ],
)
def test_sources_that_make_no_network_are_refused(tmp_path, monkeypatch, names, message):
    files = ["v.net", "v.scn", "w.scn", "v.m", "v.txt", "v.json", "v.ini"]
    write(tmp_path, dict.fromkeys(files, "{}"))
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        init(names, "case.toml")
    assert not (tmp_path / "case.toml").exists()

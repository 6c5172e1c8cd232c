import subprocess
import sys

import pytest

from gasjax import load
from gasjax.formats import EXAMPLES, example_text, loads
from gasjax.formats.outputs import atomic_write
from gasjax.schema.sizes import MAX_FILE_BYTES
from tests.formats.samples import CASE
from tests.network.cases import assert_names, refusal


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    (tmp_path / "c.toml").write_bytes(CASE.replace("\n", newline).encode(encoding))
    case = load(tmp_path / "c.toml")
    assert case.nodes["Süd"].demand.values == (20, 2)
    assert case.gas.temperature == 283.15
    assert any("Windows-1252" in note for note in case.notes) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CASE.encode() + b"# Stra\xdfe", ["not UTF-8", "save it as UTF-8"]),
        (CASE.replace("³", "3").encode("gbk"), ["gas.temperature", "save it as UTF-8"]),
        (b"PK\x03\x04", ["zip"]),
        (b"format = 1\n\0\n", ["not a text file"]),
        (b" \n", ["empty"]),
    ],
    ids=["stray byte", "other code page", "archive", "binary", "empty"],
)
def test_unreadable_files(tmp_path, content, words):
    (tmp_path / "c.toml").write_bytes(content)
    assert_names(refusal(load, tmp_path / "c.toml"), "c.toml", *words)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"60 bar"', "60", ["nodes.well.pressure", '"60 bar"']),
        ('"60 bar"', "60 bar", ["line 16", "in quotes"]),
        ('"60 bar"', "“60 bar”", ["straight quotes"]),
        ("format = 1", "format =\xa01", ["invisible"]),
        ("spur =", "main =", ["duplicate id", "main"]),
        ('"Süd" =', "Süd =", ["special characters"]),
        ("format = 1", "", ["format = 1"]),
        ("format = 1", "format = 2", ["upgrade"]),
        ("format = 1", "format = true", ["expected 1"]),
        ("[pipes]", "[pipe]", ['did you mean "pipes"']),
        ("[pipes]", "[[pipes]]", ["write [pipes]"]),
        ("[gas]", 'netwrok = "a.net"\n[gas]', ['did you mean "network"']),
        ("[gas]", "network_limits = true\n[gas]", ['needs a "network"']),
        ("[gas]", "a = " + "[" * 5000 + "]" * 5000 + "\n[gas]", ["nested"]),
        ("[gas]", "a = " + "[" * 40 + "]" * 40 + "\n[gas]", ["nested"]),
        ("[gas]", "a." * 10**5 + "a = 1\n[gas]", ["nested"]),
        ("[gas]", "a = {" + "a." * 10**5 + "a = 1}\n[gas]", ["nested"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_mistakes_get_their_remedy(old, new, words):
    assert_names(refusal(loads, CASE.replace(old, new)), *words)


def test_dots_in_an_id_are_not_nesting():
    name = "a." * 50
    assert name in loads(CASE.replace("spur =", f'"{name}" =')).pipes


def test_the_faults_of_a_file_come_together():
    text = CASE.replace('"10 km"', '"0 km"').replace('"60 bar"', '"60 m"').replace("format = 1", "")
    message = refusal(loads, text + 'town = { demand = { file = "none.csv" } }')
    assert_names(message, "4 faults", "format", "main.length", "well.pressure", "none.csv")


def test_paths_that_are_no_case(folder):
    assert_names(refusal(load, "gaslib12"), 'did you mean "gaslib11"')
    assert_names(refusal(load, folder / "smal.net"), "no such file", '"small.net"')
    assert_names(refusal(load, folder / "small.net"), "gasjax init")
    assert_names(refusal(load, folder), "folder")
    assert_names(refusal(load, None), "expected a path")
    assert_names(refusal(load, "x" * 5000 + ".toml"), "xxx")


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    assert "64 MiB" in refusal(load, tmp_path / "huge.toml")


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [(entry.name, entry.read_text()) for entry in tmp_path.iterdir()] == [("out.txt", "old")]


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name.startswith("gaslib")])
def test_an_example_states_the_figures_of_its_source(name, data):
    example, source = load(name), load(data.parent / "cases" / f"{name}.toml")
    if source.optimize:  # the paper's day may end with any linepack
        source = source.replace(optimize={"end_linepack": "free"})
    assert example.replace(title=source.title) == source
    assert "CC BY 3.0" in example_text(name)


@pytest.mark.parametrize(("name", "nodes"), [("gaslib582", 582), ("gaslib4197", 4197)])
def test_the_large_cases_load(name, nodes, data):
    case = load(data.parent / "cases" / f"{name}.toml")
    assert len(case.nodes) == nodes
    assert sum(node.pressure is not None for node in case.nodes.values()) == 1


def test_the_hard_cases_load_or_are_refused_as_they_say(data):
    refused = {"no_reference": ['"c"', "pressure ="], "short_circuit": ['"boost"', '"bypass"']}
    paths = list((data.parent / "cases" / "hard").glob("*.toml"))
    assert len(paths) >= 8
    for path in paths:
        if "exit status 2" in path.read_text():
            assert_names(refusal(load, path), path.name, *refused[path.stem])
        else:
            assert load(path).pipes


def test_heavy_libraries_wait_until_they_are_needed():
    script = (
        "import sys, gasjax.formats; print(*sys.modules);"
        "gasjax.formats.load('gaslib11').replace(start='15.01.2026 06:00', timezone='CET');"
        "print(*sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    imported, loaded = (set(line.split()) for line in run.stdout.splitlines())
    assert not imported & {"jax", "scipy"}
    assert not loaded & {"pint", "pandas", "tomlkit", "scipy.stats", "matplotlib"}

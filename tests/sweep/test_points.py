"""The user's table of samples."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gasjax
from gasjax.schema import sizes
from gasjax.studies.sweep.points import read_table
from tests.formats.sheets import workbook
from tests.sweep.line import FIXED, line

CASE = line()


def read(tmp_path, content):
    """Rows of the set points at 1 h and 2 h [bar], then cold and early."""
    path = tmp_path / "points.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    table = read_table(CASE, path)
    controls, ys = table(0, table.count)
    return np.hstack([controls / 1e5, ys]).tolist()


@pytest.mark.parametrize(
    "content",
    [
        "cold,unit@2 h [bar]\n0.5,8\n-1,12.5\n",
        "unit@120 min (kPa), COLD\n800, 5e-1\n1250, −1",
        "\ufeffcold;unit@2h [bar]\r\n0,5;8\r\n\r\n-1;12,5\r\n;\r\n",
        "cold\tunit@2 h\n0.5\t8 bar\n-1\t1.25 MPa\n".encode("utf-16"),
        "2025 winter plan;;\nscenario;cold;unit@2 h\n;[-];[bar]\nmild;0,5;8\nwarm;-1;12,5\n",
        "cold,unit@2 h\n-,bar\n0.5,8\n-1,12.5\n",
        "name,cold,unit@2 h [bar]\nmax,0.5,8\nmin,-1,12.5\nTotal,-0.5,20.5\n",
        ",cold,unit@2 h [bar]\n0,0.5,8\n1,-1,12.5\n",
        "cold,unit@2 h [bar]\n50 %,8\n-100%,12.5\n",
    ],
)
def test_spellings_of_one_table(tmp_path, content):
    assert read(tmp_path, content) == [[5, 8, 0.5, 0], [5, 12.5, -1, 0]]


def test_the_names_of_the_rows_come_back(tmp_path):
    points = pd.DataFrame({"name": ["mild", "=harsh"], "cold": [-1.0, 1.0], "sample": [7, 8]})
    gasjax.sweep(CASE, points=points, out=tmp_path / "a.nc", **FIXED)
    rows = gasjax.load_result(tmp_path / "a.nc").to_frame()
    assert rows[["name", "sample label", "cold"]].to_numpy().tolist() == [
        ["mild", "7", -1.0],
        ["=harsh", "8", 1.0],
    ]


@pytest.mark.parametrize("content", ["early\n0.5\n-1\n", "early\n0,5\n-1\n", 'early\n"0,5"\n-1\n'])
def test_a_single_column(tmp_path, content):
    assert read(tmp_path, content) == [[5, 10, 0, 0.5], [5, 10, 0, -1]]


def test_a_compressors_name_sets_its_whole_series(tmp_path):
    assert read(tmp_path, "unit [bar]\n7\n") == [[7, 7, 0, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "needs a header row"),
        ("cold,early\n", "needs a header row"),
        ("0.1,0.2\n0.3,0.4\n", "needs a header row"),
        ("colt,early\n0,0\n", 'did you mean "cold"'),
        ("scenario,id\n1,1\n2,2\n", "no column is named for"),
        ("cold,cold\n0,1\n", "another column sets this"),
        ("unit [bar],unit@1 h [bar]\n1,1\n", "another column sets this"),
        ("cold,early\n0,0\n1,\n", 'column "early": line 3: the cell is empty'),
        ("cold,early\n0,0\nnan,1\n", "line 3: the cell is empty"),
        ("cold,early\nnan,x\n0,1\n", 'line 2: "x" is not a number'),
        ("cold\nn/a\n0.5\n", "line 2: the cell is empty"),
        ("cold\n0.5-\n", 'line 2: "0.5-" is not a number'),
        ("cold,early\n0,1e999\n", "must be finite"),
        ("cold,early\n0,5,0,1\n", "line 2 has more cells than headings"),
        ("cold;early\n1.250;0\n", "decimal mark or a thousands separator"),
        ("unit\n7\n", r'"unit \[bar\]"'),
        ("unit [kg/s]\n7\n", "is a unit of flow"),
        ("cold [bar]\n7\n", "a plain number belongs here"),
        ("unit [bar]\n7\n-1\n", "line 3: must be at least 0 bar"),
        ("unit@3 h [bar]\n7\n", 'it has "unit@1 h" and "unit@2 h"'),
    ],
)
def test_faults_name_the_file_and_the_place(tmp_path, content, message):
    with pytest.raises(gasjax.InputError, match=message) as caught:
        read(tmp_path, content)
    assert "points.csv" in str(caught.value)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"cold": []}, "the table is empty"),
        ({"cold": [0, np.nan]}, "row 1: the cell is empty"),
        ({"cold": [np.inf]}, "must be finite"),
        ({"cold": [True]}, "is not a number"),
        ({"cold": ["much"]}, "is not a number"),
        ({0: [0.5]}, "neither a random input nor a compressor"),
    ],
)
def test_faults_of_a_data_frame(columns, message):
    with pytest.raises(gasjax.InputError, match=message):
        read_table(CASE, pd.DataFrame(columns))


def test_a_workbook(tmp_path):
    rows = [["Plan"], [None, "scenario", "cold", "unit@2 h [bar]"], [0, "mild", 1.234, 8]]
    assert read(tmp_path, workbook([*rows, [1, "warm", -1, "12,5"]])) == [
        [5, 8, 1.234, 0],
        [5, 12.5, -1, 0],
    ]
    with pytest.raises(gasjax.InputError, match=r"row 4: .* has no computed value"):
        read(tmp_path, workbook([*rows, [1, "warm", "=-C3", 9]]))


def test_a_workbook_is_read_at_its_first_table(tmp_path):
    book = workbook({"Cover": [["Week 3"]], "Plans": [["cold"], [1]]})
    assert read(tmp_path, book) == [[5, 10, 1, 0]]


def test_a_file_has_as_many_rows_as_the_manual_says(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "sweeps.md").read_text("utf-8")
    assert f"at most {sizes.MAX_TABLE_POINTS:,} rows and {sizes.MAX_SHEET_CELLS:,} cells" in manual
    assert len(read(tmp_path, "cold\n" + "1\n" * 200_001)) == 200_001
    with pytest.raises(gasjax.InputError, match="more than 5000000 rows"):
        read(tmp_path, "cold\n" + "1\n" * 5_002_000)

"""Networks from tables of pipes, nodes and stations."""

import pytest
from openpyxl import Workbook
from typer.testing import CliRunner

import gasjax
from gasjax import InputError
from gasjax.cli import app

PIPES = "id,from,to,length [km],diameter [mm]\nmain,entry,fork,40,500\nspur,fork,town,12.5,300\n"
NODES = "id,pressure [barg],demand [kg/s],height [m]\nentry,60,,10\nfork,,,30\ntown,,8.5,55\n"


@pytest.fixture
def imported(tmp_path):
    def imported(pipes=PIPES, nodes=NODES, others=None, **options):
        files = {"pipes.csv": pipes, "nodes.csv": nodes, **(others or {})}
        for name, text in files.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        paths = [tmp_path / name for name in files]
        return gasjax.init(paths, tmp_path / "case.toml", force=True, **options)

    return imported


def test_headings_that_are_keys_need_no_option(imported):
    case, assumed, _ = imported()
    assert [(p.start, p.end, p.length, p.diameter) for p in case.pipes.values()] == [
        ("entry", "fork", 40e3, 0.5),
        ("fork", "town", 12.5e3, 0.3),
    ]
    assert case.nodes["entry"].pressure.at(0.0) == pytest.approx(61.012e5, abs=10)
    assert (case.nodes["town"].demand.at(0.0), case.nodes["town"].height) == (8.5, 55)
    assert any("roughness of 0.05 mm" in one for one in assumed)
    assert any("natural gas" in one for one in assumed)


@pytest.mark.parametrize(
    "pipes",
    [
        "Register\n\nID;From;To;Length (km);Diameter (mm)\nmain;entry;fork;40;500\n\n"
        "spur;fork;town;12,5;300\nTotal;;;52,5;\nPrinted on Monday last\n",
        "id,from,to,length,diameter\n,,,km,mm\nmain,entry,fork,40,500\nspur,fork,town,12.5,300\n",
        "id,from_node,to_node,length_km,diameter_m\nmain,entry,fork,40,.5\nspur,fork,town,12.5,.3\n",
        "id,from,to,length,diameter\nmain,entry,fork,40 km,0.5 m\nspur,fork,town,12500 m,30 cm\n",
    ],
)
def test_other_ways_to_write_a_table_give_the_same_case(imported, pipes):
    assert imported(pipes).case == imported().case


def test_a_workbook_holds_all_tables_and_its_sheets_name_the_stations(tmp_path, imported):
    book = Workbook()
    book.active.append(["Read me first"])
    tables = {"Pipes": PIPES.replace("main,entry", "main,out"), "Nodes": NODES}
    tables["Compressors"] = "id,from,to,ratio\nNorth station,entry,out,1.2\n"
    for name, text in tables.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append([float(c) if c[:1].isdigit() else c or None for c in line.split(",")])
    book.save(tmp_path / "grid.xlsx")
    case, _, left_out = gasjax.init([tmp_path / "grid.xlsx"], tmp_path / "book.toml")
    assert case.compressors["North station"].ratio.at(0.0) == 1.2
    assert case.pipes["spur"] == imported().case.pipes["spur"]
    assert case.nodes["out"].height == 10  # that of the nearest node
    assert any("no known heading" in one for one in left_out)


def test_stations_without_any_number_are_kept(imported):
    stations = (
        "id,kind,from,to,name\nv 1,Valve,town,end,Old gate\nc 1,check valve,end,far,New gate\n"
    )
    case = imported(others={"stations.csv": stations}).case
    assert (list(case.valves), list(case.check_valves)) == (["v 1"], ["c 1"])


@pytest.mark.parametrize(
    ("head", "cells", "millimetres"),
    [
        ("outer_diameter [mm],wall [mm]", "508,9.5", 489),
        ("outer diameter [mm],SDR", "110,11", 90),
        ("DN", "300", 304.8),  # ASME B36.10: 12.75 in, and a wall of 0.375 in
        ("nominal_size", "6 in", 154.1),
        ("nominal_size,wall [mm]", "DN 600,10", 590),
    ],
)
def test_the_inner_diameter_follows_from_the_outer_one(imported, head, cells, millimetres):
    case = imported(f"id,from,to,length [km],{head}\nmain,entry,town,40,{cells}\n").case
    assert case.pipes["main"].diameter == pytest.approx(millimetres / 1000, abs=1e-4)


def test_options_name_columns_choose_rows_and_fill_cells(imported):
    pipes = "NR,A,B,LEN,diameter [mm],state,pressure_max [bar]\n"
    pipes += "main,entry,town,40,500,live,70\nmain,entry,town,41,400,old,50\n"
    columns = {"id": "NR", "from": "A", "to": "B", "length": "LEN [km]"}
    with pytest.raises(InputError, match='line 3: the id "main" comes twice'):
        imported(pipes, columns=columns)
    options = {"where": {"state": "live"}, "defaults": {"roughness": "0.2 mm"}}
    case = imported(pipes, columns=columns, **options).case
    assert (case.pipes["main"].length, case.pipes["main"].roughness) == (40e3, 2e-4)
    assert case.nodes["town"].pressure_max == 70e5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pipes": PIPES.replace(" [km]", "")}, 'line 2, "length": has no unit'),
        ({"pipes": PIPES.replace("12.5", "long")}, 'line 3, "length .*"long" is not a number'),
        ({"pipes": PIPES.replace(",300", ",")}, '"spur" has no diameter'),
        ({"pipes": PIPES.replace("fork,town", "tee,town")}, 'no source reaches "town", on an isl'),
        ({"nodes": NODES + "town,,1,\n"}, '"town" has a "demand" already'),
        ({"columns": {"lenght": "x"}}, 'did you mean "length"'),
        ({"columns": {"length": "LEN"}}, 'no table has a column "LEN"'),
        ({"where": {"from": "sea"}}, 'no row has "sea"'),
    ],
)
def test_a_fault_is_named_with_its_place(imported, change, message):
    with pytest.raises(InputError, match=message):
        imported(**change)


def test_aemos_tables_import_with_options_alone(tmp_path, data):
    columns = [
        *("id=pipe_segment_id", "id=point_group_identifier_id", "height=nodal_altitude [m]"),
        *("from=node_origin_id", "to=node_destination_id", "length=length [km]"),
        *("diameter=diameter [m]", "parallel_diameter=diameter_paired [m]"),
    ]
    words = [str(data / "aemo-vts" / name) for name in ("pipe_segments.csv", "nodes.csv")]
    words += [word for one in columns for word in ("--column", one)]
    words += ["--where", "termination_date=31 Dec 2099", "-o", str(tmp_path / "vts.toml")]
    done = CliRunner().invoke(app, ["init", *words], catch_exceptions=False)
    assert "there is an island" in done.stderr
    case = gasjax.load(tmp_path / "vts.toml")
    lengths = [pipe.length for id, pipe in case.pipes.items() if "parallel" not in id]
    assert (len(lengths), round(sum(lengths) / 1000)) == (36, 1082)  # as the data's notes say
    assert case.pipes["22 parallel"].diameter == 0.1597
    assert case.nodes["24"].height == 537


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("town,", "twon,", 'nodes.csv: line 4: gas is to .* "twon", .*; did you mean "town"'),
        ("entry,", "entyr,", 'nodes.csv: line 2: no edge .* "entyr"; did you mean "entry"'),
        ("town,,", "town,50,", 'nodes.csv: line 4: nodes.town: "pressure" and "demand" exclude'),
        ("entry,60", "entry,", 'nodes.csv: line 4: no source reaches "town"'),
        ("12.5", "-12.5", "pipes.csv: line 3: the pipe .* below zero"),
        ("entry,", "Bunde,", 'nodes.csv: line 2: no edge starts or ends at "Bunde"'),
        ("spur,fork", "spur,Fork.", 'pipes.csv: line 3: "Fork." would be another node than "fork"'),
        ("12.5", "125000", "pipes.csv: line 3: pipes.spur.length"),
    ],
)
def test_a_fault_names_the_row_that_has_it(imported, old, new, fault):
    pipes = PIPES.replace(old, new) if fault.startswith("pipes") else PIPES
    with pytest.raises(InputError, match=f"^{fault}"):
        imported(pipes, NODES.replace(old, new))

import pytest

from gasjax import Pipe, Resistor
from gasjax.formats import loads
from gasjax.formats.case import gaslib_files
from tests.formats.samples import NET, ON_GASLIB, SCN
from tests.network.cases import assert_names, refusal


def test_every_field_lands_in_its_place(folder):
    case = loads(ON_GASLIB, folder=folder)
    assert case.pipes == {
        "p": Pipe(start="in", end="a", length=12500, diameter=0.5, roughness=1e-5)
    }
    assert case.resistors == {
        "r1": Resistor(start="e", end="f", drag=2.5, diameter=0.4),
        "r2": Resistor(start="f", end="Süd", pressure_loss=0.5e5),
    }
    links = case.compressors, case.valves, case.short_pipes, case.control_valves
    assert [list(table) for table in links] == [["cs"], ["v"], ["s"], ["cv"]]
    losses = case.compressors["cs"].losses
    assert (losses.inlet_drag, losses.inlet_diameter, losses.outlet) == (3, 0.4, 0)
    source = case.nodes["in"]
    assert (source.height, source.x, source.y, case.nodes["a"].height) == (10, 1, 2, 20)
    gas = case.gas
    assert (gas.temperature, gas.gas_constant, gas.critical_pressure) == (288.15, 500, 46e5)


def test_the_nomination_fills_the_nodes_that_the_case_leaves_open(folder):
    case = loads(ON_GASLIB, folder=folder)
    assert case.nodes["in"].supply is None
    assert case.nodes["Süd"].demand.values == (8,)  # the middle, 10 Nm³/s
    stated = loads(ON_GASLIB + '"Süd" = { supply = "1 kg/s" }', folder=folder).nodes["Süd"]
    assert (stated.demand, stated.supply.values) == (None, (1,))


def test_every_assumption_is_noted(folder):
    (folder / "small.scn").write_text(SCN.replace(' unit="1000m_cube_per_hour"', ""), "utf-8")
    case = loads(ON_GASLIB, folder=folder)
    assert case.nodes["Süd"].demand.values == (8,)
    assert_names("\n".join(case.notes), "middle", "without a unit", "sources")


def test_the_networks_limits_count_on_request(folder):
    assert loads(ON_GASLIB, folder=folder).nodes["Süd"].pressure_min is None
    text = "network_limits = true\n" + ON_GASLIB + '"Süd" = { pressure_max = "65 bar" }'
    node = loads(text, folder=folder).nodes["Süd"]
    assert (node.pressure_min, node.pressure_max) == (4101325, 65e5)


def test_tables_override_by_id_and_key(folder):
    pipe = loads(ON_GASLIB + "[pipes.p]\nfriction_factor = 0.01", folder=folder).pipes["p"]
    assert (pipe.length, pipe.roughness, pipe.friction_factor) == (12500, None, 0.01)


@pytest.mark.parametrize(
    ("encoding", "declared"),
    [("utf-8-sig", "UTF-8"), ("utf-16", "UTF-8"), ("cp1252", "UTF-8"), ("cp850", "IBM850")],
)
def test_encodings(folder, encoding, declared):
    expected = loads(ON_GASLIB, folder=folder)
    for name, text in (("small.net", NET), ("small.scn", SCN)):
        text = text.replace("UTF-8", declared).replace("\n", "\r\n")
        (folder / name).write_bytes(text.encode(encoding))
    assert loads(ON_GASLIB, folder=folder) == expected


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("small.net", 'to="a"', 'to="z"', ['pipe "p"', 'unknown node "z"']),
        ("small.net", 'id="v"', 'id="p"', ['duplicate id "p"']),
        ("small.net", '"12.5"', '"12,5"', ['pipe "p"', "<length>", "decimal point"]),
        ("small.net", '"12.5"', '"0"', ["pipes.p.length"]),
        ("small.net", 'unit="km"', 'unit="bar"', ['pipe "p"', "unit of pressure"]),
        ("small.net", ' unit="barg"', "", ["<pressureMin>", "barg"]),
        ("small.net", "<valve", "<pump", ['pump "v"', "unknown kind"]),
        ("small.net", "</network>", "", ["small.net", "not valid XML"]),
        ("small.net", "<valve", "<a>" * 40 + "<valve", ["nested"]),
        ("small.net", NET, SCN, ["not a GasLib .net"]),
        ("small.net", "<network", '<!DOCTYPE n [<!ENTITY e "x">]><network', ["entities"]),
        ("small.scn", 'id="Süd"', 'id="Nord"', ["nomination", '"Nord"']),
        ("small.scn", '"18"', '"99"', ['"Süd"', "must not exceed"]),
        ("small.scn", '"exit"', '"out"', ['"Süd"', '"entry" or "exit"']),
    ],
    ids=lambda value: str(value)[:15],
)
def test_faults(folder, name, old, new, words):
    path = folder / name
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    assert_names(refusal(loads, ON_GASLIB, folder=folder), *words)


@pytest.mark.parametrize("size", ["11", "24", "40", "134", "135", "582", "Integration"])
def test_public_files_lose_no_element(data, size):
    (path,) = (data / "gaslib" / f"GasLib-{size}").glob("*.net")
    network, text = gaslib_files.read_network(path), path.read_text("utf-8")
    assert sum(map(len, network.tables.values())) == text.count(' id="')
    for scenario in path.parent.glob("*.scn"):
        flows = gaslib_files.read_nomination(scenario).flows
        assert len(flows) == scenario.read_text("utf-8").count("<node ")
        assert flows.keys() <= network.kinds.keys()

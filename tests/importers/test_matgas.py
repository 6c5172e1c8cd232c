import pytest

from gasjax.errors import InputError
from gasjax.formats.importers.convert import init
from tests.importers.samples import MATGAS, STORED, TRANSIENT, mentions

ONE_PIPE = """mgc.temperature = 288.706; mgc.gas_specific_gravity = 0.6; {settings}
mgc.junction = [1 0 0 {pressure} 1 1; 2 0 0 0 0 1];
mgc.pipe = [1 1 2 {diameter} {length} 0.01 0 0 1];
mgc.delivery = [1 2 0 0 {flow} 0 1];
"""


def test_fields_land_in_their_places(convert):
    case, assumptions, left_out = convert({"v.m": MATGAS})
    assert (case.title, list(case.nodes), list(case.pipes)) == ("valley", ["1", "2", "3"], ["1"])
    slack, middle, town = case.nodes.values()
    assert (slack.pressure.values, slack.x, slack.y, slack.pressure_max) == ((6e6,), 7, 50, 7e6)
    assert (middle.supply.values, middle.height, town.demand.values) == ((4,), 100, (25,))
    pipe = case.pipes["1"]
    assert (pipe.length, pipe.diameter, pipe.friction_factor) == (5e4, 0.6, 0.01)
    station = case.compressors["compressor_1"]
    assert (station.start, station.end, station.power_max, station.mode) == ("2", "3", 2e6, None)
    assert case.gas.gas_constant == pytest.approx(8.314 / (0.02896 * 0.6))
    assert mentions(assumptions, "compressor_1") and mentions(assumptions, "bypassed")
    for word in ("storage", 'pipe "3"', '"pipe 2"', 'delivery "3"', 'node "4"', "flow_max"):
        assert mentions(left_out, word)


@pytest.mark.parametrize(
    ("settings", "values", "expected"),
    [
        (
            "mgc.units = 'si'; mgc.is_per_unit = 1; mgc.base_pressure = 4e6; "
            "mgc.base_length = 5000; mgc.base_flow = 10;",
            (1.5, 0.6, 4, 2),
            (6e6, 0.6, 2e4, 20),
        ),
        # 100 MMSCFD are 32.774 m³/s, and the gas has 0.73350 kg/m³ at 60 °F.
        ("mgc.units = 'usc';", (1000, 24, 10, 100), (6894757, 0.6096, 16093.44, 24.0397)),
    ],
)
def test_other_units_become_si(convert, settings, values, expected):
    keys = dict(zip(("pressure", "diameter", "length", "flow"), values, strict=True))
    case = convert({"v.m": ONE_PIPE.format(settings=settings, **keys)}).case
    pressure, flow = case.nodes["1"].pressure.at(0), case.nodes["2"].demand.at(0)
    found = pressure, case.pipes["1"].diameter, case.pipes["1"].length, flow
    assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("line", ["mgc.compressibility_factor = 0.81;", "mgc.sound_speed = 329.42"])
def test_z_is_kept(convert, line):
    gas = convert({"v.m": f"{line}\n{MATGAS}"}).case.gas
    assert gas.z_offset == pytest.approx(0.81, rel=1e-4)


def test_a_header_says_which_column_is_which(convert):
    valves = "% id to_junction fr_junction status\nmgc.valve = [9 1 3 0];\n"
    valve = convert({"v.m": MATGAS + valves}).case.valves["9"]
    assert (valve.start, valve.end, valve.open.values) == ("3", "1", (False,))


def test_compressors_run_where_the_flows_need_them(convert):
    case, assumptions, _ = convert({"v.m": MATGAS.replace("0 50 20 0 1", "0 50 160 0 1")})
    assert case.compressors["compressor_1"].outlet_pressure.values == (1.4 * 5e6,)
    assert mentions(assumptions, "which the flows need")


@pytest.mark.parametrize(
    "table",
    [
        TRANSIENT,
        TRANSIENT.replace(",", ";").replace(".", ","),
        TRANSIENT.replace("delivery,1,withdrawal", "Delivery,1.0,Withdrawal", 1),
    ],
)
def test_series_replace_nominal_values_and_add_up(convert, table):
    case, _, left_out = convert({"v.csv": table, "v.m": MATGAS})
    assert case.horizon == 18 * 3600
    assert case.nodes["3"].demand.times == (0, 21600, 43200, 64800)
    assert case.nodes["3"].demand.values == (26, 30.875, 36.75, 37.75)
    assert case.nodes["1"].pressure.values == (6.1e6,)
    assert mentions(left_out, "bid_price", "delivery 1")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 1 2 0.6", "1 1 8 0.6", 'line 19: "to_junction" names the unknown junction "8"'),
        ("2 3 4 0.6", "1 3 4 0.6", "line 20: the pipe id .* comes twice"),
        ("2 3 4 0.6", "2 3 4 0,6", "line 20: the rows of pipe differ in length"),
        ("50000", "50km", 'line 19, "length": expected a finite number'),
        ("= 280;", "= 273.15 + 7;", "line 4: cannot read"),
        ("0\n];\nmgc.compressor", "0\nmgc.compressor", "line 22: the table above is still open"),
        ("delivery,2", "delivery,7", 'has no delivery "7"'),
        ("30.25", "30 t/h", "line 3: .* not a plain number"),
        ("bid_price", "status", '"status" of delivery "1" cannot be imported'),
        ("T12:00:00+00:00", "T12:00:00", "only some timestamps"),
        ("2020-01-01T12", "01.01.2020 12", "line 3: .* no timestamp"),
        ("T12", "T00", "comes twice"),
    ],
)
def test_faults_are_named(convert, old, new, message):
    with pytest.raises(InputError, match=message):
        convert({"v.m": MATGAS.replace(old, new), "v.csv": TRANSIENT.replace(old, new)})


def test_a_table_may_name_its_own_units(tmp_path):
    """100 MMSCFD are 24.0397 kg/s of this gas."""
    case = init([STORED / "line.m", STORED / "english.csv"], tmp_path / "case.toml").case
    assert case.nodes["2"].demand.values == pytest.approx([0.8 * 24.0397, 24.0397], rel=1e-5)


@pytest.mark.parametrize(("directionality", "one_way"), [(0, False), (1, True), (2, False)])
def test_an_idle_compressor_passes_gas_as_its_row_says(convert, directionality, one_way):
    text = MATGAS.replace("7e6, 1];", f"7e6, 1, 10, {directionality}];")
    station = convert({"v.m": text}).case.compressors["compressor_1"]
    assert (
        (station.ratio.values, station.non_return) == ((1,), True) if one_way else not station.mode
    )


def test_a_one_way_edge_gets_a_check_valve(convert):
    case = convert({"v.m": MATGAS + "mgc.resistor = [8 1 3 5 0.3 1 0];"}).case
    valve, resistor = case.check_valves["resistor_8_one_way"], case.resistors["8"]
    assert (valve.start, valve.end, resistor.end) == ("1", resistor.start, "3")


def test_the_bounds_of_edges_count(convert):
    text = MATGAS.replace("50000 0.01 3e6 7e6", "50000 0.01 4e6 7e6").replace(
        "3, 1, 1.4", "3, 1.1, 1.4"
    )
    regulator = "mgc.regulator = [9 3 5 0 0.5 0 100 1];"
    case = convert(
        {
            "v.m": text.replace("4 3e6 7e6 5e6 0 0", "5 1e4 7e6 5e6 0 1").replace(
                "2 3 4 0.6 20000 0.01 3e6 7e6 1\n", ""
            )
            + regulator
        }
    ).case
    assert (case.nodes["2"].pressure_min, case.nodes["5"].pressure_min) == (4e6, 1e4)
    assert case.compressors["compressor_1"].ratio.values == (1.1,)
    assert case.control_valves["9"].outlet_pressure.values == (2.5e6,)


def test_without_a_sound_speed_the_z_of_gasmodels_is_offered(convert):
    z = "mgc.compressibility_factor = 0.8;\n"
    assert mentions(convert({"v.m": z + MATGAS}).assumptions, "GasModels", "write z_offset = 1")
    for line in ("mgc.compressibility_factor = 1;\n", f"{z}mgc.sound_speed = 327.38;\n"):
        assert not mentions(convert({"v.m": line + MATGAS}).assumptions, "z_offset")


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("mgg.base_flow = 100", "mgg.base_flow"),
        ("mgc2.temperature = 273.15 + 7;", "mgc2.temperature"),
        ("costs = [\n1 2\n3 4\n];", "costs"),
        ("names = {'a; b', 'c'};", "names"),
        ("x(2, 3) = 1;", "x"),
        ("x = 1,", "x"),
    ],
)
def test_a_line_that_sets_something_else_is_passed_over(convert, line, name):
    plain = convert({"v.m": MATGAS}).case
    for gap in "\n " if line.endswith((";", ",")) else "\n":
        text = MATGAS.replace("mgc.temperature", f"{line}{gap}mgc.temperature")
        case, _, left_out = convert({"v.m": text})
        assert case == plain and mentions(left_out, f'"{name}"', 'only "mgc"')


@pytest.mark.parametrize("line", ["mgc.pipe(1, 4) = 0.5;", "mgc = other;", "for i = 1:3"])
def test_a_line_that_may_change_the_case_is_refused(convert, line):
    with pytest.raises(InputError, match="line 1: cannot read"):
        convert({"v.m": f"{line}\n{MATGAS}"})


def test_a_file_of_another_tool_is_refused(convert):
    with pytest.raises(InputError, match='nothing of "mgc"'):
        convert({"v.m": MATGAS.replace("mgc", "mpc")})


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("mgc.pipe", "mgc.ne_pipe", "candidates for expansion"),
        ("mgc.pipe", "mgc.ne_compressor", "candidates for expansion"),
        ("0.01 0 0 1", "0.01 0 0 0", "with status 0"),
        ("[1 1 2", "[1 1 1", "both ends at one node"),
    ],
)
def test_the_loss_of_every_edge_is_explained(convert, old, new, cause):
    values = {"pressure": 5e6, "diameter": 0.6, "length": 5e4, "flow": 30}
    text = ONE_PIPE.format(settings="mgc.units = 'si';", **values).replace(old, new)
    assert mentions(convert({"v.m": text}).left_out[-1:], "all its pipes", cause)
    with pytest.raises(InputError, match=f"no network.*all its pipes.*{cause}"):
        convert({"v.m": text.replace("5000000.0 1 1", "5000000.0 0 1")})


def test_candidates_beside_built_pipes_are_named(convert):
    left_out = convert({"v.m": MATGAS + "mgc.ne_pipe = [7 1 3 0.6 5e4 0.01 0 0 1];"}).left_out
    assert mentions(left_out, "ne_pipe", "candidates") and not mentions(left_out, "all its pipes")

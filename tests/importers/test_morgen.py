import pytest

from gasjax.errors import InputError
from tests.importers.samples import MORGEN, SCENARIO, mentions


@pytest.fixture
def read(convert):
    return lambda net=MORGEN, ini=SCENARIO: convert({"v.net": net, "v.ini": ini})


def test_fields_land_in_their_places(read):
    case, _, left_out = read()
    assert (case.horizon, case.gas.temperature, case.gas.gas_constant) == (7200, 288.15, 520)
    pipe = case.pipes["P_7_2"]
    assert (pipe.start, pipe.end, pipe.length, pipe.diameter) == ("7", "2", 2e4, 0.5)
    assert pipe.friction_factor == pytest.approx(0.011)  # Shifrinson's, at k/D = 1e-4
    assert [case.nodes[name].height for name in ("1", "2", "7", "10")] == [0, -20, -50, -20]
    assert case.compressors["C_2_3"].outlet_pressure.values == (60e5,)
    assert not case.compressors["C_2_3"].non_return
    assert case.valves["V_3_4"].open.at(0) and list(case.short_pipes) == ["S_4_9"]
    assert not case.control_valves and not left_out


def test_values_go_to_the_ends_by_number_and_hold_until_the_next(read):
    nodes = read().case.nodes
    assert nodes["1"].pressure.values == (50e5,) and nodes["10"].demand.values == (20,)
    assert list(nodes["7"].pressure.at([1799, 1801, 7200])) == [51e5, 52e5, 52e5]
    assert list(nodes["9"].demand.at([1799, 1801, 3599, 3601])) == [10, 15, 15, 12.5]


def test_values_jump(read):
    assert read().case.ramp == 0


def test_a_node_with_two_edges_is_no_end(read):
    net = MORGEN + "P,7,4,900,0.5,30,0.00005\n"
    with pytest.raises(InputError, match=r'"up" needs one value .* supplies .*\("1"\), but has 2'):
        read(net)


def test_a_network_imports_alone(convert):
    case, assumptions, _ = convert({"v.net": MORGEN})
    assert case.horizon == 0 and case.compressors["C_2_3"].mode is None
    assert mentions(assumptions, "no .ini") and mentions(assumptions, '"1"', "a guess")


def test_a_compressor_that_has_to_lower_the_pressure_gets_a_control_valve(read):
    case, assumptions, _ = read(ini=SCENARIO.replace("cp = 60.0", "cp = 40.0"))
    station, valve = case.compressors["C_2_3"], case.control_valves["C_2_3_valve"]
    assert (station.end, valve.end) == (valve.start, "3")
    assert station.outlet_pressure.values == valve.outlet_pressure.values == (40e5,)
    assert mentions(assumptions, "C_2_3_valve")


def test_each_pipe_keeps_its_climb_where_a_loop_does_not_close(read):
    case, assumptions, _ = read(MORGEN + "P,4,5,900,0.5,10,0.0001\nP,5,4,900,0.5,5,0.0001\n")
    pipes = case.pipes["P_4_5"], case.pipes["P_5_4"]
    assert [case.nodes[p.end].height - case.nodes[p.start].height for p in pipes] == [10, 5]
    assert mentions(assumptions, "do not add up", "15 m")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n"),
        (",", " , "),
        ("P,", "p,"),
        ("V,3,4", "V,3,4,,,,  # always open\n\n# a remark"),
        (MORGEN.splitlines()[0] + "\n", ""),
        ("# type", "type"),
        ("P,7,2", "P,7E+00,2.0"),
        (" = ", "="),
        ("Rs", "RS"),
        ("tH", "\n# two hours\ntH"),
    ],
)
def test_other_spellings_give_the_same_case(read, old, new):
    assert read(MORGEN.replace(old, new), SCENARIO.replace(old, new)).case == read().case


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("V,3,4", "X,3,4", r"v\.net, line 5: cannot read"),
        ("V,3,4", "V,0,4", 'line 5: "0" is not a node'),
        ("V,3,4", "V,#N/A,4", "line 5: holds a spreadsheet's"),
        ("0.4,0,0.0001", "0,4,0,0,0001", "line 6: cannot read.*decimal points"),
        ("0.4,0,0.0001", "0.4,0", 'line 6: "roughness" is missing'),
        ("0.4,0,0.0001", "0.4,0,0.5", "line 6: a roughness .* in metres"),
        ("5000", "5 km", 'line 6, the length: "5 km"'),
        ("length [m]", "length [km]", "line 1: names the unit"),
        ("Rs = 520.0\n", "", r'v\.ini: "Rs" is missing'),
        ("Rs = 520.0", "Rs = 520,0", '"520,0" is not a plain number'),
        ("tH =", "T0 =", 'line 3: "T0" is set twice'),
        ("cp = 60.0\n", "", '"cp" needs one pressure .*"C_2_3"'),
        ("15.0;20.0", "15.0", '"uq" needs one value .*"9" and "10".* time number 2'),
        ("|3600", "", '"up" has 3 times and "ut" has 2'),
        ("1800|3600", "3600|1800", "start at 0 and increase"),
    ],
)
def test_faults_are_named(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(MORGEN.replace(old, new), SCENARIO.replace(old, new))

import math

import pytest

from gasjax.errors import InputError
from gasjax.formats import loads
from gasjax.formats.importers.convert import init
from gasjax.formats.importers.estimate import estimate
from tests.importers.samples import NET, SCN, STORED, mentions
from tests.importers.test_init import take_next_steps


@pytest.mark.parametrize("names", [("v.net", "v.scn"), ("v.scn", "v.net")])
def test_network_and_nomination_come_in_any_order(convert, names):
    case, assumptions, left_out = convert({n: NET if n == "v.net" else SCN for n in names})
    well, town = case.nodes["well"], case.nodes["town"]
    assert well.pressure.values == (65e5 + 101325,)  # the tighter of its two bounds
    assert (well.supply, well.height, well.y) == (None, 12, 1)
    assert town.demand.values == pytest.approx([180_000 / 3600 * 0.8])
    assert (case.pipes["lower"].length, case.pipes["lower"].roughness) == (60e3, 1e-4)
    assert case.gas.gas_constant == pytest.approx(8314.46 / 18, abs=1e-3)  # six digits are kept
    assert mentions(assumptions, '"well"', "66.013") and mentions(assumptions, "bypassed")
    for field in ("calorificValue", "flowMax", "contractPressureMax", "pressure bounds"):
        assert mentions(left_out, field)


def test_without_a_nomination_nothing_flows(convert):
    case, assumptions, left_out = convert({"v.net": NET, "v.cs": "<stations/>"})
    assert case.nodes["well"].pressure.values == (70e5,)
    assert case.nodes["town"].demand is None
    assert mentions(assumptions, "no .scn") and mentions(left_out, "v.cs")


def test_a_reference_too_low_for_the_flows_is_raised(convert):
    case, assumptions, _ = convert({"v.net": NET, "v.scn": SCN.replace('"65"', '"20"')})
    friction = (2 * math.log10(5000) + 1.138) ** -2
    area, energy = math.pi * 0.5**2 / 4, 8314.46 / 18 * 283.15
    fall = friction * 100e3 / 0.5 * energy * (40 / area) ** 2
    (pressure,) = case.nodes["well"].pressure.values
    assert pressure == 1e5 * math.ceil(math.sqrt(fall / 0.75) / 1e5)
    assert estimate(case).squares["town"] == pytest.approx(pressure**2 - fall, rel=1e-4)
    assert mentions(assumptions, "21.013", "too low")


def test_each_island_gets_a_reference_and_a_lone_node_is_listed(convert):
    nodes = '<innode id="a"/><source id="b"/><sink id="lone"/></framework:nodes>'
    edges = '<valve id="v" from="a" to="b"/></framework:connections>'
    net = NET.replace("</framework:nodes>", nodes).replace("</framework:connections>", edges)
    case, assumptions, left_out = convert({"v.net": net, "v.scn": SCN})
    assert [name for name, node in case.nodes.items() if node.pressure] == ["well", "b"]
    assert mentions(assumptions, '"b"', "a guess") and mentions(left_out, '"lone"')


def test_a_demand_that_no_source_reaches_is_refused(convert):
    scn = SCN.replace("</scenario>", '<node type="exit" id="a"><flow value="9"/></node></scenario>')
    net = NET.replace("</framework:nodes>", '<sink id="a"/><innode id="b"/></framework:nodes>')
    with pytest.raises(InputError, match='at "a", where no edge'):
        convert({"v.net": net, "v.scn": scn})
    valve = '<valve id="v" from="a" to="b"/></framework:connections>'
    with pytest.raises(InputError, match='no source reaches "a"'):
        convert({"v.net": net.replace("</framework:connections>", valve), "v.scn": scn})


def test_a_pressure_that_the_nomination_fixes_is_given(convert):
    fixed = '<pressure value="45" bound="both" unit="bar"/>'
    scn = SCN.replace('<contractPressureMax value="50" unit="bar"/>', fixed)
    nodes = convert({"v.net": NET, "v.scn": scn}).case.nodes
    assert nodes["town"].pressure.values == (45e5,) and nodes["well"].supply


def test_a_fixed_pressure_is_not_raised(convert):
    scn = SCN.replace('"65" bound="upper" unit="barg"', '"31" bound="both" unit="bar"')
    assert convert({"v.net": NET, "v.scn": scn}).case.nodes["well"].pressure.values == (31e5,)


def with_second_source(molar_mass, flow):
    """It feeds `flow` of the 180 that the town takes, and the well feeds the rest."""
    well = NET[NET.index("<source") : NET.index("<innode")]
    second = well.replace('"well"', '"plant"').replace('"18"', f'"{molar_mass}"')
    second = second.replace('"0.8"', f'"{0.8 * molar_mass / 18}"')
    link = '<shortPipe id="link" from="plant" to="suction"/></framework:connections>'
    entry = f'<node type="entry" id="plant"><flow value="{flow}"/></node></scenario>'
    return {
        "v.net": NET.replace(well, well + second).replace("</framework:connections>", link),
        "v.scn": SCN.replace('"180"', f'"{180 - flow}"', 1).replace("</scenario>", entry),
    }


@pytest.mark.parametrize(("molar_mass", "flow", "mixed"), [(18.6, 30, 18.1), (24, 0, 18)])
def test_gases_that_are_alike_mix_by_their_flows(convert, molar_mass, flow, mixed):
    case = convert(with_second_source(molar_mass, flow)).case
    assert case.gas.gas_constant == pytest.approx(8314.46 / mixed, rel=1e-5)
    assert case.gas.norm_density == pytest.approx(0.8 * mixed / 18, rel=1e-5)


def test_gases_that_are_unlike_are_kept(convert, tmp_path):
    case = convert(with_second_source(20.5, 30)).case
    constants = {name: gas.gas_constant for name, gas in case.gases.items()}
    assert constants == pytest.approx({"well": 8314.46 / 18, "plant": 8314.46 / 20.5}, rel=1e-5)
    assert case.nodes["plant"].supply.values == pytest.approx([30 / 3.6 * 0.8 * 20.5 / 18], 1e-5)
    assert take_next_steps(tmp_path / "case.toml").gases == case.gases
    text = 'format = 1\nhorizon = "0 s"\nnetwork = "v.net"\nnodes.well.pressure = "60 bar"\n'
    with pytest.raises(InputError, match=r'unlike the mean.*"gas_constant"'):
        loads(text, folder=tmp_path)
    assert loads(text + 'gas.gas_constant = "440 J/kg/K"', folder=tmp_path).gas.gas_constant == 440


def test_fuel_from_afar_is_refused(convert):
    files = {name: (STORED / name).read_text() for name in ("small.net", "small.scn", "small.cs")}
    files["small.cs"] = files["small.cs"].replace("steamTurbine", "gasTurbine")

    def taking_fuel_at(node):
        net = files["small.net"].replace('Vertex="mid"', f'Vertex="{node}"')
        return convert(files | {"small.net": net})

    with pytest.raises(InputError, match='set its fuelGasVertex to "in"'):
        taking_fuel_at("out")
    assert not mentions(taking_fuel_at("in").left_out, "fuel")
    assert mentions(taking_fuel_at("mid").left_out, "compressing the fuel")


def test_a_nomination_with_settings_is_refused(convert):
    station = '<compressorStation id="station"><x value="1"/></compressorStation></scenario>'
    with pytest.raises(InputError, match="settings are not read"):
        convert({"v.net": NET, "v.scn": SCN.replace("</scenario>", station)})


def test_the_air_and_a_steam_turbines_power_count(tmp_path):
    sources = [STORED / f"small.{end}" for end in ("net", "scn", "cs")]
    station = init(sources, tmp_path / "case.toml").case.compressors["cs"]
    assert station.map.ambient_temperature == pytest.approx(264.15)
    assert station.map.machines["k"].power == (500, 0, 0)


def test_the_soil_is_offered_with_the_heat(convert, tmp_path):
    soil = '<soilTemperature value="4" unit="Celsius"/>'
    own = '<pipe id="lower"><soilTemperature value="290" unit="K"/></pipe>'
    net = NET.replace('<flowMax value="900"/>', '<heatTransferCoefficient value="2"/>')
    convert({"v.net": net, "v.scn": SCN.replace("</scenario>", f"{soil}{own}</scenario>")})
    case = take_next_steps(tmp_path / "case.toml")
    assert (case.heat.soil_temperature, case.pipes["lower"].soil_temperature) == (277.15, 290)


def test_the_nomination_of_another_network_is_refused(convert):
    with pytest.raises(InputError, match=r'v\.scn: unknown node "city"'):
        convert({"v.net": NET, "v.scn": SCN.replace("town", "city")})

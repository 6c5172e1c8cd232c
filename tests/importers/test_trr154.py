import pytest

from gasjax.errors import InputError
from tests.importers.samples import NET, SCN, mentions, trr154


@pytest.fixture
def read(convert):
    return lambda **changes: convert({"v.json": trr154() | changes, "v.net": NET})


def test_fields_land_in_their_places(read):
    case, assumptions, left_out = read()
    assert case.horizon == 7200 and mentions(assumptions, "time 0", "600 s")
    assert list(case.nodes["well"].pressure.at([0, 3600, 7200])) == [60e5, 61e5, 62e5]
    assert list(case.nodes["town"].demand.at([0, 1800, 7200])) == [20, 25, 25]
    gas = case.gas
    assert gas.z_offset * gas.gas_constant * gas.temperature == pytest.approx(340**2)
    assert mentions(left_out, "author")


def test_flows_may_be_volumes_and_sources_may_give_them(read):
    units = trr154()["units"] | {"massflow": "1000m_cube_per_hour"}
    flows = {"timepoints": [10, 130], "massflow": [90, 90]}
    sinks = {"town": {"timepoints": [10], "pressure": [45]}}
    nodes = read(units=units, sources={"well": flows}, sinks=sinks).case.nodes
    assert nodes["well"].supply.values == pytest.approx([90_000 / 3600 * 0.8])
    assert nodes["town"].pressure.values == (45e5,)


def test_gaps_in_the_data_are_noted(read):
    case, assumptions, _ = read(sources={})
    assert case.nodes["well"].pressure.values == (70e5,) and mentions(assumptions, "want of data")
    assert mentions(read(time_interval=[600, 9000]).assumptions, '"town"', "part of the time")
    assert mentions(read(network="w.net").assumptions, "w.net", "taken as v.net")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sinks": {"towns": {}}}, 'no sink "towns".*"town"'),
        ({"sinks": {"town": {"timepoints": [0]}}}, 'sink "town": has neither'),
        ({"sinks": {"town": {"timepoints": [0], "massflow": [1, 2]}}}, "give one for each"),
        ({"sinks": {"town": {"timepoints": [9, 0], "massflow": [1, 2]}}}, 'sink "town": .*time'),
        ({"units": trr154()["units"] | {"pressure": "kg"}}, '"units": "pressure"'),
        ({"units": trr154()["units"] | {"massflow": "MW"}}, 'give it in "kg_per_s"'),
        ({"units": {}}, '"units": "time_interval" is missing'),
        ({"time_interval": [9, 0]}, "a later end"),
        ({"sound_speed": 34}, "compressibility of"),
        ({"sound_speed": [340, 350]}, "sound_speed"),
        ({"data_type": "initial"}, 'file of "boundary" data'),
    ],
)
def test_faults_are_named(read, changes, message):
    with pytest.raises(InputError, match=message):
        read(**changes)


def test_the_data_need_a_network_and_no_nomination(convert):
    with pytest.raises(InputError, match=r"name its GasLib \.net"):
        convert({"v.json": trr154()})
    with pytest.raises(InputError, match="name just one"):
        convert({"v.json": trr154(), "v.net": NET, "v.scn": SCN})
    with pytest.raises(InputError, match="not boundary data"):
        convert({"v.json": {}, "v.net": NET})

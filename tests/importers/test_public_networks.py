"""Every network of the public data imports. `benchmarks/public_networks.py` runs them."""

import pytest

from gasjax.formats.importers import sources
from gasjax.formats.importers.convert import init
from tests.importers.public import NETWORKS
from tests.importers.test_init import take_next_steps

QUICK = [names for names in NETWORKS if "4197" not in names[0] and "schutterwald" not in names[0]]


def test_the_list_is_complete(data):
    patterns = ("gaslib/*/*.net", "gaslib/*/*.scn", "matgas/*.m", "pandapipes/**/*.json")
    patterns += ("stanet-pumps/*.json", "trr154/*/*.json")
    found = {path for pattern in patterns for path in data.glob(pattern)}
    found |= {path.parent for path in data.glob("gastransim/*/network.json")}
    assert found <= {data / name for names in NETWORKS for name in names}


@pytest.mark.parametrize("names", QUICK, ids=lambda names: names[-1])
def test_it_imports_and_its_next_steps_load(data, tmp_path, names):
    case = init([data / name for name in names], tmp_path / "case.toml").case
    extended = take_next_steps(tmp_path / "case.toml")
    assert list(extended.edges) == list(case.edges) and len(extended.inputs) == 1


@pytest.mark.slow
def test_the_largest_network_imports_with_its_stations_in_the_air_of_its_nomination(data):
    stem = data / "gaslib" / "GasLib-4197" / "GasLib-4197"
    case = sources.read([stem.with_suffix(end) for end in (".net", ".scn", ".cs")]).finish()
    air = [unit.map.ambient_temperature for unit in case.compressors.values()]
    assert air == pytest.approx([273.15 - 9] * 12)

"""Each of morgen's networks and scenarios imports. `benchmarks/morgen.py` runs them all."""

import pytest

from gasjax.errors import InputError
from gasjax.formats.importers.convert import init

REFUSED = {"PelLL17b/training": '"uq" needs one value for each of the demands .* but has none'}


def test_all_import(data, tmp_path):
    networks = sorted(data.glob("morgen/networks/*.net"))
    assert len(networks) == 29
    for net in networks:
        assert init([net], tmp_path / "case.toml", force=True).case.pipes
        for ini in net.with_suffix("").glob("*.ini"):
            if cause := REFUSED.get(f"{net.stem}/{ini.stem}"):
                with pytest.raises(InputError, match=cause):
                    init([net, ini], tmp_path / "case.toml", force=True)
            else:
                assert init([net, ini], tmp_path / "case.toml", force=True).case.horizon

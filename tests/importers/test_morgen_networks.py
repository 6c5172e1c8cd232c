"""Each of morgen's networks and scenarios imports. `benchmarks/morgen.py` runs them all."""

import pytest

from gasjax.errors import InputError
from gasjax.formats.importers import sources

REFUSED = {"PelLL17b/training": '"uq" needs one value for each of the demands .* but has none'}


def test_all_import(data):
    networks = sorted(data.glob("morgen/networks/*.net"))
    assert len(networks) == 29
    for net in networks:
        for ini in net.with_suffix("").glob("*.ini"):
            if cause := REFUSED.get(f"{net.stem}/{ini.stem}"):
                with pytest.raises(InputError, match=cause):
                    sources.read([net, ini])
            else:
                assert sources.read([net, ini]).finish().horizon

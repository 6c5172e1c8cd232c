"""One small network for all tests of sweeps, so that they share their compilations."""

import subprocess
import sys
import textwrap
from pathlib import Path

import xarray as xr

import gasjax

FIXED = {"dt": 600, "dx": 10_000, "model": "semilinear"}
PIPE = {"length": "50 km", "diameter": "500 mm", "friction_factor": 0.01}
R, T = 500.0, 288.0


def line(spread=10.0, **changes):
    """A well, a compressor and a pipe to a town, which draws 40 ± `spread` kg/s from 2 h on."""
    case = gasjax.Case(
        horizon="8 h",
        gas={"temperature": T, "gas_constant": R, "compressibility": "ideal"},
        nodes={
            "well": {"pressure": "45 bar"},
            "town": {
                "demand": [["1 h", "30 kg/s"], ["2 h", "40 kg/s"]],
                "pressure_min": "42 bar",
                "pressure_max": "52 bar",
            },
        },
        compressors={
            "unit": {
                "from": "well",
                "to": "outlet",
                "pressure_jump": [["1 h", "5 bar"], ["2 h", "10 bar"]],
                "power_max": "1700 kW",
            }
        },
        pipes={"pipe": {"from": "outlet", "to": "town", **PIPE}},
        uncertain=[
            {
                "name": "cold",
                "distribution": "uniform",
                "nodes": ["town"],
                "demand": [["1 h", 0.0], ["2 h", spread]],
            },
            {
                "name": "early",
                "distribution": "uniform",
                "nodes": ["town"],
                "demand": [["1 h", 2.0], ["2 h", 0.0]],
            },
        ],
    )
    return case.replace(**changes)


def python(script, **options):
    """Start a process that knows `gasjax`, `line` and `FIXED`."""
    start = "import gasjax\nfrom tests.sweep.line import FIXED, line\ngasjax.enable_cache()\n"
    command = [sys.executable, "-c", start + textwrap.dedent(script)]
    return subprocess.Popen(command, cwd=Path(__file__).parents[2], text=True, **options)


def assert_same(found, expected):
    """To the last bit, but for the time of creation."""
    xr.testing.assert_equal(found.dataset, expected.dataset)
    assert found.to_dict() == expected.to_dict()

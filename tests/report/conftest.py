"""The results are saved ones of `networks`, so that nothing is solved here."""

import functools
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import gasjax
from tests.interface.surface import STORED

FILES = {name: STORED / "626bea2" / f"{name}.nc" for name in ("simulation", "study", "sweep")}
FILES["optimum"] = STORED / "626bea2" / "optimum.nc"
FILES |= {path.stem.replace("-", " "): path for path in Path(__file__).parent.glob("saved/*.nc")}
STEADY = "steady sweep", "steady simulation", "steady study", "lone simulation", "lone study"


@pytest.fixture(scope="session")
def solved():
    """Gives each of `FILES` by name."""
    return functools.cache(lambda name: gasjax.load_result(FILES[name]))


@pytest.fixture(params=["simulation", "study", "sweep", "optimum", *STEADY])
def result(request, solved):
    return solved(request.param)


@pytest.fixture
def ax():
    return Figure((8, 4), layout="constrained").add_subplot()

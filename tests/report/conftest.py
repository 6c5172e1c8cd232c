import functools

import pandas as pd
import pytest
from matplotlib.figure import Figure

import gasjax
from tests.report import networks

LOOSE = {"rtol": 1e-2, "pressure_tol": 0.05}
RUNS = {
    "simulation": lambda: gasjax.simulate(networks.transient(), at=[0, 1], **LOOSE),
    "study": lambda: gasjax.quantify(networks.transient(), **LOOSE),
    "sweep": lambda: gasjax.sweep(networks.transient(), samples=64, seed=0, **LOOSE),
    "optimum": lambda: gasjax.optimize(networks.free(), **LOOSE),
    "steady sweep": lambda: gasjax.sweep(networks.steady(), points=pd.DataFrame(networks.POINTS)),
    "steady simulation": lambda: gasjax.simulate(networks.steady()),
    "steady study": lambda: gasjax.quantify(networks.steady()),
    "lone simulation": lambda: gasjax.simulate(networks.lone_node()),
    "lone study": lambda: gasjax.quantify(networks.lone_node()),
}


@pytest.fixture(scope="session")
def solved():
    """Gives the result of each of `RUNS` by name, and computes it once."""
    return functools.cache(lambda name: RUNS[name]())


@pytest.fixture(
    params=[pytest.param(name, marks=[pytest.mark.slow] * (name == "optimum")) for name in RUNS]
)
def result(request, solved):
    return solved(request.param)


@pytest.fixture
def ax():
    return Figure((8, 4), layout="constrained").add_subplot()

import numpy as np

from tests.solver.runs import run


def steady(case):
    """Without convection, as STANET and pandapipes solve it. A bare run spares compiling the
    error control for each kind of station."""
    dx = sum(pipe.length for pipe in case.pipes.values()) / 400  # fills the smallest size class
    return run(case, dx=dx, dt=1.0, model="semilinear", padding="generous")


def bars(run, *ids):
    return np.array([run.pressure[id][-1] for id in ids]) / 1e5

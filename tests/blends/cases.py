"""Cases with blends and heat, and a way to run them on a given grid without any estimate."""

from pathlib import Path

import numpy as np

import gasjax
from gasjax.solver.batch import Batch
from gasjax.solver.problem import Discretiser
from gasjax.solver.system import controls_of
from gasjax.studies.options import centre_of

HERE, BAR, HOUR = Path(__file__).parent, 1e5, 3600.0
R_NATURAL, R_HYDROGEN, T = 480.0, 4124.5, 283.0
METHANE, HYDROGEN = {"composition": {"methane": 1}}, {"composition": {"hydrogen": 1}}


def slug():
    return gasjax.load(HERE / "hydrogen_slug.toml")


def pipe(start, end, km=20, diameter=0.5, **keys):
    size = {"length": 1e3 * km, "diameter": diameter, "friction_factor": 0.011}
    return {"start": start, "end": end, **size, **keys}


def network(nodes, horizon=0, **tables):
    """With the slug's two ideal gases."""
    own = slug()
    return gasjax.Case(horizon=horizon, gas=own.gas, gases=own.gases, nodes=nodes, **tables)


def real(nodes, horizon=0, gases=None, transfer=2.0, **tables):
    """With methane and hydrogen, and heat."""
    gases = gases or {"methane": METHANE, "hydrogen": HYDROGEN}
    tables |= {"gas": {"temperature": 283.15}, "heat": {"transfer": transfer}}
    return gasjax.Case(horizon=horizon, gases=gases, nodes=nodes, **tables)


def samples_of(case, dt=120, dx=1000, model="semilinear", y=None, controls=None):
    problem = Discretiser(case, "generous")(gasjax.Grid.uniform(case, dt=dt, dx=dx, model=model))
    y = centre_of(case) if y is None else np.asarray(y, float)
    return Batch(problem, (controls_of(case) if controls is None else controls)[None], y[None])


def run(case, **options):
    samples = samples_of(case, **options)
    solution = samples.solution(samples.march(), 0)
    assert solution.ok
    return solution


def by_mass(share):
    """Of the ideal hydrogen."""
    return share / R_HYDROGEN / (share / R_HYDROGEN + (1 - share) / R_NATURAL)


def crossings(times, values, level):
    k = np.flatnonzero(np.diff(values > level))
    return times[k] + (level - values[k]) / (values[k + 1] - values[k]) * (times[k + 1] - times[k])


def exit_time(times, outflow, linepack, entered):
    """A parcel leaves when the outflow since it entered equals the linepack then."""
    left = np.append(0, np.cumsum(np.diff(times) * (outflow[1:] + outflow[:-1]) / 2))
    wanted = np.interp(entered, times, left) + np.interp(entered, times, linepack)
    return np.interp(wanted, left, times)

"""morgen publishes no results, so its level networks meet a direct solution of its steady state.

`pytest -rP` shows the deviations.
"""

import math

import numpy as np
import pytest
from scipy.optimize import brentq, least_squares

import gasjax
from gasjax.errors import SimulationError
from gasjax.formats.importers.convert import init

FEASIBLE = ["pipeline", "diamond", "fork2", "comptest", "LotH67c", "Guy67", "PamDB16", "MORGEN"]
OVERDRAWN = ["GruHKetal13", "Kiu94", "PelLL17a", "TokZG22"]


class Steady:
    """The semilinear equations at one of a scenario's times, read without the importer.

    With z = 1 + s p, the potential ∫ 2p/z dp [bar²] falls along a level pipe by its drag · q|q|.
    """

    def __init__(self, net, ini, column=0):
        rows = [line.split(",") for line in net.read_text().splitlines()[1:] if line.strip()]
        keys = dict(
            line.replace(" ", "").split("=") for line in ini.read_text().split("\n") if line
        )

        def values(key, column=0):
            return [float(value) for value in keys[key].split("|")[column].split(";")]

        kelvin = values("T0")[0] + 273.15
        self.slope = (0.257 - 0.533 * 190.555 / kelvin) / 45.988
        ends = np.array([row[1:3] for row in rows], dtype=int)
        self.nodes = np.unique(ends)
        leaves, enters = (1.0 * (self.nodes[:, None] == end) for end in ends.T)
        single = (leaves + enters).sum(axis=1) == 1
        supplies, demands = single & leaves.any(axis=1), single & enters.any(axis=1)
        kinds = np.array([row[0] for row in rows])
        drag, lift, given = np.zeros(len(rows)), np.zeros(len(rows)), np.zeros(len(self.nodes))
        for index in np.flatnonzero(kinds == "P"):
            length, bore, climb, roughness = map(float, rows[index][3:7])
            assert climb == 0
            loss = 0.11 * (roughness / bore) ** 0.25 * length / bore
            drag[index] = loss * values("Rs")[0] * kelvin / (1e5 * math.pi * bore**2 / 4) ** 2
        if "C" in kinds:
            lift[kinds == "C"] = self.potential(np.array(values("cp")))
        given[supplies] = self.potential(np.array(values("up", column)))
        given[demands] = values("uq", column)

        def residual(unknowns):
            level, flow = np.split(unknowns, [len(self.nodes)])
            at_nodes = np.where(supplies, level, (enters - leaves) @ flow) - given
            arriving = np.where(kinds == "C", lift, level @ leaves - drag * flow * np.abs(flow))
            return np.concatenate([at_nodes, level @ enters - arriving])

        guess = np.ones(len(self.nodes) + len(rows))
        solution = least_squares(residual, guess, method="lm", xtol=1e-14, ftol=1e-14)
        assert np.abs(solution.fun).max() < 1e-6
        self.levels = solution.x[: len(self.nodes)]

    def potential(self, bar):
        return 2 * (bar - np.log1p(self.slope * bar) / self.slope) / self.slope

    def deviation(self, pressure):
        """The largest one [bar] of pressures by node."""
        theirs = [brentq(lambda p, v=v: self.potential(p) - v, 0, 150) for v in self.levels]
        largest = np.abs(pressure.sel(node=self.nodes.astype(str)).values - theirs).max()
        print(f"{largest:.5f} bar at {len(theirs)} nodes, which span {np.ptp(theirs):.2f} bar")
        return largest


def files(data, name, scenario="training"):
    folder = data / "morgen" / "networks"
    return folder / f"{name}.net", folder / name / f"{scenario}.ini"


def pressures(sources, folder):
    case = init(sources, folder / "case.toml").case
    return gasjax.simulate(case, model="semilinear", pressure_tol=0.002).dataset["pressure"]


@pytest.mark.parametrize("name", FEASIBLE)
def test_the_steady_state_is_that_of_morgens_equations(data, tmp_path, name):
    sources = files(data, name)
    assert Steady(*sources).deviation(pressures(sources, tmp_path).isel(time=0)) < 0.002


def test_a_pipeline_settles_after_its_demand_steps(data, tmp_path):
    sources = files(data, "pipeline", "day")
    assert Steady(*sources, -1).deviation(pressures(sources, tmp_path).isel(time=-1)) < 0.002


@pytest.mark.parametrize("name", OVERDRAWN)
def test_a_scenario_without_a_steady_state_is_refused(data, tmp_path, name):
    sources = files(data, name)
    assert Steady(*sources).levels.min() < 0
    with pytest.raises(SimulationError, match=r"collapsed .* in the steady state"):
        pressures(sources, tmp_path)


def test_a_day_collapses_once_its_demand_exceeds_what_is_steady(data, tmp_path):
    """From 16 h to 18 h, the demand is at its peak."""
    sources = files(data, "TokZG22", "test")
    assert Steady(*sources, 5).levels.min() < 0 < Steady(*sources).levels.min()
    with pytest.raises(SimulationError, match=r"collapsed .* after 1[67]"):
        gasjax.simulate(init(sources, tmp_path / "case.toml").case)

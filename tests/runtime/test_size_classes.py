"""The network is data: an edit compiles nothing, and the padding changes no result."""

import numpy as np
import pytest

import gasjax
from gasjax.solver.batch import Batch
from gasjax.solver.problem import Discretiser
from gasjax.solver.runtime import programs
from gasjax.solver.system import controls_of
from tests import reference

PIPE = {"length": "9 km", "diameter": "300 mm", "roughness": "0.05 mm"}


def branch(table, **keys):
    """A station behind the junction n3, and a pipe from there to a new consumer."""
    return {
        table: {"new": {"start": "n3", "end": "yard", **keys}},
        "pipes": {"spur": {"start": "yard", "end": "farm", **PIPE}},
        "nodes": {"farm": {"demand": "2 kg/s"}},
    }


EDITS = {
    "pipe": {"pipes": {"new": {"start": "n3", "end": "n5", **PIPE}}},
    "compressor by jump": branch("compressors", pressure_jump="3 bar"),
    "compressor by ratio": branch("compressors", ratio=1.1),
    "compressor by outlet": branch("compressors", outlet_pressure="75 bar"),
    "control valve": branch("control_valves", outlet_pressure="40 bar"),
    "resistor by drag": branch("resistors", drag=20, diameter="200 mm"),
    "resistor by loss": branch("resistors", pressure_loss="0.5 bar"),
    "short pipe": branch("short_pipes"),
    "valve": branch("valves", open=[["0 h", True], ["7.9 h", False]]),
    "points": {"nodes": {"n0": {"pressure": [[f"{h} h", f"{52 + h % 2} bar"] for h in range(8)]}}},
    "limit": {"nodes": {"n3": {"pressure_max": "70 bar"}}},
    "friction law": {"gas": {"friction": "colebrook"}},
    "gas law": {"gas": {"compressibility": "papay"}},
    "horizon": {"horizon": "3 d"},
}


@pytest.fixture(scope="module")
def case():
    return gasjax.load(reference.source("random_04"))


@pytest.fixture
def compilations(case, monkeypatch):
    """Counts the programs that a run needs beyond those of `case`."""
    # Programs that other tests have left, in memory or on disk, would hide a new shape.
    asked, executable = set(), programs.Program._executable

    def noting(program, signature, *arguments, **options):
        asked.add((program, signature))
        return executable(program, signature, *arguments, **options)

    monkeypatch.setattr(programs.Program, "_executable", noting)
    gasjax.simulate(case)
    assert asked

    def count(edited, **options):
        known, before = len(asked), programs.compilations
        assert gasjax.simulate(edited, **options).converged
        return max(len(asked) - known, programs.compilations - before)

    return count


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_compiles_nothing(case, compilations, edit):
    edited = case.replace(**EDITS[edit])
    assert edited != case
    assert compilations(edited) == 0


def test_another_input_compiles_nothing(case, compilations):
    added = gasjax.Uncertain(name="new", nodes=["n0"], pressure="1 bar")
    assert compilations(case.replace(uncertain=[*case.uncertain, added])) == 0


def test_a_tighter_tolerance_compiles_nothing(case, compilations):
    assert compilations(case, rtol=1e-5, pressure_tol=0.005) == 0


@pytest.mark.slow
def test_padding_changes_no_result():
    case = gasjax.load(reference.source("random_19"))  # it has all kinds of stations but one
    grid, y = gasjax.Grid.uniform(case, dt=900, dx=1e4), np.full(len(case.inputs), 0.7)

    def solve(padding):
        problem = Discretiser(case, padding)(grid)
        samples = Batch(problem, controls_of(case)[None], y[None])
        return problem.capacity, samples.solution(samples.march(), 0)

    (small, exact), (large, padded) = solve("none"), solve("generous")
    assert small.nodes < large.nodes and small.cells < large.cells
    assert exact.ok and padded.ok
    np.testing.assert_allclose(padded.objective, exact.objective, rtol=1e-9)
    np.testing.assert_allclose(padded.pressure, exact.pressure, rtol=1e-9)
    np.testing.assert_allclose(padded.flow, exact.flow, atol=1e-6)

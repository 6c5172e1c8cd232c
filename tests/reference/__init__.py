"""Results of an independent solver, to measure gasjax's true error against.

    for name in reference.NAMES:
        for expected in reference.load(name):  # y = 0 comes first, if it is there
            result = gasjax.simulate(gasjax.load(expected.case), at=expected.y, tol=1e-5)

The solver (`equations`, `integrate`, `laws`) shares only its input with gasjax.
`python -m tests.reference.make` writes the stored results again.
"""

import functools
import hashlib
import json
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from . import generated

CASES = Path(__file__).parent / "cases"
RESULTS = Path(__file__).parent / "results"
EXAMPLES = ("gaslib11", "gaslib40")
RANDOM = {f"random_{seed:02}": seed for seed in generated.SEEDS}  # of `generated`
NAMES = (*sorted(path.stem for path in CASES.glob("*.toml")), *EXAMPLES, *RANDOM)
UNCERTAIN = ("reversal_ring", "slow_tree")  # these have statistics too


@dataclass(frozen=True)
class Reference:
    """One case at one y. Times are in s; pressures are in bar, one for each of `nodes`.

    Each `*_error` is the uncertainty of the reference itself: its distance from a run with
    elements twice as long and a tenth of the accuracy in time.
    """

    case: str  # for `gasjax.load`
    nodes: list[str]
    times: np.ndarray
    y: np.ndarray
    objective: float
    objective_error: float
    minimum: np.ndarray
    minimum_error: np.ndarray
    maximum: np.ndarray
    maximum_error: np.ndarray
    final: np.ndarray
    final_error: np.ndarray
    history: np.ndarray  # by time and node
    history_error: np.ndarray  # root mean square over time


@functools.cache
def _scratch():
    return tempfile.TemporaryDirectory()


def source(name):
    if name in RANDOM:
        return str(generated.write(RANDOM[name], _scratch().name))
    return name if name in EXAMPLES else str(CASES / f"{name}.toml")


def fingerprint(name):
    """Ties results to the words of their case file. The examples' figures are fixed anyway."""
    words = [name] if name in EXAMPLES else Path(source(name)).read_text("utf-8").split()
    return hashlib.sha256(" ".join(words).encode()).hexdigest()


def load(name):
    """The references of a case: at y = 0 and, if it has uncertain inputs, at one other point.

    A random network has only the other point.
    """
    with np.load(RESULTS / f"{name}.npz") as file:
        stored = dict(file)
    if stored.pop("fingerprint") != fingerprint(name):
        raise ValueError(f"the case has changed: run `python -m tests.reference.make {name}`")
    shared = source(name), stored.pop("nodes").tolist(), stored.pop("times")
    return [
        Reference(*shared, **{key: values[i].astype(float) for key, values in stored.items()})
        for i in range(len(stored["y"]))
    ]


def load_statistics(name):
    """`mean`, `std`, `violation` and `joint_violation`, as `gasjax uq --json` names them.

    The three numbers each come with an `*_error`: their distance from a coarser study.
    """
    load(name)  # refuses results that are out of date
    return json.loads((RESULTS / f"{name}.json").read_text("utf-8"))

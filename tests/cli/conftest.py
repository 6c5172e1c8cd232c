import inspect
import sys

import pytest

import gasjax
from gasjax.cli import main
from tests.interface.surface import STORED
from tests.studies.station import station

SAVED = {"simulate": "simulation", "quantify": "study", "sweep": "sweep", "optimize": "optimum"}
SAVED["outages"] = "outages"


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Runs a command line in this process, in a folder that holds case.toml."""
    monkeypatch.chdir(tmp_path)
    gasjax.save(station(), "case.toml")

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["gasjax", *line.split()])
        with pytest.raises(SystemExit) as end:
            main()
        captured = capsys.readouterr()
        assert end.value.code == status, captured.err
        return captured

    return run


@pytest.fixture
def verbs(monkeypatch):
    """Each verb answers with a saved result of `station`, which `after` may change."""

    class Verbs:
        def __init__(self):
            self.calls, self.after = [], lambda result: result

    def replace(name):
        signature = inspect.signature(getattr(gasjax, name))

        def verb(case, **options):
            verbs.calls.append(signature.bind(case, **options).arguments)
            saved = gasjax.load_result(STORED / f"{SAVED[name]}-1.nc")
            return verbs.after(type(saved)(case, saved.dataset))

        monkeypatch.setattr(gasjax, name, verb)

    verbs = Verbs()
    for name in SAVED:
        replace(name)
    return verbs

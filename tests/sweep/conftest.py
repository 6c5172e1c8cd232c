import logging

import pytest

import gasjax
from gasjax.studies.sweep.fitting import Fitter
from tests.sweep.line import FIXED, line


@pytest.fixture
def coarse(monkeypatch):
    """Adaptive sweeps start on the algebraic model, as if the pilots had suggested it."""
    grid = gasjax.Grid.uniform(line(), **FIXED | {"model": "algebraic"})
    monkeypatch.setattr(
        Fitter, "first", lambda self: self.start.grid if any(self.goal.fixed) else grid
    )


@pytest.fixture
def at_progress(monkeypatch):
    """Call `action(done)` whenever a sweep reports that it has stored `done` samples."""
    logger, handlers = logging.getLogger("gasjax"), []
    level = logger.level
    logger.setLevel(logging.INFO)
    monkeypatch.setattr("gasjax.studies.sweep.run._REPORT_EVERY", -1.0)

    class Listener(logging.Handler):
        def __init__(self, action):
            super().__init__()
            self.action = action

        def emit(self, record):
            words = record.getMessage().replace(",", "").split()
            if words[1::2] == ["of", "samples"]:
                self.action(int(words[0]))

    def listen(action):
        handlers.append(Listener(action))
        logger.addHandler(handlers[-1])

    yield listen
    logger.setLevel(level)
    for handler in handlers:
        logger.removeHandler(handler)

import os
from pathlib import Path

import pytest

import gasjax
from gasjax.cli import tune_process

# As the command does, so that all tests and their subprocesses can use the same programs.
tune_process()

from tests import shapes  # noqa: E402

shapes.install()


@pytest.fixture(autouse=True)
def _check_shapes_afresh():
    shapes.checked.clear()


@pytest.fixture(scope="session")
def data():
    """The folder of public networks and other solvers' results."""
    folder = os.environ.get("GASJAX_DATA")
    if folder and Path(folder).is_dir():
        return Path(folder).resolve()
    reason = "needs the public data: set GASJAX_DATA to its folder (see CONTRIBUTING.md)"
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session", autouse=True)
def _compilation_cache(request):
    """Compiling is most of the tests' time, so workers and later runs share the results."""
    folder = os.environ.get("GASJAX_CACHE") or request.config.cache.mkdir("compiled")
    os.environ["GASJAX_CACHE"] = str(gasjax.enable_cache(folder))


@pytest.fixture
def no_pictures(monkeypatch):
    """For tests of a report's text, since drawing is most of its time."""
    from gasjax.report import figures

    monkeypatch.setattr(figures, "picture", lambda text, *_: figures.Picture(text, "data:,", True))

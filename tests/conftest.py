import os
from pathlib import Path

import pytest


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

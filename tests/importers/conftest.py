import pytest

from gasjax.formats.importers.convert import init
from tests.importers.samples import write


@pytest.fixture
def convert(tmp_path):
    """Write some files, and import them to case.toml beside them."""
    return lambda files: init(write(tmp_path, files), tmp_path / "case.toml", force=True)

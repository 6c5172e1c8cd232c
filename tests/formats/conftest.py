import pytest

from tests.formats.samples import NET, SCN


@pytest.fixture
def folder(tmp_path):
    """A folder with a small GasLib network and its nomination."""
    (tmp_path / "small.net").write_text(NET, encoding="utf-8")
    (tmp_path / "small.scn").write_text(SCN, encoding="utf-8")
    return tmp_path

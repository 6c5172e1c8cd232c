import pytest

import gasjax
from tests.reference import twins


@pytest.fixture(scope="session")
def example():
    """The truth behind the example's readings."""
    return twins.example()


@pytest.fixture(scope="session")
def today():
    return gasjax.estimate("metered", "metered_day")

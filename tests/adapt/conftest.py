import pytest

from tests.solver.networks import equal_plans


@pytest.fixture
def shared_code():
    """For tests on padded cases."""
    with equal_plans():
        yield

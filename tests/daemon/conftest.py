import pytest

from tests.support.lan import Lans


@pytest.fixture
def lans():
    with Lans() as made:
        yield made

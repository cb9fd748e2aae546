import pytest

from tests.support.lan import Lans


@pytest.fixture
def lans(tmp_path):
    with Lans(tmp_path) as made:
        yield made

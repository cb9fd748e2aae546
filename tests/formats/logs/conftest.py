import pytest

from tests.support.logs import Logs


@pytest.fixture
def logs(tmp_path):
    return Logs(tmp_path)

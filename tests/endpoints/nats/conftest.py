import contextlib
import socket

import pytest

from tests.support.broker import Broker
from tests.support.sites import Site


@pytest.fixture
def keep():
    """Enters a context for the rest of the test."""
    with contextlib.ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def broker(keep, tmp_path):
    return keep(Broker(tmp_path))


@pytest.fixture
def site(keep):
    def start(name, servers, **keys):
        return keep(Site(name, servers, keep(socket.socket(type=socket.SOCK_DGRAM)), **keys))

    return start

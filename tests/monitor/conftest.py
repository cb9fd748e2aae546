import contextlib
import socket

import pytest
from playwright.sync_api import expect

from tests.support.browser import CHROMIUM, browser_page
from tests.support.programs import Gateway, free_port

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("needs Chromium, which .ci/run installs")
    with browser_page() as first:
        yield first.context.browser


@pytest.fixture
def page(browser):
    """A fresh page at a laptop's size. An uncaught error in its scripts fails the test."""
    opened, errors = browser.new_page(viewport={"width": 1280, "height": 800}), []
    opened.on("pageerror", lambda error: errors.append(str(error)))
    yield opened
    opened.close()
    assert errors == []


@pytest.fixture
def sink():
    """The address of a destination that nobody reads."""
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{sock.getsockname()[1]}"


@pytest.fixture(scope="session")
def serving(tmp_path_factory):
    """Lends one daemon with any settings, which is much quicker than starting one for each test.

    Between tests it has no monitor, and no endpoint that a reload could take for a renamed one of
    theirs. That clears the entities, the counters and the doctor's result, but not a mute.
    """
    folder = tmp_path_factory.mktemp("page")

    def idle():
        endpoints = {"idle": {"listen": f"127.0.0.1:{free_port()}"}}
        return {"endpoints": endpoints, "record": {"path": str(folder), "start": False}}

    @contextlib.contextmanager
    def with_settings(**settings):
        assert gateway.reload(**settings), gateway.log
        try:
            yield gateway
        finally:
            assert gateway.reload(**idle()), gateway.log

    with Gateway(folder, **idle()) as gateway:
        yield with_settings

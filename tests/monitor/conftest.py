import pytest
from playwright.sync_api import expect

from tests.support.browser import CHROMIUM, browser_page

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

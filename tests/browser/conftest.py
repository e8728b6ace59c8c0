from contextlib import suppress

import pytest
from playwright.sync_api import Error, sync_playwright

from tests import forking
from tests.browser.driver import SHOTS, Dashboard, Server, launch_chromium


@pytest.fixture(scope="session")
def chromium():
    forking.prepare()
    with sync_playwright() as playwright:
        browser = launch_chromium(playwright)
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    """`serve(*arguments)` is a running `bmw-explorer *arguments`, shared within the test file."""
    servers = {}

    def start(*arguments, **options):
        if arguments not in servers:
            servers[arguments] = Server(tmp_path_factory.mktemp("home"), *arguments, fork=True, **options)
        return servers[arguments]

    yield start
    for server in servers.values():
        server.stop()
    for server in servers.values():
        assert "Traceback" not in server.log, server.log


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """A failed test leaves a picture of each open page in test-results/."""
    try:
        return (yield)
    except Exception:
        contexts = item.funcargs["chromium"].contexts if "chromium" in item.funcargs else []
        for number, page in enumerate(page for context in contexts for page in context.pages):
            with suppress(Error):
                page.screenshot(path=SHOTS / f"failed_{item.originalname}_{number}.png", timeout=10_000)
        raise


def _visits(chromium, problems):
    contexts = []

    def visit(url):
        contexts.append(chromium.new_context(viewport={"width": 1366, "height": 768}))
        return Dashboard(contexts[-1], url, problems)

    yield visit
    for context in contexts:
        context.close()


@pytest.fixture(scope="module")
def problems():
    """The console errors and outside requests of every page of a test file."""
    found = []
    yield found
    assert not found


@pytest.fixture(autouse=True)
def _no_problems(problems):
    yield
    found, problems[:] = list(problems), []
    assert not found, "\n".join(found)


@pytest.fixture
def visit(chromium, problems):
    """`visit(url)` is a new visitor's Dashboard. A console error or an outside request fails the test."""
    yield from _visits(chromium, problems)


@pytest.fixture(scope="module")
def visit_once(chromium, problems):
    """As `visit`, for a page that all tests of a file share, which saves seconds on each."""
    yield from _visits(chromium, problems)

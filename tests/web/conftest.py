"""A real Chromium, which every test expects to log no error and to ask no other host for anything."""

import os
import shutil

import pytest

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("the browser tests need chromium on PATH")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=FLAGS)
        yield chromium
        chromium.close()


class Visitor:
    """A browser profile. `errors` has what its console logged; a test that causes a refusal says so with `forgive`."""

    def __init__(self, browser, service, **options):
        self.service, self.errors, self.urls, self.forgiven = service, [], [], []
        self.context = browser.new_context(base_url=service.url, **options)
        self.context.set_default_timeout(60_000)
        self.context.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        self.context.on("weberror", lambda error: self.errors.append(str(error.error)))
        self.context.on("dialog", lambda dialog: (self.errors.append(f"a dialog: {dialog.message}"), dialog.dismiss()))
        self.context.on("request", lambda request: self.urls.append(request.url))
        self.page = self.context.new_page()
        self.page.on("websocket", lambda socket: self.urls.append("http" + socket.url.removeprefix("ws")))

    def forgive(self, *texts):
        self.forgiven += texts

    def sign_in(self, token=None):
        self.page.goto("/")
        self.page.get_by_label("Token").fill(token or self.service.token)
        self.page.keyboard.press("Enter")
        self.page.get_by_role("heading", name="Jobs").wait_for()
        self.errors = [text for text in self.errors if "401" not in text]
        return self.page

    def check(self):
        self.context.close()
        assert [text for text in self.errors if not any(part in text for part in self.forgiven)] == []
        assert [url for url in self.urls if not url.removeprefix("blob:").startswith(self.service.url + "/")] == []
        assert [url for url in self.urls if self.service.token in url] == []


@pytest.fixture
def visit(browser):
    """Makes visitors of a service."""
    visitors = []

    def make(service, **options):
        visitors.append(Visitor(browser, service, **options))
        return visitors[-1]

    yield make
    for each in visitors:
        each.check()


@pytest.fixture
def visitor(visit, service):
    return visit(service)


@pytest.fixture
def page(visitor):
    """Signed in, at the list of jobs."""
    return visitor.sign_in()

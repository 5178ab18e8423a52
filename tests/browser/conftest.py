import re

import pytest
from harness import Realm, required
from playwright.sync_api import expect, sync_playwright
from story import CONSOLE_CLIENT, PEOPLE, institute
from visitor import Visitor

PATIENCE_MILLISECONDS = 60_000


@pytest.fixture(scope="session")
def browser():
    expect.set_options(timeout=PATIENCE_MILLISECONDS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=required("TEST_CHROMIUM"),
            args=["--disable-gpu", "--disable-quic", "--no-proxy-server"],
        )


@pytest.fixture(scope="session")
def realm():
    with Realm(users=PEOPLE, clients=[CONSOLE_CLIENT]) as realm:
        yield realm


@pytest.fixture(scope="module")
def base_group(request):
    """Keeps the groups of one file's tests apart from another's in the shared realm."""
    return request.path.stem.removeprefix("test_")


@pytest.fixture(scope="module")
def tenure(realm, base_group):
    with institute(realm, base_group) as tenure:
        yield tenure


@pytest.fixture
def groups_of(tenure, realm, base_group):
    """The names of someone's groups in Keycloak, once Tenure has done its work."""

    def groups_of(username):
        tenure.settle()
        paths = [path for path in realm.groups_of(username) if path.startswith(f"/{base_group}/")]
        return {path.rsplit("/", 1)[1] for path in paths}

    return groups_of


@pytest.fixture
def page(browser):
    """Any test fails if a dialog opens, the policy is violated or anything is loaded from afar."""
    faults = []

    def on_message(message):
        if re.search("Content.Security.Policy", message.text):
            faults.append(message.text)

    def on_dialog(dialog):
        faults.append(f"a dialog opened: {dialog.message}")
        dialog.dismiss()

    def on_request(request):
        if not request.url.startswith(("http://127.0.0.1:", "file:", "data:")):
            faults.append(f"loaded {request.url}")

    with browser.new_context(locale="en-US") as context:
        context.set_default_timeout(PATIENCE_MILLISECONDS)
        page = context.new_page()
        page.on("console", on_message)
        page.on("dialog", on_dialog)
        page.on("request", on_request)
        yield page
    assert not faults


@pytest.fixture
def visitor(page, tenure):
    return Visitor(page, tenure)


@pytest.fixture
def staff(visitor):
    return visitor.sign_in("sam")


@pytest.fixture
def operator(visitor):
    return visitor.sign_in_as_operator()

"""Names come from outside. These hold markup, and a word too long for any screen."""

import pytest
from harness import event
from layout import scrolls_sideways
from playwright.sync_api import expect
from story import by, grant, user
from tour import make_trouble, pages

NAME = f"\"'><script>alert(1)</script>{'Permafrost' * 12}"
WITHOUT_NAMES = {
    "sign-in",
    "sign-in-refused",
    "device",
    "person-in-the-past",
    "grant-form",
    "grant-needless",
    "log-with-facts",
    "forbidden",
    "provider-home",
    "provider-grant-form",
}


@pytest.fixture(scope="module", autouse=True)
def odd_names(tenure, realm):
    odd = {"id": "odd", "username": NAME, "first_name": NAME}
    account = {"id": "odd-account", "username": "odd", "name": NAME, "description": NAME}
    events = [
        event("organization.updated", organization={"id": "polar", "name": NAME}),
        event("project.updated", project={"id": "glacier", "name": NAME}),
        event("resource.updated", resource={"id": "ice", "name": NAME}),
        event("role.granted", user=odd, project="glacier", role=NAME),
        event("resource_user.created", user=odd, resource="ice", role=NAME),
        event("service_account.created", account=account, project="glacier"),
        grant("ann", "ice", NAME),
        grant("tomas", "cores", NAME),
        event("user.updated", user={"id": "u-tomas", "username": f"{NAME}-tomas"}),
    ]
    tenure.post_events(*by(NAME, NAME, *events))
    tenure.post_events({"id": NAME, "source": NAME, **event(NAME, user=user("ann"))}, rejected=1)
    tenure.settle()
    anns = f"/users/{realm.user_id('ann')}/groups"
    [group] = [group for group in realm.call("GET", anns) if "<script>" in group["name"]]
    realm.call("DELETE", f"{anns}/{group['id']}")
    make_trouble(tenure, realm, source=NAME, role=NAME)


def test_a_name_stays_text_on_every_page(visitor):
    too_wide, nameless = [], set()
    for name in pages(visitor, "odd", "glacier", "odd-account", NAME):
        assert visitor.page.locator("script").count() == 0, name
        if "<script>alert(1)<" not in visitor.main.inner_text():
            nameless.add(name)
        too_wide += scrolls_sideways(visitor.page, f"odd-{name}")
    assert nameless - WITHOUT_NAMES == set()
    assert too_wide == []


def test_a_name_stays_text_in_a_field(operator):
    operator.search(NAME)
    expect(operator.page.get_by_role("searchbox")).to_have_value(NAME)
    operator.look_up_device(NAME)
    expect(operator.page.get_by_label("The code")).to_have_value(NAME)


def test_a_name_stays_text_in_the_review(page, tenure):
    report = tenure.folder / "review.html"
    tenure.cli("review", "--html", report)
    page.goto(report.as_uri())
    expect(page.get_by_role("rowheader", name=NAME).first).to_be_visible()
    expect(page.get_by_role("cell", name=f"{NAME} on {NAME}").first).to_be_visible()
    expect(page.get_by_role("cell", name=f"by {NAME}").first).to_be_visible()
    assert page.locator("script").count() == 0
    assert scrolls_sideways(page, "odd-review") == []

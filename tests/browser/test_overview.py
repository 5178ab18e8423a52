"""Each test starts from a green overview, and deals with one thing that spoils it."""

import pytest
from harness import event
from playwright.sync_api import expect
from story import cause_a_hold, find_drift, reject_a_revocation, remove_by_hand, strand_a_revocation

GREEN = "Every revocation is confirmed"


def expect_verdict(visitor, verdict):
    visitor.tenure.settle()
    visitor.follow("Overview")
    expect(visitor.main.locator(".card.good h2")).to_have_text([GREEN] if verdict == GREEN else [])
    expect(visitor.main.locator(".card.bad h2")).to_have_text([] if verdict == GREEN else [verdict])


@pytest.fixture(autouse=True)
def green_at_first(operator):
    expect_verdict(operator, GREEN)


def test_a_rejected_revocation(operator, tenure):
    reject_a_revocation(tenure, "vague", "ann")
    expect_verdict(operator, "1 revocation was rejected or flagged")
    operator.follow("Retry or dismiss")
    operator.choose("Dismiss…", "vague")
    operator.confirm("Dismiss")
    expect_verdict(operator, GREEN)


def test_a_flagged_revocation(operator, tenure, groups_of):
    leaving = event("user.deactivated", user="u-mira")
    tenure.post_events({"id": "undated", "time": "yesterday", **leaving})
    assert groups_of("mira") == set()
    expect_verdict(operator, "1 revocation was rejected or flagged")
    operator.follow("Retry or dismiss")
    operator.choose("Dismiss…", "undated")
    operator.confirm("Dismiss")
    expect_verdict(operator, GREEN)


def test_a_hold(operator, tenure):
    cause_a_hold(tenure, "registry", "Guest")
    expect_verdict(operator, "1 hold waits for approval")
    operator.follow("See who would lose what")
    operator.press("Approve")
    expect_verdict(operator, GREEN)


def test_drift(operator, tenure, realm, groups_of):
    remove_by_hand(realm, "ann", "/overview/hpc/hpc_ice_Member")
    find_drift(tenure)
    expect_verdict(operator, "1 difference from Keycloak")
    operator.follow("See the drift")
    operator.choose("Repair…", "ann")
    operator.confirm("Repair")
    expect_verdict(operator, GREEN)
    assert groups_of("ann") == {"hpc_ice_Member"}


def test_an_unconfirmed_revocation_comes_first_until_it_is_confirmed(operator, tenure, realm):
    first = operator.main.locator("section").first
    strand_a_revocation(tenure)
    operator.open("/")
    expect(first).to_contain_text("1 unconfirmed revocation")
    expect(first).to_contain_text("tomas")
    expect(first).not_to_contain_text("Under way")
    expect(operator.main).not_to_contain_text(GREEN)

    tenure.stop()
    tenure.tables["keycloak.partner"].update(realm.connection)
    tenure.start()
    expect_verdict(operator, GREEN)

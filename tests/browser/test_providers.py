"""Pia owns the organization that provides HPC. The archive is not hers."""

import pytest
from playwright.sync_api import expect
from story import listed, nothing_logged


@pytest.fixture
def pia(visitor):
    return visitor.sign_in("pia", "/console/memberships")


def test_a_provider_grants_and_revokes_in_their_offering(pia, tenure, groups_of):
    with nothing_logged(tenure):
        pia.follow("Grant…")
        pia.ask_to_grant({"Person": "eve", "Role": "Member", "Resource": "Ice cluster"})
        pia.expect_changes(("eve", "gains", "Member on Ice cluster"))
    pia.confirm("Grant")
    assert groups_of("eve") == {"hpc_ice_Member"}

    with nothing_logged(tenure):
        pia.choose("Revoke…", "eve")
        pia.expect_changes(("eve", "loses", "Member on Ice cluster"))
    pia.confirm("Revoke")
    assert groups_of("eve") == set()
    assert tenure.cli("why", "eve").count("by pia") == 2


def test_a_provider_can_do_neither_in_another_offering(pia, tenure):
    [membership] = listed(tenure, "memberships", "--person", "tomas")
    expect(pia.row("Ice cluster").first).to_be_visible()
    expect(pia.row("Core archive")).to_have_count(0)
    with nothing_logged(tenure):
        pia.follow("Grant…")
        pia.ask_to_grant({"Person": "eve", "Role": "Member", "Resource": "cores"})
        expect(pia.page.get_by_role("alert")).to_be_visible()
        expect(pia.heading).to_have_text("Grant a membership")
        assert pia.open(f"/console/revoke?membership={membership['id']}").status == 404


def test_a_provider_is_offered_nothing_that_is_for_staff(pia):
    expect(pia.navigation).to_have_text(
        ["Overview", "Projects", "Groups", "Memberships", "Accounts", "Devices"]
    )
    actions = pia.main.get_by_role("link", name="…")
    assert set(actions.all_inner_texts()) == {"Grant…", "Revoke…"}
    pia.follow("/providers/hpc/hpc_ice_Member")
    assert set(actions.all_inner_texts()) == {"Revoke…"}
    expect(pia.section("Timeline")).to_contain_text("ann")
    expect(pia.main.get_by_role("link", name="#")).to_have_count(0)
    pia.follow("Overview")
    pia.follow("Your history")
    expect(actions).to_have_count(0)
    for path in ["deactivate?person=ann", "revoke?person=ann", "holds", "rejected", "log"]:
        assert pia.open(f"/console/{path}").status == 403, path

from playwright.sync_api import expect
from story import grant, listed, nothing_logged


def test_one_membership_is_revoked_and_the_other_stays(staff, tenure, groups_of):
    tenure.post_events(grant("mira", "moss", "Owner"))
    with nothing_logged(tenure):
        staff.open_person("mira")
        staff.choose("Revoke…", "Owner on Moss cluster")
        staff.expect_changes(("mira", "loses", "Owner on Moss cluster"))
        assert groups_of("mira") == {"hpc_moss_Member", "hpc_moss_Owner"}

    staff.confirm("Revoke", "Ticket 4711")
    expect(staff.section("Results")).to_contain_text("Owner on Moss cluster")
    assert groups_of("mira") == {"hpc_moss_Member"}
    history = tenure.cli("why", "mira")
    assert "by sam" in history and "Ticket 4711" in history


def test_all_of_a_persons_memberships_are_revoked_and_their_role_stays(operator, tenure, groups_of):
    tenure.post_events(grant("ann", "cores"))
    with nothing_logged(tenure):
        operator.open_person("ann")
        operator.follow("Revoke all memberships…")
        operator.expect_changes(
            ("ann", "loses", "Member on Ice cluster"), ("ann", "loses", "Member on Core archive")
        )
        assert groups_of("ann") == {"hpc_ice_Member", "archive_cores_Member"}

    operator.confirm("Revoke")
    assert groups_of("ann") == set()
    assert groups_of("tomas") == {"archive_cores_Member"}
    assert listed(tenure, "memberships", "--person", "ann") == []
    operator.open_person("ann")
    expect(operator.section("Platform roles")).to_contain_text("Glacier")
    expect(operator.main.get_by_role("link", name="Revoke")).to_have_count(0)


def test_cancelling_revokes_nothing(operator, tenure, groups_of):
    with nothing_logged(tenure):
        operator.follow("Memberships")
        operator.choose("Revoke…", "student10")
        operator.follow("Cancel")
        expect(operator.row("student10")).to_contain_text("active")
    assert groups_of("student10") == {"hpc_moss_Member"}


def test_a_preview_that_someone_has_overtaken_is_refused(operator, tenure):
    operator.follow("Memberships")
    operator.choose("Revoke…", "student11")
    tenure.cli("revoke", "student11", "--all")
    with nothing_logged(tenure):
        assert operator.confirm("Revoke").status == 409
    expect(operator.page.get_by_role("alert")).to_contain_text("revoked already")

from playwright.sync_api import expect
from story import listed, nothing_logged, remove_by_hand


def test_one_drifted_row_is_repaired_and_another_revoked(staff, tenure, realm, groups_of):
    for username in ["student10", "student11"]:
        remove_by_hand(realm, username, "/drift/hpc/hpc_moss_Member")
    staff.follow("Drift")
    staff.press("Check now")
    with nothing_logged(tenure):
        staff.page.reload()
        staff.choose("Repair…", "student10")
        expect(staff.main).to_contain_text("student10: Member on Moss cluster")
        assert groups_of("student10") == set()

    staff.confirm("Repair")
    assert groups_of("student10") == {"hpc_moss_Member"}
    assert groups_of("student11") == set()

    with nothing_logged(tenure):
        staff.follow("Drift")
        expect(staff.first_column()).to_have_text(["student11"])
        staff.choose("Revoke…", "student11")
        staff.expect_changes(("student11", "loses", "Member on Moss cluster"))

    staff.confirm("Revoke")
    assert groups_of("student11") == set()
    assert listed(tenure, "memberships", "--person", "student11") == []
    staff.follow("Drift")
    expect(staff.section("Missing from their groups")).to_contain_text("Nobody")

from playwright.sync_api import expect
from story import day, listed, nothing_logged


def test_staff_grant_a_role_until_a_day(staff, tenure, groups_of):
    with nothing_logged(tenure):
        staff.open_person("ann")
        staff.follow("Grant…")
        staff.ask_to_grant({"Role": "Owner", "Resource": "Ice cluster", "Until": day(-30)})
        staff.expect_changes(("ann", "gains", f"Owner on Ice cluster, until {day(-30)} 00:00:00"))
        assert groups_of("ann") == {"hpc_ice_Member"}

    staff.confirm("Grant", "She stands in for Olga")
    expect(staff.page.get_by_role("status")).to_contain_text("Done")
    assert groups_of("ann") == {"hpc_ice_Member", "hpc_ice_Owner"}
    [membership] = listed(tenure, "memberships", "--person", "ann", "--role", "Owner")
    assert membership["expires_at"].startswith(day(-30))
    history = tenure.cli("why", "ann")
    assert "by sam" in history and "She stands in for Olga" in history


def test_a_new_username_is_granted_once_the_box_says_that_it_is_new(operator, tenure, groups_of):
    with nothing_logged(tenure):
        operator.follow("People")
        operator.follow("Grant…")
        operator.ask_to_grant({"Person": "eve", "Role": "Member", "Or an offering": "hpc"})
        expect(operator.page.get_by_role("alert")).to_contain_text("mark it as new")
        operator.page.get_by_label("Tenure has not met").check()
        operator.press("See what it does")
        operator.expect_changes(("eve", "gains", "Member on HPC Clusters"))
        assert groups_of("eve") == set()

    operator.confirm("Grant")
    assert groups_of("eve") == {"hpc_Member"}


def test_a_mistyped_name_is_refused_and_can_be_corrected(operator, tenure, groups_of):
    alert = operator.page.get_by_role("alert")
    with nothing_logged(tenure):
        operator.follow("Memberships")
        operator.follow("Grant…")
        operator.ask_to_grant({"Person": "tomsa", "Role": "Member", "Resource": "mosss"})
        expect(alert).to_contain_text('"tomsa"')
        expect(alert).to_contain_text("tomas")
        operator.ask_to_grant({"Person": "tomas@example.org"})
        expect(alert).to_contain_text('"mosss"')
        operator.ask_to_grant({"Resource": "moss"})

    operator.confirm("Grant")
    assert groups_of("tomas") == {"archive_cores_Member", "hpc_moss_Member"}


def test_a_grant_of_what_they_have_says_so(operator):
    operator.open_person("mira")
    operator.follow("Grant…")
    operator.ask_to_grant({"Role": "Member", "Resource": "moss"})
    expect(operator.main).to_contain_text("They have that already")
    operator.expect_changes()

import pytest
from playwright.sync_api import expect
from story import day


def test_staff_find_why_someone_lost_access(staff):
    staff.search("halonen")
    staff.follow("mira")
    expect(staff.section("Memberships")).to_contain_text("Moss cluster")
    expect(staff.section("Memberships")).not_to_contain_text("Ice cluster")
    steps = staff.section("Timeline").get_by_role("listitem")
    decision = steps.filter(has_text="revoking").filter(has_text="Member on Ice cluster")
    expect(decision).to_contain_text("role.revoked from portal, by olga")
    expect(decision).to_contain_text(day(10))
    expect(steps.filter(has_text="ice_Member").first).to_contain_text("confirmed by Keycloak")


def test_the_date_picker_shows_the_past(staff):
    def pick(days_ago):
        staff.page.get_by_label("As of").fill(day(days_ago))
        staff.press("Show")
        expect(staff.page.get_by_role("status")).to_contain_text(day(days_ago))

    staff.open("/console/people/u-mira")
    pick(20)
    expect(staff.page.get_by_role("row", name="Ice cluster")).to_contain_text("active")
    expect(staff.section("Timeline")).not_to_contain_text("revoking")
    pick(40)
    expect(staff.section("Timeline")).to_contain_text("Nothing had happened")
    expect(staff.section("Memberships")).not_to_contain_text("cluster")
    staff.follow("Back to now")
    expect(staff.section("Timeline")).to_contain_text("revoking")


@pytest.mark.parametrize("subject", ["Glacier", "/history/hpc/hpc_ice_Member"])
def test_a_project_and_a_group_have_a_past_too(operator, subject):
    operator.search(subject)
    operator.follow(subject)
    assert "mira" not in operator.section("Memberships").inner_text()
    operator.page.get_by_label("As of").fill(day(20))
    operator.press("Show")
    assert "mira" in operator.section("Memberships").inner_text()

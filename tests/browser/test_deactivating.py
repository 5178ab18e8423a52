from harness import event
from playwright.sync_api import expect
from story import listed, nothing_logged, user


def state_of(tenure, username):
    [person] = listed(tenure, "people", "--person", username)
    return person["state"]


def test_deactivating_ends_everything_and_refuses_new_grants(staff, tenure, groups_of):
    tenure.post_events(event("user.updated", user=user("ann", is_support=True)))
    with nothing_logged(tenure):
        staff.open_person("ann")
        staff.follow("Deactivate…")
        expect(staff.row()).to_have_count(3)
        for loss in ["Member on Ice cluster", "member in project Glacier", "support"]:
            expect(staff.row("ann", "loses", loss)).to_have_count(1)
        assert groups_of("ann") == {"hpc_ice_Member"}

    staff.confirm("Deactivate", "Her contract has ended")
    assert groups_of("ann") == set()
    assert state_of(tenure, "ann") == "deactivated"
    assert "Her contract has ended" in tenure.cli("why", "ann")

    staff.follow("People")
    staff.filter({"State": "deactivated"})
    expect(staff.row("ann")).to_have_count(1)
    staff.follow("Grant…")
    staff.ask_to_grant({"Person": "ann", "Role": "Member", "Resource": "ice"})
    expect(staff.page.get_by_role("alert")).to_contain_text("deactivated")


def test_activating_restores_nothing_and_allows_new_grants(operator, tenure, groups_of):
    tenure.post_events(event("user.deactivated", user="u-tomas"))
    with nothing_logged(tenure):
        operator.open_person("tomas")
        expect(operator.heading).to_contain_text("deactivated")
        operator.follow("Activate…")
        expect(operator.main).to_contain_text("Nothing that they had comes back")

    operator.confirm("Activate")
    assert state_of(tenure, "tomas") == "active"
    assert groups_of("tomas") == set()

    operator.open_person("tomas")
    operator.follow("Grant…")
    operator.ask_to_grant({"Role": "Member", "Resource": "moss"})
    operator.confirm("Grant")
    assert groups_of("tomas") == {"hpc_moss_Member"}

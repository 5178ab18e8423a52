from harness import event
from playwright.sync_api import expect
from story import grant, listed, nothing_logged, reject_a_revocation, user


def open_ids(tenure, *options):
    return {row["id"] for row in listed(tenure, "rejected", "--open", *options)}


def test_an_event_is_retried_once_what_it_lacked_is_there(staff, tenure, groups_of):
    early = event("resource_user.created", user="u-noor", resource="ice", role="Member")
    tenure.post_events({"id": "early", **early}, rejected=1)
    with nothing_logged(tenure):
        staff.follow("Rejected")
        staff.choose("Retry…", "early")
        expect(staff.page.get_by_role("alert")).to_contain_text("rejected again")

    tenure.post_events(event("user.created", user=user("noor")))
    with nothing_logged(tenure):
        staff.follow("Rejected")
        staff.choose("Retry…", "early")
        staff.expect_changes(("noor", "gains", "Member on Ice cluster"))
        assert groups_of("noor") == set()
        assert "early" in open_ids(tenure)

    staff.confirm("Retry")
    assert groups_of("noor") == {"hpc_ice_Member"}
    assert "early" not in open_ids(tenure)
    staff.follow("Rejected")
    expect(staff.row("early")).to_have_count(0)
    staff.follow("All")
    expect(staff.row("early")).to_contain_text("retried")


def test_dismissing_a_revocation_closes_it_alone_and_removes_nobody(operator, tenure, groups_of):
    reject_a_revocation(tenure, "vague", "ann")
    roleless = event("resource_user.created", user="u-ann", resource="ice")
    tenure.post_events({"id": "roleless", **roleless}, rejected=1)
    with nothing_logged(tenure):
        operator.follow("Rejected")
        expect(operator.row("roleless")).to_have_count(1)
        operator.follow("Open revocations")
        expect(operator.row()).to_have_count(1)
        operator.choose("Dismiss…", "vague")
        expect(operator.main).to_contain_text("data.resource is missing")

    operator.confirm("Dismiss", "Sent by mistake")
    expect(operator.section("Results")).to_contain_text("Sent by mistake")
    assert open_ids(tenure) & {"vague", "roleless"} == {"roleless"}
    assert groups_of("ann") == {"hpc_ice_Member"}
    operator.follow("Rejected")
    operator.follow("All")
    expect(operator.row("vague")).to_contain_text("dismissed")


def test_a_flagged_event_can_only_be_dismissed(operator, tenure):
    misspelt = {"id": "misspelt", **grant("olga", "moss")}
    misspelt["data"]["expires"] = "2099-01-01"
    tenure.post_events(misspelt)
    assert open_ids(tenure, "--flagged") == {"misspelt"}
    operator.follow("Rejected")
    expect(operator.row("misspelt", "obeyed").get_by_role("link", name="…")).to_have_text(
        ["Dismiss…"]
    )
    operator.choose("Dismiss…", "misspelt")
    operator.confirm("Dismiss")
    assert open_ids(tenure, "--flagged") == set()

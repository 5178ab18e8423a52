from harness import event
from playwright.sync_api import expect


def test_someone_who_is_not_staff_sees_only_their_own(visitor):
    ann = visitor.sign_in("ann")
    expect(ann.page.get_by_role("heading", level=1)).to_have_text("Your access")
    expect(ann.section("Memberships").get_by_role("row")).to_have_count(2)
    expect(ann.page.get_by_role("navigation").get_by_role("link")).to_have_text(
        ["Overview", "Projects", "Groups", "Memberships", "Accounts"]
    )
    ann.follow("Your history")
    expect(ann.section("Timeline")).to_contain_text("Ice cluster")

    ann.search("")
    expect(ann.main).to_contain_text("glacier-ci")
    for other in ["mira", "olga", "Tundra", "tundra-backup", "Moss"]:
        expect(ann.main).not_to_contain_text(other)
    for path in ["people/u-mira", "people/mira", "projects/tundra", "accounts/backup"]:
        assert ann.open(f"/console/{path}").status == 404
    for path in ["people", "drift", "work", "holds", "rejected", "log", "log/1", "grant"]:
        assert ann.open(f"/console/{path}").status == 403


def test_a_member_cannot_manage_the_accounts_that_they_see(visitor, tenure):
    ann = visitor.sign_in("ann", "/console/accounts/ci")
    expect(ann.page.get_by_role("heading", level=1)).to_contain_text("glacier-ci")
    expect(ann.main.locator("button, summary")).to_have_count(0)
    form = {
        "csrf": ann.page.locator("[name=csrf]").input_value(),
        "scope": "project:glacier",
        "name": "mine",
    }
    for path in ["accounts", "accounts/ci/rotate", "accounts/ci/close", "drift", "work"]:
        assert ann.page.request.post(f"{tenure.url}/console/{path}", form=form).status == 403


def test_someone_whom_no_event_has_named_sees_nothing(visitor):
    eve = visitor.sign_in("eve")
    expect(eve.main.get_by_role("row")).to_have_count(0)
    eve.search("")
    expect(eve.main).to_contain_text("Nothing matches")


def test_a_history_leaves_out_a_project_that_has_the_same_id(visitor, tenure):
    """Platforms that number their users and their projects give such pairs."""
    tenure.post_events(
        event("user.created", user={"id": 7, "username": "noor"}),
        event("role.granted", user="u-olga", project={"id": 7, "name": "Fjord"}, role="member"),
    )
    noor = visitor.sign_in("noor")
    noor.follow("Your history")
    assert "olga" not in noor.main.inner_text()


def test_a_project_that_is_made_again_has_none_of_the_old_history(visitor, tenure):
    tenure.post_events(
        event("role.granted", user="u-olga", project="delta", role="member"),
        event("project.deleted", project="delta"),
        event("project.created", project={"id": "delta", "organization": "others"}),
        event("role.granted", user="u-ann", project="delta", role="admin"),
    )
    ann = visitor.sign_in("ann", "/console/projects/delta")
    expect(ann.section("Timeline")).to_contain_text("admin in project delta")
    expect(ann.main).not_to_contain_text("olga")
    assert ann.open("/console/projects/delta?at=2020-01-01").status == 400

import json

from playwright.sync_api import expect
from story import listed


def test_a_position_leads_to_its_entry_its_cause_and_its_results(staff, tenure):
    [cause] = listed(tenure, "log", "--type", "role.revoked")
    staff.open_person("mira")
    step = staff.section("Timeline").get_by_role("listitem").filter(has_text="revoking")
    position = step.get_by_role("link").last.inner_text()
    staff.follow(position)
    [fact] = listed(tenure, "log", "--from", position.removeprefix("#"), "--limit", "1")
    expect(staff.heading).to_have_text("membership.revoking")
    assert json.loads(staff.section("Payload").locator("pre").inner_text()) == fact["data"]
    expect(staff.main).to_contain_text(fact["hash"])

    staff.main.locator("dt:text-is('Cause') + dd").get_by_role("link").click()
    expect(staff.heading).to_have_text("role.revoked")
    expect(staff.main).to_contain_text(f"Event #{cause['position']}")
    payload = json.loads(staff.section("Payload").locator("pre").inner_text())
    assert payload == {"user": "u-mira", "project": "glacier", "role": "member"}
    results = staff.section("Results").get_by_role("listitem")
    expect(results).to_contain_text(
        ["role ended", "Member on Ice cluster", "confirmed by Keycloak"]
    )

    results.last.get_by_role("link").click()
    expect(staff.heading).to_have_text("membership.removed")
    expect(staff.main.locator("dt:text-is('Cause') + dd")).to_contain_text(position)


def test_the_log_lists_events_and_commands_newest_first(operator, tenure):
    entries = [entry for entry in listed(tenure, "log") if entry["kind"] != "fact"]
    positions = [f"#{entry['position']}" for entry in reversed(entries)]
    operator.follow("Log")
    assert operator.first_column().all_inner_texts() == positions

    operator.follow("#1")
    expect(operator.heading).to_have_text(entries[0]["type"])
    expect(operator.main.get_by_role("link", name="Previous")).to_have_count(0)
    operator.follow("Next")
    assert operator.page.title() == "Entry 2 · Tenure"

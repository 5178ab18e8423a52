import json
from datetime import UTC, datetime

from harness import event, wait_until
from playwright.sync_api import expect
from story import cause_drift, grant, ice_members

# After this many refusals, Tenure's own next try is at least a minute away.
ATTEMPTS = 5


def test_drift_is_shown_and_repaired(staff, tenure, realm):
    cause_drift(tenure, realm)
    staff.follow("Drift")
    staff.press("Check now")
    expect(staff.section("Missing from their groups")).to_contain_text("ann")
    expect(staff.section("Groups that vanished or hold strangers")).to_contain_text("eve")
    assert ice_members(tenure, realm)[1] == {"eve"}

    staff.press("Repair all")
    wait_until("Ann to be back", lambda: ice_members(tenure, realm)[1] == {"ann", "eve"})
    tenure.settle()
    staff.page.reload()
    expect(staff.section("Missing from their groups")).to_contain_text("Nobody")


def test_failing_work_is_retried_at_once(staff, tenure, realm, base_group):
    def refused(attempts):
        effects = json.loads(tenure.cli("effects", "--json"))
        return next(
            (it for it in effects if it["attempts"] >= attempts and not it["running"]), None
        )

    parent = realm.call("GET", f"/group-by-path/{base_group}/hpc")["id"]
    obstacle = realm.call("POST", f"/groups/{parent}/children", {"name": "hpc_ice_Auditor"})["id"]
    tenure.post_events(grant("olga", "ice", "Auditor"))
    wait_until("the first refusal", lambda: refused(1))
    staff.follow("Work")
    expect(staff.page.get_by_role("row", name="hpc_ice_Auditor").first).to_contain_text("import")
    for attempts in range(2, ATTEMPTS + 1):
        staff.press("Retry now")
        effect = wait_until("another refusal", lambda attempts=attempts: refused(attempts))

    realm.call("DELETE", f"/groups/{obstacle}")
    staff.press("Retry now")
    tenure.settle()
    assert datetime.now(UTC) < datetime.fromisoformat(effect["next_try"])
    assert f"/{base_group}/hpc/hpc_ice_Auditor" in realm.groups_of("olga")
    staff.page.reload()
    expect(staff.main).to_contain_text("Nothing is queued")


def test_a_rejected_event_is_listed_with_its_reason(operator, tenure):
    tenure.post_events(event("resource_user.created", user="u-ann", resource="ice"), rejected=1)
    operator.follow("Rejected")
    expect(operator.page.get_by_role("row", name="resource_user.created")).to_contain_text("role")

"""Every page of the console, with something wrong on each that can show it.

Each generator opens its pages in turn, and yields a name for each.
"""

from urllib.parse import quote

from harness import event
from story import (
    by,
    cause_a_hold,
    cause_drift,
    day,
    enrol_a_crowd,
    find_drift,
    grant,
    register_device,
    reject_a_revocation,
    strand_a_revocation,
    user,
)


def make_trouble(tenure, realm, source="portal", role="Owner"):
    cause_a_hold(tenure, "registry", "Guest")
    cause_drift(tenure, realm)
    find_drift(tenure)
    nameless = event("resource_user.created", user="u-noor", resource="ice", role=role)
    tenure.post_events(*by("olga", source, {"id": "e-2040", **nameless}), rejected=1)
    misspelt = {"id": "e-2041", **grant("olga", "moss")}
    misspelt["data"]["expires"] = day(-30)
    tenure.post_events(*by("olga", source, misspelt, event("user.created", user=user("noor"))))
    reject_a_revocation(tenure, "e-2042", "ann", source)
    tenure.settle()
    strand_a_revocation(tenure)
    late = event("resource_user.created", user="u-tomas", resource="ice", role=role)
    tenure.post_events(*by("olga", source, {"id": "e-2043", **late}), rejected=1)


def calm_pages(visitor):
    """Before there is any trouble."""
    visitor.sign_in_as_operator()
    yield "overview-green"
    for name in ["drift", "work", "holds", "rejected"]:
        visitor.open(f"/console/{name}")
        yield f"{name}-empty"
    visitor.press("Sign out")


def pages(visitor, person, project, account, device):
    visitor.open("/")
    yield "sign-in"
    visitor.sign_in_as_operator("wrong")
    yield "sign-in-refused"
    visitor.sign_in_as_operator()
    yield "overview"
    for name in ["drift", "work", "holds", "accounts", "device", "search"]:
        visitor.open(f"/console/{name}")
        yield name
    visitor.search(f"{device} elsewhere")
    yield "search-in-vain"
    yield from subjects(visitor, person, project)
    yield from rejections(visitor, device)
    yield from actions(visitor, person, device)
    yield from log(visitor, person)
    yield from accounts(visitor, account, device)
    yield from lists(visitor, project, device)
    yield from erasure(visitor, device)
    visitor.open(f"/console/projects/{quote(device, safe='')}")
    yield "error"
    yield from others(visitor)


def subjects(visitor, person, project):
    visitor.open(f"/console/projects/{project}")
    yield "project"
    visitor.open(f"/console/people/{person}?at={day(20)}")
    yield "person-in-the-past"
    visitor.open(f"/console/people/{person}")
    yield "person"
    visitor.open(visitor.main.locator("a[href*='/groups/']").first.get_attribute("href"))
    yield "group"
    visitor.open("/console/people/u-tomas")
    yield "person-deactivated"


def rejections(visitor, typed):
    visitor.follow("Rejected")
    yield "rejected"
    visitor.choose("Retry…", "e-2040")
    yield "retry"
    visitor.follow("Cancel")
    visitor.choose("Retry…", "e-2043")
    yield "retry-in-vain"
    visitor.follow("Rejected")
    visitor.choose("Dismiss…", "e-2043")
    yield "dismiss"
    visitor.confirm("Dismiss", f"He has left {typed}")
    yield "dismissed"
    visitor.follow("Rejected")
    visitor.follow("All")
    yield "rejected-all"
    visitor.follow("Open revocations")
    yield "rejected-revocations"
    visitor.open(visitor.row("e-2042").get_by_role("link", name="#").get_attribute("href"))
    yield "entry-rejected"


def actions(visitor, person, typed):
    for action in ["revoke", "deactivate"]:
        visitor.open(f"/console/{action}?person={person}")
        yield f"{action}-person"
    visitor.open("/console/activate?person=u-tomas")
    yield "activate"
    for link, name in [("Repair…", "repair"), ("Revoke…", "revoke")]:
        visitor.follow("Drift")
        visitor.open(visitor.main.get_by_role("link", name=link).last.get_attribute("href"))
        yield name
    visitor.open("/console/grant")
    yield "grant-form"
    visitor.ask_to_grant({"Person": f"{typed}2", "Role": "Member", "Resource": "ice"})
    yield "grant-mistyped"
    visitor.ask_to_grant({"Person": "olga", "Role": "Owner"})
    yield "grant-needless"
    visitor.open("/console/grant")
    visitor.ask_to_grant({"Person": person, "Role": "Owner", "Resource": "ice", "Until": day(-30)})
    yield "grant"
    visitor.confirm("Grant", f"To set up {typed}")
    yield "granted"


def log(visitor, person):
    visitor.follow("Log")
    yield "log"
    visitor.follow("With facts")
    yield "log-with-facts"
    visitor.follow("Older")
    yield "log-older"
    visitor.open(f"/console/people/{person}")
    steps = visitor.section("Timeline").get_by_role("listitem")
    positions = steps.filter(has_text=" on ").filter(has_text=" from ").first
    cause, fact = [link.get_attribute("href") for link in positions.get_by_role("link").all()]
    visitor.open(cause)
    yield "entry-event"
    visitor.open(fact)
    yield "entry-fact"


def accounts(visitor, account, device):
    visitor.open(f"/console/accounts/{account}")
    yield "account"
    visitor.unfold("Close the account…")
    visitor.unfold("Rotate the key…")
    yield "account-asks"
    visitor.press("Rotate it")
    yield "key"
    request = register_device(visitor.tenure, device)
    visitor.look_up_device(request["user_code"])
    yield "device-asks"
    visitor.press("Grant")
    yield "device-granted"
    visitor.open(f"/console/accounts/{request['client_id']}")
    yield "application"


def lists(visitor, project, typed):
    for name in ["People", "Projects", "Groups", "Memberships"]:
        visitor.follow(name)
        yield name.lower()
    visitor.filter({"Project": project, "State": "drifted"})
    yield "memberships-filtered"
    visitor.filter({"Person": f"{typed}2"})
    yield "memberships-in-vain"
    enrol_a_crowd(visitor.tenure)
    visitor.follow("Memberships")
    visitor.follow("Next")
    yield "memberships-second-page"


def erasure(visitor, typed):
    """Of someone whom no other page shows. A namesake makes both pages say what stays."""
    leaver, namesake = (user(name, last_name=f"{typed}3") for name in ["leaver", "namesake"])
    visitor.tenure.post_events(
        event("user.created", user=leaver),
        event("user.created", user=namesake),
        event("user.deactivated", user=leaver["id"]),
    )
    visitor.open_person("leaver")
    visitor.follow("Erase…")
    yield "erase"
    visitor.confirm("Erase", "Request 2031")
    yield "erased"


def others(visitor):
    """What those who are not staff see."""
    visitor.open("/")
    visitor.press("Sign out")
    visitor.sign_in("ann")
    yield "own-access"
    visitor.open("/console/log")
    yield "forbidden"
    visitor.press("Sign out")
    visitor.sign_in("pia")
    yield "provider-home"
    visitor.follow("Memberships")
    visitor.filter({"Resource": "ice"})
    yield "provider-memberships"
    visitor.follow("Grant…")
    yield "provider-grant-form"

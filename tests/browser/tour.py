"""Every page of the console, with something wrong on each that can show it."""

from urllib.parse import quote

from harness import event
from story import by, cause_drift, day, grant, register_device, strand_a_revocation


def make_trouble(tenure, realm):
    cause_drift(tenure, realm)
    tenure.cli("cleanup", "cleanup_orphaned_memberships")
    tenure.settle()
    strand_a_revocation(tenure)
    nameless = event("resource_user.created", user="u-17", resource="ice", role="Member")
    late = {"id": "e-2041", **grant("tomas", "ice")}
    tenure.post_events(*by("olga", "portal", {"id": "e-2040", **nameless}, late), rejected=2)


def pages(visitor, person, project, account, device):
    """Opens each page in turn, and yields a name for it."""
    visitor.open("/")
    yield "sign-in"
    visitor.sign_in_as_operator("wrong")
    yield "sign-in-refused"
    visitor.sign_in_as_operator()
    yield "overview"
    for name in ["drift", "work", "rejected", "accounts", "device", "search"]:
        visitor.open(f"/console/{name}")
        yield name
    visitor.search(f"{device} elsewhere")
    yield "search-in-vain"
    visitor.open(f"/console/projects/{project}")
    yield "project"
    visitor.open(f"/console/people/{person}?at={day(20)}")
    yield "person-in-the-past"
    visitor.open(f"/console/people/{person}")
    yield "person"
    visitor.open(visitor.main.locator("a[href*='/groups/']").first.get_attribute("href"))
    yield "group"
    visitor.open(f"/console/accounts/{account}")
    visitor.page.get_by_text("Close the account").click()
    yield "account"
    visitor.press("Rotate the key")
    yield "key"
    request = register_device(visitor.tenure, device)
    visitor.look_up_device(request["user_code"])
    yield "device-asks"
    visitor.press("Grant")
    yield "device-granted"
    visitor.open(f"/console/accounts/{request['client_id']}")
    yield "application"
    visitor.open(f"/console/projects/{quote(device, safe='')}")
    yield "error"
    visitor.open("/")
    visitor.press("Sign out")
    visitor.sign_in("ann")
    yield "own-access"

"""A month at a small institute: the history that every test starts from."""

import json
import os
import secrets
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from unittest.mock import patch

from harness import Tenure, body_of, event, http, required, wait_until

STUDENTS = [f"student{number:02}" for number in range(1, 13)]
CROWD = [f"pupil{number:03}" for number in range(1, 106)]
PEOPLE = ["sam", "olga", "mira", "ann", "tomas", "eve", "noor", "pia", *STUDENTS]
CONSOLE_CLIENT = {
    "clientId": "console",
    "secret": secrets.token_hex(20),
    # On loopback, Keycloak allows any port.
    "redirectUris": ["http://127.0.0.1/console/callback"],
    "attributes": {"pkce.code.challenge.method": "S256"},
}


def day(days_ago):
    return (datetime.now(UTC) - timedelta(days=days_ago)).date().isoformat()


def user(name, **attributes):
    return {"id": f"u-{name}", "username": name, "email": f"{name}@example.org", **attributes}


def by(actor, source, *events):
    return [{**item, "actor": actor, "source": source} for item in events]


def grant(name, resource, role="Member"):
    return event("resource_user.created", user=user(name), resource=resource, role=role)


def revoke(name, resource, role="Member"):
    return event("resource_user.deleted", user=f"u-{name}", resource=resource, role=role)


def resource(id, name, project, offering):
    attributes = {"id": id, "name": name, "project": project, "offering": offering}
    return event("resource.created", resource=attributes)


def catalog(base_group):
    polar = {"id": "polar", "name": "Polar Institute"}
    base = {"keycloak_base_group": base_group}
    centre = {"id": "centre", "name": "Computing Centre"}
    hpc = {"id": "hpc", "name": "HPC Clusters", "organization": centre, **base}
    archive = {"id": "archive", "name": "Archive", "keycloak_connection": "partner", **base}
    return [
        event("user.created", user=user("sam", is_staff=True)),
        event("offering.created", offering=hpc),
        event("offering.created", offering=archive),
        event(
            "project.created", project={"id": "glacier", "name": "Glacier", "organization": polar}
        ),
        event("project.created", project={"id": "tundra", "name": "Tundra", "organization": polar}),
        resource("ice", "Ice cluster", "glacier", "hpc"),
        resource("moss", "Moss cluster", "tundra", "hpc"),
        resource("cores", "Core archive", "tundra", "archive"),
    ]


def arrivals():
    mira = user("mira", first_name="Mira", last_name="Halonen")
    return [
        event("role.granted", user=user("olga"), organization="polar", role="owner"),
        event("role.granted", user=user("pia"), organization="centre", role="owner"),
        event("role.granted", user=mira, project="glacier", role="member"),
        event("role.granted", user=user("ann"), project="glacier", role="member"),
        grant("olga", "ice", "Owner"),
        grant("mira", "ice"),
        grant("mira", "moss"),
        grant("ann", "ice"),
        grant("tomas", "cores"),
        grant("newcomer", "ice"),
        *(grant(name, "moss") for name in STUDENTS),
        event(
            "service_account.created",
            account={"id": "ci", "username": "glacier-ci"},
            project="glacier",
        ),
        event(
            "service_account.created",
            account={"id": "backup", "username": "tundra-backup"},
            project="tundra",
        ),
    ]


@contextmanager
def in_the_past(tenure, days_ago):
    """The log records the time of receipt, so only another clock gives it a past."""
    clock = {
        "LD_PRELOAD": required("TEST_FAKETIME"),
        "FAKETIME": f"-{days_ago}d",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }
    with patch.dict(os.environ, clock):
        tenure.start()
    try:
        yield
        tenure.settle()
    finally:
        tenure.stop()


@contextmanager
def institute(realm, base_group):
    """Mira joined Glacier 30 days ago, and lost her role in it 10 days ago. Pia provides HPC."""
    login = {
        "issuer": realm.issuer,
        "client_id": "console",
        "client_secret": CONSOLE_CLIENT["secret"],
    }
    jobs = ["sync_pending_memberships", "cleanup_orphaned_groups", "cleanup_orphaned_memberships"]
    tenure = Tenure(
        {
            "keycloak.default": realm.connection,
            "keycloak.partner": realm.connection,
            "login": login,
            "roles": {"view": ["Viewer"]},
            "schedule": dict.fromkeys([*jobs, "verify_service_accounts"], ""),
        }
    )
    with in_the_past(tenure, 30):
        tenure.post_events(*by("olga", "portal", *catalog(base_group), *arrivals()))
    with in_the_past(tenure, 10):
        leaving = event("role.revoked", user="u-mira", project="glacier", role="member")
        for item in [leaving, *(revoke(name, "moss") for name in STUDENTS[:9])]:
            tenure.post_events(*by("olga", "portal", item))
            tenure.settle()
    with tenure:
        yield tenure


@contextmanager
def nothing_logged(tenure):
    tenure.settle()
    head = tenure.status()["head"]
    yield
    assert tenure.status()["head"] == head


def listed(tenure, *command):
    return json.loads(tenure.cli(*command, "--json"))


def remove_by_hand(realm, username, path):
    """Behind Tenure's back."""
    group = realm.call("GET", f"/group-by-path{path}")["id"]
    realm.call("DELETE", f"/users/{realm.user_id(username)}/groups/{group}")


def ice_members(tenure, realm):
    """The id of the group of Ice cluster's members, and who is in it in Keycloak."""
    groups = listed(tenure, "groups")
    [id] = [group["backend_id"] for group in groups if group["name"] == "hpc_ice_Member"]
    return id, {member["username"] for member in realm.call("GET", f"/groups/{id}/members")}


def cause_drift(tenure, realm):
    """Behind Tenure's back, Ann leaves her group and Eve joins it."""
    group, _ = ice_members(tenure, realm)
    realm.call("DELETE", f"/users/{realm.user_id('ann')}/groups/{group}")
    realm.call("PUT", f"/users/{realm.user_id('eve')}/groups/{group}")


def find_drift(tenure):
    tenure.cli("cleanup", "cleanup_orphaned_memberships")
    tenure.settle()


def reconcile(tenure, source, usernames, resource, role):
    """Returns the command's exit status, which is 1 if something was held."""
    table = tenure.folder / f"{source}.csv"
    rows = [f"{username},{resource},{role}\n" for username in usernames]
    table.write_text("".join(["username,resource,role\n", *rows]))
    done = tenure.attempt("reconcile", table, "--source", source, "--no-mail")
    assert "0 in conflict" in done.stdout, done.stderr
    return done.returncode


def cause_a_hold(tenure, source, role):
    """All students get the role on Ice cluster, and then their source lists only the last."""
    assert reconcile(tenure, source, STUDENTS, "ice", role) == 0
    assert reconcile(tenure, source, STUDENTS[-1:], "ice", role) == 1
    tenure.settle()


def enrol_a_crowd(tenure):
    """None of them has signed in to Keycloak yet."""
    assert reconcile(tenure, "school", CROWD, "moss", "Pupil") == 0


def reject_a_revocation(tenure, id, name, source="portal"):
    """It does not say what they lose."""
    vague = {"id": id, **event("resource_user.deleted", user=f"u-{name}")}
    tenure.post_events(*by("olga", source, vague), rejected=1)


def strand_a_revocation(tenure):
    """Tomas leaves while his Keycloak refuses Tenure's secret."""
    tenure.stop()
    tenure.tables["keycloak.partner"]["client_secret"] = "expired"
    tenure.start()
    tenure.post_events(*by("payroll", "hr", event("user.deactivated", user="u-tomas")))
    wait_until(
        "the connection to fail",
        lambda: any(row["error"] for row in tenure.status()["connections"]),
    )


def register_device(tenure, name):
    """Returns the answer to a device's request, with its `client_id`."""
    application = {
        "client_name": name,
        "software_id": "f6ce9785-7c2a-4b39-a1c9-3f2d5c0e8b11",
        "software_version": "2.4",
        "client_uri": "https://backup.example.org",
        "scope": "urn:vcloud:role:Viewer",
    }
    client_id = tenure.call("POST", "/oauth/provider/register", application)["client_id"]
    return request_access(tenure, client_id)


def request_access(tenure, client_id, context="/oauth/provider"):
    client = {"client_id": client_id}
    return client | body_of(
        http("POST", f"{tenure.url}{context}/device_authorization", data=client)
    )

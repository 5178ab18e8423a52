"""What a pull from Waldur brings, and what it ends."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from fake_waldur import (
    CUSTOMER_ACCOUNTS,
    MEMBERSHIPS,
    PROJECT_ACCOUNTS,
    RESOURCE_USERS,
    Answer,
)
from harness import TIMEOUT_SECONDS, event, wait_until

EVERYONE = ["ann", "mira", "tomas"]
only_8_0 = pytest.mark.parametrize("version", ["8.0"])
only_8_1 = pytest.mark.parametrize("version", ["8.1"])


def has(record, **fields):
    assert {name: record.get(name) for name in fields} == fields


def role_item(user, role, scope_type, scope, granted):
    """As an event consumer is sent it."""
    return {
        "object_type": "user_role",
        "event_type": "role_granted" if granted else "role_revoked",
        "granted": granted,
        "user_uuid": user["uuid"],
        "user_username": user["username"],
        "role_name": role,
        "scope_type": scope_type,
        "scope_uuid": scope["uuid"],
        "scope_name": scope["name"],
    }


def test_everything_arrives(upstream, puller):
    has(puller.pull(), revoked=0, held=0, conflicts=0, hold=None)

    polar, glacier = upstream.polar["uuid"], upstream.glacier["uuid"]
    hpc, ice = upstream.hpc["uuid"], upstream.ice["uuid"]
    mira = puller.record("users", upstream.mira)["profile"]
    has(mira, username="mira", email="mira@example.org", first_name="Mira", is_staff=None)
    has(puller.record("users", upstream.olga)["profile"], is_staff=True, is_support=None)
    has(puller.record("users", upstream.me)["profile"], is_staff=None, is_support=True)
    organization = puller.record("organizations", upstream.polar)
    has(organization, name="Polar", slug="polar", abbreviation="PI", max_service_accounts=7)
    project = puller.record("projects", upstream.glacier)
    has(project, name="Glacier", slug="glacier", organization=polar, max_service_accounts=3)
    offering = puller.record("offerings", upstream.hpc)
    has(offering, name="HPC", slug="hpc", organization=upstream.centre["uuid"])
    has(puller.record("resources", upstream.ice), name="Ice", project=glacier, offering=hpc)
    assert puller.roles(upstream.mira) == [("PROJECT.ADMIN", {"project": glacier})]
    assert puller.roles(upstream.olga) == [("CUSTOMER.OWNER", {"organization": polar})]

    assert puller.members() == EVERYONE
    held = {row["username"]: row for row in puller.memberships()}
    has(held["mira"], user=upstream.mira["uuid"], role="Member", scope_id="", sources=["waldur"])
    has(held["mira"], offering=hpc, project=glacier, resource=ice)
    has(held["ann"], user=upstream.ann["uuid"], role="Viewer", resource=ice, scope_id="ns-1")
    accounts = {row["username"]: row for row in puller.report("accounts")}
    has(accounts["backup"], id=upstream.backup["uuid"], scope=glacier, state="ok")
    has(accounts["billing"], id=upstream.billing["uuid"], scope=polar, state="ok")
    has(puller.report("status"), rejected=0, flagged=0)


def test_a_second_pull_adds_no_entry(upstream, puller):
    upstream.user("leaver", is_active=False)
    upstream.project("Fjord", upstream.polar, is_removed=True)
    upstream.resource("Snow", upstream.glacier, upstream.hpc)["state"] = "Terminated"
    upstream.account("old", customer=upstream.polar)["state"] = "Closed"
    upstream.role(upstream.ann, "PROJECT.ADMIN", "project", upstream.tundra, is_active=False)
    puller.pull()
    position = puller.position()
    has(puller.pull(), granted=0, revoked=0, held=0, conflicts=0)
    assert puller.report("log", "--from", str(position + 1)) == []


def test_every_page_is_read_from_an_address_that_ends_in_api(upstream, puller):
    upstream.crowd(310)
    puller.configure(url=f"{upstream.url}/api/")
    puller.pull()
    assert len(puller.members()) == 313


def test_the_job_pulls(upstream, puller):
    puller.start()
    puller.cli("cleanup", "reconcile_waldur")
    wait_until("the job", lambda: puller.job()["finished_at"])
    assert puller.job()["error"] == ""
    assert puller.members() == EVERYONE
    assert upstream.token not in (puller.folder / "tenure.log").read_text()


@only_8_1
def test_the_schedule_pulls(puller):
    puller.tables["schedule"]["reconcile_waldur"] = "* * * * * *"
    puller.start()
    wait_until("the memberships", lambda: puller.members() == EVERYONE)


def test_keycloak_options_are_waldurs_in_8_0_and_tenures_in_8_1(version, upstream, puller):
    offering = {"id": upstream.hpc["uuid"], "keycloak_base_group": "own"}
    puller.ingest(event("offering.created", offering=offering))
    puller.pull()
    [mira] = puller.report("memberships", "--user", "mira")
    assert mira["group"].startswith({"8.0": "/platform/hpc/", "8.1": "/own/hpc/"}[version])


def test_offerings_limits_the_pull(upstream, puller):
    puller.configure(offerings=[upstream.hpc["uuid"]])
    has(puller.pull(), conflicts=0)
    assert puller.members() == ["ann", "mira"]
    assert puller.record("resources", upstream.moss) is None
    assert puller.report("rejected") == []


def test_an_offering_that_is_no_longer_pulled_keeps_its_members(upstream, puller):
    puller.pull()
    puller.configure(offerings=[upstream.hpc["uuid"]])
    has(puller.pull(), revoked=0, held=0)
    assert puller.members() == EVERYONE


def test_a_lowered_flag_arrives(upstream, puller):
    puller.pull()
    upstream.olga["is_staff"] = False
    puller.pull()
    has(puller.record("users", upstream.olga)["profile"], is_staff=None)


def test_an_inactive_user_loses_access(upstream, puller):
    puller.pull()
    upstream.mira["is_active"] = False
    puller.pull()
    assert puller.standing(upstream.mira) == "deactivated"
    assert puller.members() == ["ann", "tomas"]


def test_a_removed_project_ends_its_memberships_and_accounts(upstream, puller):
    puller.pull()
    upstream.glacier["is_removed"] = True
    puller.pull()
    assert puller.members() == ["tomas"]
    assert puller.accounts() == ["billing"]


def test_a_terminated_resource_ends_its_memberships(upstream, puller):
    puller.pull()
    upstream.ice["state"] = "Terminated"
    puller.pull()
    assert puller.members() == ["tomas"]


def test_a_closed_account_ends(upstream, puller):
    puller.pull()
    upstream.billing["state"] = "Closed"
    puller.pull()
    assert puller.accounts() == ["backup"]


def test_a_closed_project_account_is_hidden_so_its_end_is_held(upstream, puller):
    puller.pull()
    upstream.backup["state"] = "Closed"
    assert puller.try_pull().returncode == 1
    assert puller.accounts() == ["backup", "billing"]
    [hold] = puller.report("holds")
    puller.cli("holds", "approve", str(hold["id"]))
    assert puller.accounts() == ["billing"]


@only_8_1
def test_inactive_permissions_end_access_however_many_they_are(upstream, puller):
    people = upstream.crowd(20)
    puller.pull()
    upstream.miras_role["is_active"] = False
    for _user, _role, access in people:
        access["is_active"] = False
    has(puller.pull(), held=0)
    assert puller.roles(upstream.mira) == []
    assert [name for name in puller.members() if name != "mira"] == ["ann", "tomas"]


@only_8_1
def test_an_inactive_permission_does_not_end_a_later_one(upstream, puller):
    upstream.member(upstream.mira, upstream.ice)[0]["is_active"] = False
    upstream.role(upstream.mira, "PROJECT.ADMIN", "project", upstream.glacier, is_active=False)
    for _ in range(2):
        puller.pull()
        assert puller.members() == EVERYONE
        assert len(puller.roles(upstream.mira)) == 1


def test_rows_that_are_gone_end(upstream, puller):
    puller.pull()
    upstream.remove(upstream.miras_role, *upstream.miras_access, *upstream.anns_access)
    has(puller.pull(), held=0)
    assert puller.roles(upstream.mira) == []
    assert puller.members() == ["tomas"]


@pytest.mark.parametrize("kind", ["user", "project", "resource", "role", "membership", "account"])
def test_a_row_that_a_list_skips_is_found_by_the_second_read(upstream, puller, kind):
    puller.pull()
    skipped = {
        "user": [upstream.mira],
        "project": [upstream.glacier],
        "resource": [upstream.ice],
        "role": [upstream.miras_role],
        "membership": upstream.miras_access + upstream.anns_access,
        "account": [upstream.backup, upstream.billing],
    }[kind]

    def is_skipped(row):
        # 8.0 shows only some of a permission's fields.
        return any(row.items() <= other.items() for other in skipped)

    def skip(request, answer):
        is_targeted = any(request.get(name) for name in ("user", "user_uuid", "username"))
        if is_targeted or not isinstance(answer.body, list):
            return answer
        rows = [row for row in answer.body if not is_skipped(row)]
        return Answer(200, rows, {"X-Result-Count": len(rows)})

    upstream.tamper = skip
    has(puller.pull(), revoked=0, held=0)
    assert puller.members() == EVERYONE
    assert puller.accounts() == ["backup", "billing"]
    assert puller.standing(upstream.mira) == "active"
    assert len(puller.roles(upstream.mira)) == 1


@pytest.mark.parametrize("lost", [50, 100])
def test_a_mass_absence_removes_nobody_until_it_is_approved(upstream, puller, lost):
    people = upstream.crowd(97)
    puller.pull()
    before = puller.members()
    assert len(before) == 100
    if lost == 50:
        upstream.remove(*(row for rows in people[:lost] for row in rows))
    else:
        for rows in upstream.rows.values():
            rows[:] = [row for row in rows if row is upstream.me]

    for _ in range(2):
        done = puller.try_pull()
        assert done.returncode == 1, done.stdout
        assert puller.members() == before
    [hold] = puller.report("holds")
    has(json.loads(done.stdout), revoked=0, hold=hold["id"])
    assert hold["source"] == "waldur"
    assert hold["people"] >= lost

    puller.cli("holds", "approve", str(hold["id"]))
    gone = {f"person{number}" for number in range(lost)} if lost == 50 else set(before)
    assert puller.members() == [name for name in before if name not in gone]


@contextmanager
def pull_that_has_read_the_lists(upstream, puller):
    """The pull is kept waiting for its last answer until the block ends."""
    has_read, may_end = threading.Event(), threading.Event()
    upstream.requests.clear()

    def stall(request, answer):
        asked = {earlier.path.split("/")[2] for earlier in upstream.requests}
        if request.is_for("users/me") and {PROJECT_ACCOUNTS, CUSTOMER_ACCOUNTS} <= asked:
            has_read.set()
            may_end.wait(TIMEOUT_SECONDS)
        return answer

    upstream.tamper = stall
    with ThreadPoolExecutor() as pool:
        pull = pool.submit(puller.pull)
        try:
            wait_until("the lists to be read", lambda: has_read.is_set() or pull.done())
            assert has_read.is_set(), pull.result()
            yield
        finally:
            may_end.set()
        pull.result()


@pytest.mark.parametrize("is_first_pull", [False, True])
@pytest.mark.parametrize("revocation", ["role", "deactivation", "membership"])
def test_a_revocation_during_a_slow_pull_stands(upstream, puller, revocation, is_first_pull):
    mira = upstream.mira
    if not is_first_pull:
        puller.pull()
    puller.start()
    with pull_that_has_read_the_lists(upstream, puller):
        if revocation == "role":
            puller.hook(role_item(mira, "PROJECT.ADMIN", "project", upstream.glacier, False))
        elif revocation == "deactivation":
            item = {"object_type": "user_lifecycle", "event_type": "user_deactivated"}
            puller.hook(item | {"user_uuid": mira["uuid"], "user_username": "mira"})
        else:
            access = {"user": mira["uuid"], "resource": upstream.ice["uuid"], "role": "Member"}
            puller.ingest(event("resource_user.deleted", **access) | {"source": "waldur"})
    assert puller.members() == ["ann", "tomas"]
    if revocation == "role":
        assert puller.roles(mira) == []


@only_8_1
@pytest.mark.parametrize("backend_id", ["ns-2", ""])
def test_the_hook_knows_a_resource_project_after_a_pull(upstream, puller, backend_id):
    part = upstream.resource_project(upstream.ice, backend_id)
    puller.pull()
    puller.start()

    def viewers():
        rows = [row for row in puller.memberships() if row["role"] == "Viewer"]
        return sorted((row["username"], row["resource"], row["scope_id"]) for row in rows)

    ann = ("ann", upstream.ice["uuid"], "ns-1")
    puller.hook(role_item(upstream.mira, "Viewer", "resourceproject", part, True))
    assert viewers() == [ann, ("mira", upstream.ice["uuid"], backend_id or part["uuid"])]
    puller.hook(role_item(upstream.mira, "Viewer", "resourceproject", part, False))
    assert viewers() == [ann]


@only_8_0
@pytest.mark.parametrize("collection", [RESOURCE_USERS, MEMBERSHIPS])
def test_either_of_8_0s_lists_gives_a_membership(upstream, puller, collection):
    upstream.remove(*(row for row in upstream.miras_access if row in upstream.rows[collection]))
    puller.pull()
    assert puller.members() == EVERYONE


@only_8_1
def test_a_removed_resource_project_ends_its_memberships_however_many_they_are(upstream, puller):
    part = upstream.resource_project(upstream.ice, "ns-2")
    for number in range(20):
        upstream.role(upstream.user(f"person{number}"), "Viewer", "resource_project", part)
    puller.pull()
    part["is_removed"] = True
    has(puller.pull(), revoked=20, held=0)
    assert puller.members() == EVERYONE


@only_8_0
def test_an_option_that_is_cleared_in_waldur_is_cleared(upstream, puller):
    puller.pull()
    upstream.hpc["plugin_options"]["keycloak_base_group"] = ""
    puller.pull()
    has(puller.record("offerings", upstream.hpc), keycloak_base_group=None)

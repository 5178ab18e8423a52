"""Robot accounts through Waldur's client."""

from datetime import timedelta
from uuid import uuid4

from waldur import SSH_KEY
from waldur_api_client.models import (
    PatchedRobotAccountRequest,
    RemoteResourceSyncStatusRemoteStateEnum,
    RobotAccountDetailsFieldEnum,
    RobotAccountErrorRequest,
    RobotAccountRequest,
    StateTransitionError,
)
from waldur_api_client.models import RobotAccountStates as State
from waldur_api_client.types import UNSET

# The client filters by Waldur's number for a state, under the name of another enum from 1 to 6.
NUMBERS = {
    State.REQUESTED: 1,
    State.CREATING: 2,
    State.OK: 3,
    State.REQUESTED_DELETION: 4,
    State.DELETED: 5,
    State.ERROR: 6,
}


def create(site, purpose, **fields):
    body = RobotAccountRequest(site.resource_url, purpose, username=f"{purpose}-bot", **fields)
    return site.robots("create", body=body)


def walk_through_states(site, uuid):
    """Yields each state that was asked for, with the answer."""
    yield State.CREATING, site.robots("set_state_creating", uuid)
    report = RobotAccountErrorRequest("no home folder")
    yield State.ERROR, site.robots("set_state_erred", uuid, body=report)
    yield State.OK, site.robots("set_state_ok", uuid)
    yield State.REQUESTED_DELETION, site.robots("set_state_request_deletion", uuid)
    yield State.DELETED, site.robots("set_state_deleted", uuid)


def test_a_robot_is_made_changed_and_deleted(site):
    mira = site.user_url("mira")
    robot = create(site, "cicd", keys=[SSH_KEY], users=[mira], responsible_user=mira)
    assert (robot.state, robot.keys, robot.users) == (State.REQUESTED, [SSH_KEY], [mira])
    assert robot.fingerprints[0].sha256.startswith("SHA256:")

    body = RobotAccountRequest(site.resource_url, "cicd", users=[site.user_url("ann")])
    assert site.robots("update", robot.uuid, body=body).users == body.users
    patch = PatchedRobotAccountRequest(description="Deploys", responsible_user=None)
    assert site.robots("partial_update", robot.uuid, body=patch).description == "Deploys"

    shown = site.robots("retrieve", robot.uuid)
    assert ([user.username for user in shown.users], shown.responsible_user) == (["ann"], None)
    assert (shown.project_uuid, shown.provider_uuid) == (site.project, site.provider)
    narrow = site.robots("retrieve", robot.uuid, field=[RobotAccountDetailsFieldEnum.USERNAME])
    assert (narrow.username, narrow.description) == ("cicd-bot", UNSET)

    site.robots("destroy", robot.uuid)
    assert site.robots.matching() == set()


def test_a_robot_goes_through_its_states(site):
    for state, robot in walk_through_states(site, create(site, "cicd").uuid):
        error = "no home folder" if state == State.ERROR else ""
        assert (robot.state, robot.error_message) == (state, error)


def test_a_skipped_state_is_an_error_that_the_client_reads(site):
    refusal = site.robots("set_state_deleted", create(site, "cicd").uuid)
    assert isinstance(refusal, StateTransitionError)
    assert "Requested" in refusal.detail


def test_robots_are_filtered_by_the_number_of_a_state(site):
    def in_state(state):
        return site.robots.matching(state=RemoteResourceSyncStatusRemoteStateEnum(NUMBERS[state]))

    moving, resting = create(site, "cicd").uuid, create(site, "backup").uuid
    for state, _ in walk_through_states(site, moving):
        assert in_state(state) == {moving}
    assert in_state(State.REQUESTED) == {resting}


def test_each_other_filter_picks_its_robots(site):
    mira = site.user_url("mira")
    robot = create(site, "cicd", users=[mira], responsible_user=mira)
    one, both = {robot.uuid}, {robot.uuid, create(site, "backup").uuid}
    matching = site.robots.matching

    assert matching(type_="cicd") == matching(username="cicd-bot") == one
    assert matching(user_email="mira@example.org") == one
    assert matching(responsible_user_uuid=site.users["mira"]) == one
    assert matching(resource=site.resource_url) == both
    for scope in ("resource", "project", "customer", "provider"):
        assert matching(**{f"{scope}_uuid": getattr(site, scope)}) == both
        assert matching(**{f"{scope}_uuid": uuid4()}) == set()
    earlier = robot.created - timedelta(hours=1)
    assert matching(created=earlier) == matching(modified=earlier) == both
    assert matching(created_before=earlier) == matching(modified_before=earlier) == set()

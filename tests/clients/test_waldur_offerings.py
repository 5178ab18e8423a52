"""A resource's scopes, and the GLAuth export, through Waldur's client."""

import tomllib

import pytest
from waldur import SSH_KEY
from waldur_api_client.errors import UnexpectedStatus
from waldur_api_client.models import (
    KeycloakScopeOptionRequest,
    ProjectServiceAccountRequest,
    ResourceKeycloakScopesRequest,
    RobotAccountRequest,
)


def test_a_scope_that_a_resource_offers_gets_its_own_group(site):
    body = ResourceKeycloakScopesRequest([KeycloakScopeOptionRequest("project", "p-1", "First")])
    resources = site.collection("marketplace_provider_resources")
    assert "updated" in resources("set_keycloak_scopes", site.resource, body=body).status

    assert site.grant("mira", resource=site.resource_url, scope_id="p-1").group_scope_id == "p-1"
    with pytest.raises(UnexpectedStatus, match="scope_id"):
        site.grant("ann", resource=site.resource_url, scope_id="p-2")
    assert site.in_keycloak() == {f"{site.offering.hex}_p-1_Member": ["mira"]}


def test_the_glauth_export_has_people_robots_and_accounts(site):
    def users_of(collection, uuid):
        export = tomllib.loads(site.collection(collection)("glauth_users_config_retrieve", uuid))
        users = {user["name"]: user for user in export["users"]}
        groups = {group["gidnumber"] for group in export["groups"]}
        for user in users.values():
            assert {user["primarygroup"], *user.get("otherGroups", [])} <= groups
        return users

    site.grant("mira", resource=site.resource_url)
    site.grant("ann")
    body = RobotAccountRequest(site.resource_url, "cicd", username="deployer", keys=[SSH_KEY])
    robot = site.robots("create", body=body)
    site.robots("set_state_creating", robot.uuid)
    site.robots("set_state_ok", robot.uuid)
    body = ProjectServiceAccountRequest(site.project, preferred_identifier="ci")
    account = site.collection("marketplace_project_service_accounts")("create", body=body)

    users = users_of("marketplace_provider_offerings", site.offering)
    assert set(users) == {"mira", "ann", "deployer", account.username}
    assert (users["mira"]["mail"], users["deployer"]["sshkeys"]) == ("mira@example.org", [SSH_KEY])
    numbers = {user["uidnumber"] for user in users.values()}
    assert len(numbers) == 4 and min(numbers) > 5000

    del users["ann"]
    assert users_of("marketplace_provider_resources", site.resource) == users
    of_resource = users_of("marketplace_provider_resources", site.resource)
    assert users_of("marketplace_resources", site.resource) == of_resource

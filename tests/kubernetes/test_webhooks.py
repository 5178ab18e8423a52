"""What an account's token opens in a real API server. 401 is no login, and 403 no right."""

import pytest
from accounts import Account, create_project, delete_project
from cluster import named, path_of
from harness import event, wait_until


@pytest.fixture
def editor_of(tenure, cluster):
    """Makes a project, its namespace and an editor, and returns the editor's token."""

    def make(project):
        create_project(tenure, project)
        cluster.create_namespace(project)
        return Account(tenure, project, "ci", "editors").named_token("deploy")

    return make


def assert_cannot_read(cluster, token, namespace, name):
    """Puts a secret and a ConfigMap there first, so that there is something to read."""
    for resource in ("secrets", "configmaps"):
        path = path_of(namespace, resource)
        cluster.call("POST", path, body=named(name))
        assert cluster.status_of("GET", path, token) == 403
        assert cluster.status_of("GET", f"{path}/{name}", token) == 403
        assert cluster.status_of("GET", f"/api/v1/{resource}", token) == 403


def test_an_editor_creates_a_config_map_in_its_namespace(cluster, editor_of):
    token = editor_of("glacier")
    assert cluster.username_of(token) == "system:serviceaccount:glacier:ci"

    path = path_of("glacier", "configmaps")
    assert cluster.status_of("POST", path, token, named("ice", data={"depth": "40"})) == 201
    assert cluster.call("GET", f"{path}/ice", token)["data"] == {"depth": "40"}


def test_a_viewer_only_reads(tenure, cluster):
    create_project(tenure, "fjord")
    cluster.create_namespace("fjord")
    token = Account(tenure, "fjord", "dashboard", "viewers").managed_secret("token")

    path = path_of("fjord", "configmaps")
    assert cluster.status_of("GET", path, token) == 200
    assert cluster.status_of("POST", path, token, named("ice")) == 403
    assert cluster.status_of("GET", path_of("fjord", "secrets"), token) == 403


def test_an_editor_cannot_read_kube_system(cluster, editor_of):
    assert_cannot_read(cluster, editor_of("tundra"), "kube-system", "not-for-tundra")


def test_the_slug_kube_system_opens_only_the_namespace_of_the_id(tenure, cluster):
    tenure.post_events(event("project.created", project={"id": "p1", "slug": "kube-system"}))
    cluster.create_namespace("p1")
    # RBAC's built-in roles let kube-system's account of this name read everything.
    name = "generic-garbage-collector"
    token = Account(tenure, "p1", name, "editors").named_token("deploy")

    assert_cannot_read(cluster, token, "kube-system", "not-for-p1")
    assert cluster.username_of(token) == f"system:serviceaccount:p1:{name}"
    assert cluster.status_of("POST", path_of("kube-system", "configmaps"), token, named("a")) == 403
    assert cluster.status_of("POST", path_of("p1", "configmaps"), token, named("a")) == 201


def test_an_editor_cannot_reach_another_projects_namespace(cluster, editor_of):
    stranger = editor_of("delta")
    owner = editor_of("lagoon")
    assert_cannot_read(cluster, stranger, "lagoon", "tides")

    path = path_of("lagoon", "configmaps")
    assert cluster.status_of("POST", path, stranger, named("silt")) == 403
    assert cluster.status_of("DELETE", f"{path}/tides", stranger) == 403
    assert cluster.status_of("DELETE", f"{path}/tides", owner) == 200


def test_a_token_is_refused_once_its_project_is_deleted(tenure, cluster, editor_of):
    token = editor_of("floe")
    path = path_of("floe", "configmaps")
    assert cluster.status_of("GET", path, token) == 200

    delete_project(tenure, "floe")
    wait_until("the cache to expire", lambda: cluster.status_of("GET", path, token) == 401)

    # A webhook that had failed would give 401 too, but to everyone.
    assert cluster.status_of("GET", path_of("shelf", "configmaps"), editor_of("shelf")) == 200

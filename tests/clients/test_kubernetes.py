"""The webhook token authenticator and the webhook authorizer of k8s.io/apiserver."""

import pytest
from accounts import Account, create_project, delete_project
from go_clients import go_client
from harness import Tenure

AUDIENCE = "https://kubernetes.default.svc"


class ApiServer:
    """It reviews tokens as an account with no rights, and access as the operator."""

    def __init__(self, tenure, version):
        create_project(tenure, "cluster")
        caller = Account(tenure, "cluster", "api-server").managed_secret("token")
        self.callers = {"authenticate": caller, "authorize": tenure.operator_token}
        self.connection = {"url": tenure.url, "version": version}

    def _ask(self, command, **question):
        with go_client(
            command, caller=self.callers[command], **self.connection, **question
        ) as reports:
            [answer] = reports
        return answer

    def authenticate(self, token, *audiences):
        return self._ask("authenticate", token=token, audiences=audiences)

    def authorize(self, user, verb, **target):
        return self._ask("authorize", user=user, verb=verb, **target)


@pytest.fixture
def tenure():
    with Tenure({"tokens": {"audiences": [AUDIENCE]}}) as tenure:
        create_project(tenure, "glacier")
        yield tenure


@pytest.fixture(params=["v1", "v1beta1"])
def server(tenure, request):
    return ApiServer(tenure, request.param)


def test_a_good_token_names_its_account_and_a_bad_one_nobody(tenure, server):
    account = Account(tenure, "glacier", "ci", "editors")
    for token in (account.managed_secret("token"), account.named_token("deploy")):
        user = server.authenticate(token)["User"]
        assert (user["Name"], user["UID"]) == ("system:serviceaccount:glacier:ci", account.id)
        assert {"system:serviceaccounts", "system:serviceaccounts:glacier"} <= set(user["Groups"])

    foreign_signature = server.callers["authenticate"].rpartition(".")[2]
    assert server.authenticate(f"{token.rpartition('.')[0]}.{foreign_signature}") is None
    assert server.authenticate("not-a-token") is None


def test_audiences_must_intersect(tenure, server):
    token = Account(tenure, "glacier", "ci").managed_secret("token")
    assert server.authenticate(token, "vault", AUDIENCE)["Audiences"] == [AUDIENCE]
    assert server.authenticate(token, "vault") is None


def test_an_account_is_allowed_what_its_role_gives(tenure, server):
    editor, viewer = (
        server.authenticate(Account(tenure, "glacier", group, group).named_token("ci"))["User"]
        for group in ("editors", "viewers")
    )
    pods = {"namespace": "glacier", "resource": "pods"}
    assert server.authorize(editor, "create", **pods) == "allow"
    assert server.authorize(viewer, "list", **pods) == "allow"
    assert server.authorize(viewer, "create", **pods) == "no opinion"
    assert server.authorize(editor, "list", namespace="cluster", resource="pods") == "no opinion"
    assert server.authorize(editor, "get", path="/healthz") == "no opinion"
    assert server.authorize({"Name": "stranger"}, "list", **pods) == "no opinion"
    assert server.authorize(editor, "create", namespace="glacier", resource="roles") == "deny"


def test_both_webhooks_refuse_once_the_project_is_deleted(tenure, server):
    token = Account(tenure, "glacier", "ci", "editors").managed_secret("token")
    user = server.authenticate(token, AUDIENCE)["User"]
    assert server.authorize(user, "list", namespace="glacier", resource="pods") == "allow"

    delete_project(tenure, "glacier")
    assert server.authenticate(token, AUDIENCE) is None
    assert server.authorize(user, "list", namespace="glacier", resource="pods") == "no opinion"

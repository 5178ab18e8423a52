"""golang.org/x/oauth2 as an application that asks for access."""

from go_clients import go_client
from harness import event, http

LOOKUP = "/cloudapi/1.0.0/deviceLookup"


def register(tenure, context):
    body = {"client_name": "backup", "scope": "urn:vcloud:role:Organization%20Administrator"}
    client_id = tenure.call("POST", f"{context}/register", body)["client_id"]
    return {"url": tenure.url + context, "clientID": client_id}


def test_the_flow_completes_and_each_refresh_rotates(tenure):
    tenure.post_events(event("organization.created", organization="polar"))
    application = register(tenure, "/oauth/tenant/polar")

    with go_client("device-flow", refreshes=3, **application) as reports:
        code = {"userCode": next(reports)["user_code"]}
        assert next(reports)["refused"]["error"] == "authorization_pending"
        assert tenure.call("POST", LOOKUP, code)["status"] == "REQUESTED"
        account = tenure.call("POST", f"{LOOKUP}/grant", code)["id"]
        tokens = [report for report in reports if "refused" not in report]

    assert len({token["refresh_token"] for token in tokens}) == len(tokens) == 4
    assert tenure.call("GET", f"/cloudapi/1.0.0/serviceAccounts/{account}")["status"] == "ACTIVE"
    access_token = tokens[-1]["access_token"]
    assert account in tenure.call("GET", "/api/v1/whoami", token=access_token).values()

    tenure.post_events(event("organization.deleted", organization="polar"))
    assert tenure.request("GET", "/api/v1/whoami", access_token).status_code == 401
    refresh = {"grant_type": "refresh_token", "refresh_token": tokens[-1]["refresh_token"]}
    refusal = http("POST", f"{application['url']}/token", data=refresh)
    assert refusal.json()["error"] == "invalid_grant"


def test_a_denial_ends_the_polling(tenure):
    with go_client("device-flow", **register(tenure, "/oauth/provider")) as reports:
        tenure.call("POST", f"{LOOKUP}/deny", {"userCode": next(reports)["user_code"]})
        assert list(reports)[-1] == {"error": "access_denied"}

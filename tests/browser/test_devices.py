from harness import body_of, http
from playwright.sync_api import expect
from story import register_device, request_access


def poll(tenure, request, context="/oauth/provider"):
    form = {
        "grant_type": "urn:ietf:params:oauth:grant-type:device_code",
        "client_id": request["client_id"],
        "device_code": request["device_code"],
    }
    return http("POST", f"{tenure.url}{context}/token", data=form)


def test_a_granted_device_gets_tokens(visitor, tenure):
    request = register_device(tenure, "backup-agent")
    visitor.sign_in("sam", request["verification_uri_complete"].removeprefix(tenure.url))
    visitor.press("See what is asked")
    for asked in ["backup-agent", "Viewer", request["user_code"]]:
        expect(visitor.main).to_contain_text(asked)
    assert poll(tenure, request).json()["error"] == "authorization_pending"

    visitor.press("Grant")
    expect(visitor.page.get_by_role("status")).to_contain_text("Granted")
    tokens = body_of(poll(tenure, request))
    assert tokens["refresh_token"]
    holder = tenure.call("GET", "/api/v1/whoami", token=tokens["access_token"])
    assert holder["username"].endswith(request["client_id"])


def test_a_denied_device_gets_none(operator, tenure):
    request = register_device(tenure, "unknown-agent")
    operator.look_up_device(request["user_code"].lower())
    operator.press("Deny")
    expect(operator.page.get_by_role("status")).to_contain_text("Denied")
    assert poll(tenure, request).json()["error"] == "access_denied"


def test_a_mistyped_code_can_be_corrected(operator):
    operator.look_up_device("BBBB-BBBB")
    expect(operator.page.get_by_role("alert")).to_be_visible()
    expect(operator.page.get_by_label("The code")).to_have_value("BBBB-BBBB")


def test_an_owner_registers_an_application_and_revokes_its_grant(visitor, tenure):
    olga, context = visitor.sign_in("olga", "/console/accounts"), "/oauth/tenant/polar"
    expect(olga.page.get_by_label("Belongs to").get_by_role("option")).to_have_count(1)
    client_id = olga.register_application("exporter", "polar", "edit")
    revoke = olga.main.get_by_text("Revoke its grant…")
    expect(olga.page.get_by_role("heading", level=1)).to_contain_text("exporter")
    expect(revoke).to_have_count(0)

    request = request_access(tenure, client_id, context)
    olga.look_up_device(request["user_code"])
    olga.press("Grant")
    tokens = body_of(poll(tenure, request, context))
    assert tenure.request("GET", "/api/v1/whoami", tokens["access_token"]).ok

    olga.follow("Accounts")
    olga.follow("exporter")
    revoke.click()
    expect(olga.main.get_by_text("Its tokens stop working")).to_be_visible()
    assert tenure.request("GET", "/api/v1/whoami", tokens["access_token"]).ok
    olga.press("Revoke it")
    expect(olga.page.get_by_role("heading", level=1)).to_contain_text("exporter")
    expect(revoke).to_have_count(0)
    assert tenure.request("GET", "/api/v1/whoami", tokens["access_token"]).status_code == 401
    refresh = {"grant_type": "refresh_token", "refresh_token": tokens["refresh_token"]}
    refusal = http("POST", f"{tenure.url}{context}/token", data=refresh)
    assert refusal.json()["error"] == "invalid_grant"

from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect


def test_staff_sign_in_through_keycloak_with_pkce_and_land_where_they_were_going(visitor, realm):
    with visitor.page.expect_request(f"{realm.issuer}/protocol/openid-connect/auth?*") as sent:
        visitor.sign_in("sam", "/console/rejected")
    asked = parse_qs(urlsplit(sent.value.url).query)
    assert asked["code_challenge_method"] == ["S256"]
    assert asked["redirect_uri"] == [f"{visitor.tenure.url}/console/callback"]
    expect(visitor.page.get_by_role("heading", level=1)).to_have_text("Rejected events")


def test_signing_out_passes_through_keycloak_which_then_asks_for_the_password(staff, realm):
    with staff.page.expect_request(f"{realm.issuer}/protocol/openid-connect/logout?*") as sent:
        staff.press("Sign out")
    asked = parse_qs(urlsplit(sent.value.url).query)
    assert asked["post_logout_redirect_uri"] == [f"{staff.tenure.url}/console/callback"]
    expect(staff.page.get_by_role("heading", level=1)).to_have_text("Sign in")
    assert staff.page.url.startswith(f"{staff.tenure.url}/")

    staff.follow("Sign in with your account")
    expect(staff.page.locator("#password")).to_be_visible()
    assert staff.page.url.startswith(realm.issuer)


def test_the_operator_token_signs_in_until_signing_out(operator):
    expect(operator.page.get_by_role("heading", level=1)).to_have_text("Overview")
    operator.press("Sign out")
    operator.open("/console/accounts")
    expect(operator.page.get_by_role("heading", level=1)).to_have_text("Sign in")


def test_a_wrong_token_does_not(visitor):
    visitor.sign_in_as_operator("wrong")
    expect(visitor.page.get_by_role("alert")).to_have_text("That is not the operator token.")
    visitor.open("/")
    expect(visitor.page.get_by_role("heading", level=1)).to_have_text("Sign in")


def test_cookies_are_http_only_and_same_site(visitor):
    def flags():
        cookies = visitor.page.context.cookies(visitor.tenure.url)
        return {cookie["name"]: (cookie["httpOnly"], cookie["sameSite"]) for cookie in cookies}

    visitor.open("/")
    assert flags() == {"tenure_flow": (True, "Lax")}
    # Chromium reports Lax for a cookie that says nothing, too.
    assert "SameSite=Lax" in visitor.open("/").header_value("set-cookie")
    visitor.page.get_by_label("operator token").fill(visitor.tenure.operator_token)
    posted = visitor.press("Sign in as the operator").request.redirected_from.response()
    assert all("SameSite=Lax" in line for line in posted.header_values("set-cookie"))
    assert flags() == {"tenure_session": (True, "Lax")}


@pytest.mark.parametrize(
    "path",
    [
        "accounts",
        "accounts/ci/rotate",
        "accounts/ci/close",
        "accounts/ci/revoke",
        "applications",
        "device",
        "drift",
        "work",
        "holds",
        "grant",
        "revoke",
        "repair",
        "deactivate",
        "activate",
        "retry",
        "dismiss",
        "logout",
    ],
)
def test_a_form_without_its_csrf_token_is_refused(operator, tenure, path):
    head = tenure.status()["head"]
    for token in [{}, {"csrf": "another"}]:
        form = {"scope": "project:glacier", "name": "forged", "role": "view", **token}
        answer = operator.page.request.post(f"{tenure.url}/console/{path}", form=form)
        assert answer.status == 403
        assert "out of date or came from elsewhere" in answer.text()
    assert tenure.status()["head"] == head


def test_so_is_the_sign_in_form(visitor):
    visitor.open("/")
    visitor.page.locator("[name=csrf]").evaluate("field => field.remove()")
    visitor.page.get_by_label("operator token").fill(visitor.tenure.operator_token)
    assert visitor.press("Sign in as the operator").status == 403

"""Signs a person up through Keycloak's own form, and prints the groups in their first token.

usage: register.py REALM_URL USERNAME
"""

import base64
import json
import sys
from html.parser import HTMLParser
from http.cookiejar import CookieJar, DefaultCookiePolicy
from urllib import request
from urllib.parse import parse_qs, urlencode, urlsplit

CLIENT = {"client_id": "portal", "redirect_uri": "http://127.0.0.1/signed-in"}
TIMEOUT_SECONDS = 120


class FormFinder(HTMLParser):
    action = None

    def handle_starttag(self, tag, attrs):
        if tag == "form" and self.action is None:
            self.action = dict(attrs)["action"]


class StopAtClient(request.HTTPRedirectHandler):
    """Nothing listens at the client's address: the redirect to it is the answer."""

    def http_error_302(self, req, response, code, message, headers):
        if headers["Location"].startswith(CLIENT["redirect_uri"]):
            return response
        return super().http_error_302(req, response, code, message, headers)


def first_token(realm_url, username):
    # Keycloak marks its cookies Secure on loopback, where browsers send them over HTTP too.
    cookies = CookieJar(DefaultCookiePolicy(secure_protocols=("http", "https")))
    browser = request.build_opener(
        request.ProxyHandler({}), request.HTTPCookieProcessor(cookies), StopAtClient
    )

    def visit(url, form=None):
        body = urlencode(form).encode() if form else None
        return browser.open(url, body, TIMEOUT_SECONDS)

    endpoints = f"{realm_url}/protocol/openid-connect"
    query = urlencode({**CLIENT, "response_type": "code", "scope": "openid", "prompt": "create"})
    page = FormFinder()
    page.feed(visit(f"{endpoints}/auth?{query}").read().decode())
    answers = {
        "username": username,
        "email": f"{username}@example.org",
        "firstName": username.title(),
        "lastName": "Example",
        "password": username,
        "password-confirm": username,
    }
    redirect = visit(page.action, answers).headers.get("Location", "")
    code = parse_qs(urlsplit(redirect).query).get("code")
    if not code:
        sys.exit(f"error: Keycloak did not register {username}; is the name taken?")
    grant = {**CLIENT, "grant_type": "authorization_code", "code": code[0]}
    return json.load(visit(f"{endpoints}/token", grant))["access_token"]


def groups_in(token):
    claims = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
    return claims.get("groups", [])


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    for group in groups_in(first_token(*sys.argv[1:])):
        print(f"  {group}")

"""Every route that both Tenure and Waldur's client have was called by an earlier test."""

import re
from pathlib import Path

import waldur_api_client

CALL = re.compile(r'"method": "(\w+)",\s+"url": f?"([^"]+)"')
PARAMETER = re.compile(r"\{\w+\}|(?<=/)[0-9a-f-]{32,36}(?=/)")


def route(method, path):
    return method.upper(), PARAMETER.sub("{}", path)


def routes_of_the_client():
    modules = (Path(waldur_api_client.__file__).parent / "api").glob("*/*.py")
    return {route(*call) for module in modules for call in CALL.findall(module.read_text())}


def routes_of_tenure(tenure):
    paths = tenure.call("GET", "/openapi.json")["paths"]
    routes = {route(method, path) for path, methods in paths.items() for method in methods}
    # Whatever answers GET answers HEAD.
    return routes | {("HEAD", path) for method, path in routes if method == "GET"}


def test_no_shared_route_is_left_out(tenure, answered):
    shared = routes_of_tenure(tenure) & routes_of_the_client()
    called = {route(*call) for call in answered}
    assert called, "this test judges the other test_waldur files, so run them with it"
    assert sorted(shared - called) == []
    # Proves that neither list of routes was misread.
    assert sorted(called - shared) == []

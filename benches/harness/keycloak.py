"""A realm of people, with no event listener, and bare calls on it."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

from .checks import expect
from .events import OFFERING, group_name
from .network import Request, Server

SECRET = secrets.token_hex(16)

# A username and a resource.
Pair = tuple[str, str]


def login(address: str, realm: str, form: str) -> Server:
    answer = Server(address).call("POST", f"/realms/{realm}/protocol/openid-connect/token", form)
    return Server(address, answer["access_token"])


def administrator(address: str) -> Server:
    form = "grant_type=password&client_id=admin-cli&username=admin&password=admin"
    return login(address, "master", form)


class Realm:
    def __init__(self, address: str, name: str, people: dict[str, str]) -> None:
        self.address, self.name, self.people = address, name, people
        self.path = f"/admin/realms/{name}"

    def client(self, address: str = "") -> Server:
        """With Tenure's rights. A token is good only at the address that it came from."""
        form = f"grant_type=client_credentials&client_id=tenure&client_secret={SECRET}"
        return login(address or self.address, self.name, form)

    def create_groups(self, resources: Iterable[str]) -> None:
        """Where Tenure would, and under the same names."""
        client = self.client()
        client.call("POST", f"{self.path}/groups", {"name": OFFERING})
        parent = client.call("GET", f"{self.path}/group-by-path/{OFFERING}")["id"]
        for resource in resources:
            group = {"name": group_name(resource)}
            client.call("POST", f"{self.path}/groups/{parent}/children", group)

    def groups(self) -> dict[str, str]:
        """The id of each resource's group."""
        client = self.client()
        return {
            group["name"].split("_")[1]: group["id"]
            for parent in client.call("GET", f"{self.path}/groups")
            for group in client.call("GET", f"{self.path}/groups/{parent['id']}/children?max=1000")
        }

    def paths(self, pairs: Iterable[Pair]) -> list[str]:
        groups = self.groups()
        return [
            f"{self.path}/users/{self.people[username]}/groups/{groups[resource]}"
            for username, resource in pairs
        ]

    def change(self, method: str, pairs: Iterable[Pair]) -> float:
        """Returns the seconds that the calls alone took."""
        return self.client().send(Request(method, path) for path in self.paths(pairs)).seconds

    def members(self) -> set[Pair]:
        client = self.client()
        query = f"briefRepresentation=true&max={len(self.people)}"
        return {
            (member["username"], resource)
            for resource, group in self.groups().items()
            for member in client.call("GET", f"{self.path}/groups/{group}/members?{query}")
        }

    def expect_members(self, pairs: Iterable[Pair]) -> None:
        found, wanted = self.members(), set(pairs)
        expect("members missing from Keycloak", sorted(wanted - found), [])
        expect("members left in Keycloak", sorted(found - wanted), [])

    def reset(self) -> None:
        """Leaves no groups, and no caches that the last measurement filled for the next."""
        client = self.client()
        for parent in client.call("GET", f"{self.path}/groups"):
            client.call("DELETE", f"{self.path}/groups/{parent['id']}")
        administrator(self.address).call("POST", f"{self.path}/clear-user-cache")

    def warm(self, calls: int) -> None:
        resources = [f"warm{number}" for number in range(3)]
        pairs = [(username, resource) for resource in resources for username in self.people]
        self.create_groups(resources)
        lookups = [
            Request("GET", f"{self.path}/users?exact=true&username={n}") for n in self.people
        ]
        for _ in range(0, calls, 2 * len(pairs) + len(lookups)):
            self.client().send(lookups)
            self.change("PUT", pairs)
            self.change("DELETE", pairs)


@contextmanager
def new_realm(people: int) -> Iterator[Realm]:
    address = urlsplit(os.environ["TEST_KEYCLOAK_URL"]).netloc
    name = f"bench-{secrets.token_hex(6)}"
    usernames = [f"person{number}" for number in range(people)]
    manager = {"enabled": True, "clientRoles": {"realm-management": ["manage-users"]}}
    # The site agent can log in only as a person.
    agent = {
        "username": "agent",
        "email": "agent@example.org",
        "firstName": "Site",
        "lastName": "Agent",
        "credentials": [{"type": "password", "value": SECRET}],
    }
    definition = {
        "realm": name,
        "enabled": True,
        "accessTokenLifespan": 1800,
        "eventsListeners": [],
        "clients": [{"clientId": "tenure", "secret": SECRET, "serviceAccountsEnabled": True}],
        "users": [
            {"username": "service-account-tenure", "serviceAccountClientId": "tenure", **manager},
            {**agent, **manager},
            *({"username": username, "enabled": True} for username in usernames),
        ],
    }
    administrator(address).call("POST", "/admin/realms", definition)
    try:
        query = f"briefRepresentation=true&max={people + 2}"
        users = administrator(address).call("GET", f"/admin/realms/{name}/users?{query}")
        ids = {user["username"]: user["id"] for user in users}
        yield Realm(address, name, {username: ids[username] for username in usernames})
    finally:
        administrator(address).call("DELETE", f"/admin/realms/{name}")

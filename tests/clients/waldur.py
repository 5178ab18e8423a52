"""Waldur's generated client, pointed at a Tenure that knows a small marketplace."""

import importlib
from uuid import uuid4

from harness import event
from waldur_api_client import AuthenticatedClient
from waldur_api_client.models import OfferingKeycloakMembershipRequest

# sync_all asks for pages of 100.
MORE_THAN_A_PAGE = 103
SSH_KEY = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA ci"


class Collection:
    """Calls the client's module `<name>_<operation>`."""

    def __init__(self, client, name):
        self.client, self.name = client, name

    def _module(self, operation):
        return importlib.import_module(f"waldur_api_client.api.{self.name}.{self.name}_{operation}")

    def __call__(self, operation, *path, **options):
        return self._module(operation).sync_detailed(*path, client=self.client, **options).parsed

    def all(self, operation="list", **filters):
        return self._module(operation).sync_all(client=self.client, **filters)

    def matching(self, **filters):
        """The ids that pass the filters, once the HEAD count has been seen to agree."""
        found = [row.uuid for row in self.all(**filters)]
        assert self("count", **filters) == len(found) == len(set(found))
        return set(found)


class Site:
    """One offering with two roles, and one resource of it in a customer's project."""

    def __init__(self, tenure, realm, answered):
        def note(response):
            if response.is_success:
                answered.add((response.request.method, response.request.url.path))

        self.tenure, self.realm = tenure, realm
        self.client = AuthenticatedClient(
            tenure.url,
            tenure.operator_token,
            timeout=60,
            httpx_args={"event_hooks": {"response": [note]}, "trust_env": False},
        )
        self.groups = self.collection("offering_keycloak_groups")
        self.memberships = self.collection("offering_keycloak_memberships")
        self.robots = self.collection("marketplace_robot_accounts")

        self.provider, self.customer, self.project = uuid4(), uuid4(), uuid4()
        self.offering, self.resource = uuid4(), uuid4()
        self.member_role, self.viewer_role = uuid4(), uuid4()
        self.users = {"mira": uuid4(), "ann": uuid4()}
        # Tests share the realm, so each has its own subtree.
        self.slug = f"hpc-{self.offering.hex[:8]}"
        tenure.post_events(*self._catalog())

    def _catalog(self):
        offering = {
            "id": str(self.offering),
            "name": "HPC",
            "slug": self.slug,
            "organization": {"id": str(self.provider), "name": "Computing Centre"},
            "roles": [
                {"id": str(self.member_role), "name": "Member"},
                {"id": str(self.viewer_role), "name": "Viewer"},
            ],
        }
        customer = {"id": str(self.customer), "name": "Polar Institute", "abbreviation": "PI"}
        project = {"id": str(self.project), "name": "Glacier", "organization": customer}
        resource = {
            "id": str(self.resource),
            "name": "Ice",
            "project": project,
            "offering": str(self.offering),
        }
        yield event("offering.created", offering=offering)
        yield event("resource.created", resource=resource)
        for name, uuid in self.users.items():
            profile = {"username": name, "first_name": name.title(), "last_name": "Example"}
            user = {"id": str(uuid), "email": f"{name}@example.org", **profile}
            yield event("user.created", user=user)

    def collection(self, name):
        return Collection(self.client, name)

    def url(self, collection, uuid):
        return f"{self.tenure.url}/api/{collection}/{uuid.hex}/"

    @property
    def resource_url(self):
        return self.url("marketplace-resources", self.resource)

    def role_url(self, role):
        return self.url("marketplace-offering-user-roles", role)

    def user_url(self, username):
        return self.url("users", self.users[username])

    def grant(self, username, role=None, **level):
        """Returns the membership as it is once Keycloak has been asked."""
        body = OfferingKeycloakMembershipRequest(
            username=username,
            email=f"{username}@example.org",
            offering=self.url("marketplace-provider-offerings", self.offering),
            role=self.role_url(role or self.member_role),
            **level,
        )
        created = self.memberships("create", body=body)
        self.tenure.settle()
        return self.memberships("retrieve", created.uuid)

    def in_keycloak(self):
        """The offering's groups by name, each with its members, once Tenure has no work left."""
        self.tenure.settle()
        parent = self.realm.call("GET", f"/group-by-path/{self.slug}")
        return {
            group["name"]: sorted(
                user["username"]
                for user in self.realm.call("GET", f"/groups/{group['id']}/members?max=1000")
            )
            for group in self.realm.call("GET", f"/groups/{parent['id']}/children?max=1000")
        }

    def make_by_hand(self, name, members=()):
        """Makes a group in the offering's subtree behind Tenure's back, and returns its id."""
        made = self.realm.request("POST", "/groups", json={"name": self.slug})
        assert made.status_code in (201, 409), made.text
        parent = self.realm.call("GET", f"/group-by-path/{self.slug}")
        group = self.realm.call("POST", f"/groups/{parent['id']}/children", {"name": name})["id"]
        for username in members:
            self.realm.call("PUT", f"/users/{self.realm.user_id(username)}/groups/{group}")
        return group

"""A stand-in for the routes of Waldur 8.0 or 8.1 that a pull reads, on loopback.

Its fields come from Waldur's generated clients, which test_fake_waldur.py holds it to.
Rows are plain dictionaries, which a test may change between pulls.
"""

import json
import secrets
import threading
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlencode, urlsplit
from uuid import uuid4

VERSIONS = ["8.0", "8.1"]
LARGEST_PAGE = 300
CREATED = "2026-03-02T10:01:04.120331Z"

USERS = "users"
CUSTOMERS = "customers"
PROJECTS = "projects"
OFFERINGS = "marketplace-provider-offerings"
RESOURCES = "marketplace-provider-resources"
PERMISSIONS = "user-permissions"
RESOURCE_USERS = "marketplace-resource-users"
MEMBERSHIPS = "offering-keycloak-memberships"
RESOURCE_PROJECTS = "marketplace-provider-resource-projects"
PROJECT_ACCOUNTS = "marketplace-project-service-accounts"
CUSTOMER_ACCOUNTS = "marketplace-customer-service-accounts"

IN_BOTH = [USERS, CUSTOMERS, PROJECTS, OFFERINGS, RESOURCES, PERMISSIONS]
IN_BOTH += [PROJECT_ACCOUNTS, CUSTOMER_ACCOUNTS]
COLLECTIONS = {"8.0": [*IN_BOTH, RESOURCE_USERS, MEMBERSHIPS], "8.1": [*IN_BOTH, RESOURCE_PROJECTS]}

# Each list's query parameters, with the field that they match. Waldur ignores unknown ones.
FILTERS = {
    RESOURCES: {"offering_uuid": "offering_uuid"},
    PERMISSIONS: {"user": "user_uuid", "username": "user_username"},
    RESOURCE_USERS: {"user_uuid": "user_uuid", "resource_uuid": "resource_uuid"},
    MEMBERSHIPS: {"username": "username", "offering_uuid": "group_offering_uuid"},
    RESOURCE_PROJECTS: {"resource_uuid": "resource_uuid"},
}
PERMISSION_FIELDS_SINCE_8_1 = {"uuid", "user_username", "user_email", "is_active", "resource_uuid"}


@dataclass
class Request:
    path: str
    query: list
    authorization: str | None

    def get(self, name, default=None):
        return dict(self.query).get(name, default)

    def is_for(self, route):
        return self.path == f"/api/{route}/"


@dataclass
class Answer:
    status: int
    body: object = None
    headers: dict = field(default_factory=dict)


class Loopback:
    """Gives each GET to `answer`, and keeps it in `requests`. A body that is text is HTML."""

    def __init__(self, answer):
        self.requests = requests = []

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                url = urlsplit(self.path)
                request = Request(url.path, parse_qsl(url.query), self.headers["Authorization"])
                requests.append(request)
                given = answer(request)
                is_html = isinstance(given.body, str)
                body = (given.body if is_html else json.dumps(given.body)).encode()
                self.send_response(given.status)
                self.send_header("Content-Type", "text/html" if is_html else "application/json")
                self.send_header("Content-Length", str(len(body)))
                for name, value in given.headers.items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        class Server(ThreadingHTTPServer):
            request_queue_size = 128

        self.server = Server(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server.server_port}"

    def __enter__(self):
        threading.Thread(target=self.server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.server.shutdown()
        self.server.server_close()


def named(prefix, row):
    return {f"{prefix}_uuid": row["uuid"], f"{prefix}_name": row["name"]}


class FakeWaldur(Loopback):
    """`tamper(request, answer)`, if a test sets it, gives what is sent in place of the answer."""

    def __init__(self, version):
        super().__init__(lambda request: self.tamper(request, self._answer(request)))
        self.version = version
        self.tamper = lambda request, answer: answer
        self.token = secrets.token_hex(20)
        self.rows = {name: [] for name in COLLECTIONS[version]}
        self.role_ids = {}
        # Waldur shows people their own token.
        self.me = self.user("reader", is_support=True, token=self.token)

    def _answer(self, request):
        if request.authorization != f"Token {self.token}":
            return Answer(401, {"detail": "Invalid token."})
        match request.path.split("/"):
            case ["", "api", "users", "me", ""]:
                return Answer(200, self.me)
            case ["", "api", name, ""] if name in self.rows:
                return self._page(name, request)
            case ["", "api", name, uuid, ""] if name in self.rows:
                for row in self._visible(name, request):
                    if row.get("uuid") == uuid.replace("-", ""):
                        return Answer(200, row)
                return Answer(404, {"detail": "Not found."})
        return Answer(404, "<h1>Not Found</h1>")

    def _visible(self, name, request):
        rows = self.rows[name]
        if not (self.me["is_staff"] or self.me["is_support"]):
            rows = [row for row in rows if self.me["uuid"] in (row["uuid"], row.get("user_uuid"))]
        if name == PROJECTS and request.get("include_terminated") != "true":
            rows = [row for row in rows if not row["is_removed"]]
        if name == PROJECT_ACCOUNTS:
            rows = [row for row in rows if row["state"] != "Closed"]
        if name == PERMISSIONS and (
            self.version == "8.0" or request.get("show_inactive") != "true"
        ):
            rows = [row for row in rows if row["is_active"]]
        for parameter, key in FILTERS.get(name, {}).items():
            if wanted := [value for given, value in request.query if given == parameter]:
                if key.endswith("uuid"):
                    wanted = [value.replace("-", "") for value in wanted]
                rows = [row for row in rows if row[key] in wanted]
        if name == PERMISSIONS and self.version == "8.0":
            rows = [
                {key: row[key] for key in row if key not in PERMISSION_FIELDS_SINCE_8_1}
                for row in rows
            ]
        return rows

    def _page(self, name, request):
        rows = self._visible(name, request)
        page = int(request.get("page", 1))
        size = min(int(request.get("page_size", 10)), LARGEST_PAGE)
        if page > 1 and (page - 1) * size >= len(rows):
            return Answer(404, {"detail": "Invalid page."})
        headers = {"X-Result-Count": len(rows)}
        if page * size < len(rows):
            query = urlencode({**dict(request.query), "page": page + 1})
            headers["Link"] = f'<{self.url}{request.path}?{query}>; rel="next"'
        return Answer(200, rows[(page - 1) * size : page * size], headers)

    def _link(self, collection, uuid):
        return f"{self.url}/api/{collection}/{uuid}/"

    def _add(self, collection, fields):
        row = {"uuid": uuid4().hex, **fields}
        if collection not in (PERMISSIONS, RESOURCE_USERS, RESOURCE_PROJECTS):
            row["url"] = self._link(collection, row["uuid"])
        self.rows[collection].append(row)
        return row

    def _role_id(self, name):
        return self.role_ids.setdefault(name, uuid4().hex)

    def remove(self, *gone):
        for rows in self.rows.values():
            rows[:] = [row for row in rows if row not in gone]

    def user(self, username, **fields):
        profile = {
            "username": username,
            "slug": username,
            "email": f"{username}@example.org",
            "first_name": username.title(),
            "last_name": "Example",
            "full_name": f"{username.title()} Example",
            "is_active": True,
            "is_staff": False,
            "is_support": False,
        }
        return self._add(USERS, profile | fields)

    def customer(self, name, **fields):
        defaults = {"slug": name.lower(), "abbreviation": "", "max_service_accounts": None}
        return self._add(CUSTOMERS, {"name": name, **defaults, **fields})

    def project(self, name, customer, **fields):
        defaults = {"slug": name.lower(), "is_removed": False, "max_service_accounts": None}
        parent = {"customer": customer["url"], **named("customer", customer)}
        return self._add(PROJECTS, {"name": name, **defaults, **parent, **fields})

    def offering(self, name, provider, roles=("Member", "Viewer"), **keycloak_options):
        """8.1 has neither the roles nor the options."""
        fields = {"name": name, "slug": name.lower(), "state": "Active", "plugin_options": {}}
        if self.version == "8.0":
            fields["plugin_options"] = {"keycloak_enabled": True, **keycloak_options}
            fields["roles"] = [{"uuid": self._role_id(role), "name": role} for role in roles]
        return self._add(OFFERINGS, fields | named("customer", provider))

    def resource(self, name, project, offering):
        fields = {
            "name": name,
            "slug": name.lower(),
            "state": "OK",
            "customer_uuid": project["customer_uuid"],
            "customer_name": project["customer_name"],
            "offering_slug": offering["slug"],
            "provider_uuid": offering["customer_uuid"],
            # This is the id of what the provider made, and not of this row.
            "resource_uuid": uuid4().hex,
        }
        return self._add(
            RESOURCES, fields | named("project", project) | named("offering", offering)
        )

    def role(self, user, role, scope_type, scope, **fields):
        permission = {
            "user_uuid": user["uuid"],
            "user_name": user["full_name"],
            "user_slug": user["slug"],
            "user_username": user["username"],
            "user_email": user["email"],
            "created": CREATED,
            "expiration_time": None,
            "is_active": True,
            "role_name": role,
            "role_uuid": self._role_id(role),
            "scope_type": scope_type,
            "resource_uuid": None,
        }
        return self._add(PERMISSIONS, permission | named("scope", scope) | fields)

    def resource_project(self, resource, backend_id):
        fields = {
            "name": "Part",
            "backend_id": backend_id,
            "resource": resource["uuid"],
            "state": "OK",
            "error_message": "",
            "current_usages": {},
            "created": CREATED,
            "modified": CREATED,
            "is_removed": False,
            "removed_date": None,
            "removed_by": None,
            "removed_by_username": None,
            "created_by_username": None,
            "termination_metadata": None,
        }
        return self._add(RESOURCE_PROJECTS, fields | named("resource", resource))

    def member(self, user, resource, role="Member", scope_id=""):
        """Gives access as this version does, and returns the rows that say so."""
        if self.version == "8.0":
            rows = [self._keycloak_membership(user, resource, role, scope_id)]
            return rows if scope_id else [*rows, self._resource_user(user, resource, role)]
        if scope_id:
            scope = "resource_project", self.resource_project(resource, scope_id)
        else:
            scope = "resource", resource
        return [self.role(user, role, *scope, resource_uuid=resource["uuid"])]

    def _resource_user(self, user, resource, role):
        fields = {
            "resource": resource["url"],
            "role": self._link("marketplace-offering-user-roles", self._role_id(role)),
            "role_uuid": self._role_id(role),
            "role_name": role,
            "user": user["url"],
            "user_uuid": user["uuid"],
            "user_username": user["username"],
            "user_full_name": user["full_name"],
        }
        return self._add(RESOURCE_USERS, fields | named("resource", resource))

    def _keycloak_membership(self, user, resource, role, scope_id):
        fields = {
            **{key: user[key] for key in ("username", "email", "first_name", "last_name")},
            "user": user["url"],
            "group": self._link("offering-keycloak-groups", uuid4().hex),
            "group_name": f"{resource['offering_uuid']}_{scope_id or resource['uuid']}_{role}",
            "group_role_name": role,
            "group_offering_uuid": resource["offering_uuid"],
            "group_offering_name": resource["offering_name"],
            "group_scope_id": scope_id,
            "group_role_scope_type": "",
            "group_role_scope_type_label": "",
            "state": "active",
            "created": CREATED,
            "modified": CREATED,
            "last_checked": CREATED,
            "error_message": "",
            "error_traceback": "",
        }
        return self._add(MEMBERSHIPS, fields | named("group_resource", resource))

    def account(self, username, project=None, customer=None):
        fields = {
            "username": username,
            "state": "OK",
            "created": CREATED,
            "modified": CREATED,
            "error_message": "",
            "token": None,
            "expires_at": None,
        }
        if customer:
            scope = {"customer": customer["uuid"], **named("customer", customer)}
            return self._add(CUSTOMER_ACCOUNTS, fields | scope)
        scope = {
            "project": project["uuid"],
            "customer_uuid": project["customer_uuid"],
            "customer_name": project["customer_name"],
            "customer_abbreviation": "",
        }
        return self._add(PROJECT_ACCOUNTS, fields | scope | named("project", project))


class Marketplace(FakeWaldur):
    """A Waldur with something in every list."""

    def __init__(self, version):
        super().__init__(version)
        self.centre = self.customer("Centre")
        self.polar = self.customer("Polar", abbreviation="PI", max_service_accounts=7)
        self.glacier = self.project("Glacier", self.polar, max_service_accounts=3)
        self.tundra = self.project("Tundra", self.polar)
        self.hpc = self.offering("HPC", self.centre, keycloak_base_group="platform")
        self.cloud = self.offering("Cloud", self.centre)
        self.ice = self.resource("Ice", self.glacier, self.hpc)
        self.moss = self.resource("Moss", self.tundra, self.cloud)

        self.mira, self.ann, self.tomas = map(self.user, ["mira", "ann", "tomas"])
        self.olga = self.user("olga", is_staff=True)
        self.role(self.olga, "CUSTOMER.OWNER", "customer", self.polar)
        self.role(self.olga, "OFFERING.MANAGER", "offering", self.hpc)
        self.miras_role = self.role(self.mira, "PROJECT.ADMIN", "project", self.glacier)
        self.role(self.ann, "PROJECT.MEMBER", "project", self.glacier)
        self.role(self.tomas, "PROJECT.MEMBER", "project", self.tundra)
        self.miras_access = self.member(self.mira, self.ice)
        self.anns_access = self.member(self.ann, self.ice, "Viewer", scope_id="ns-1")
        self.member(self.tomas, self.moss)
        self.backup = self.account("backup", project=self.glacier)
        self.billing = self.account("billing", customer=self.polar)

    def crowd(self, count):
        """Adds members of Ice, and returns each one's rows."""
        people = []
        for number in range(count):
            user = self.user(f"person{number}")
            role = self.role(user, "PROJECT.MEMBER", "project", self.glacier)
            people.append([user, role, *self.member(user, self.ice)])
        return people

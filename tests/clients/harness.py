"""A real Tenure on loopback, and a Keycloak realm for it. Needs only `requests`.

with Realm(users=["mira"]) as realm, Tenure({"keycloak.default": realm.connection}) as tenure:
    tenure.post_events(event("user.deactivated", user="u1"))
"""

import json
import os
import secrets
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import requests

ROOT = Path(__file__).resolve().parents[2]
TIMEOUT_SECONDS = 60


def required(variable):
    value = os.environ.get(variable)
    if not value:
        raise RuntimeError(f"{variable} is not set; run scripts/test --all")
    return value


def free_port():
    """The port is below the range that the kernel gives to outgoing connections."""
    for _ in range(200):
        port = 20000 + secrets.randbelow(12000)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port
    raise RuntimeError("found no free port between 20000 and 32000")


def wait_until(what, probe):
    """Returns the first true answer of `probe`."""
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not (answer := probe()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {TIMEOUT_SECONDS} s for {what}")
        time.sleep(0.05)
    return answer


def http(method, url, token=None, **options):
    with requests.Session() as session:
        session.trust_env = False
        if token:
            session.headers["Authorization"] = f"Bearer {token}"
        return session.request(method, url, timeout=TIMEOUT_SECONDS, **options)


def body_of(response):
    """The JSON of a successful answer, or None if it is empty."""
    request = response.request
    assert response.ok, f"{request.method} {request.url}: {response.status_code} {response.text}"
    return response.json() if response.content else None


def environment():
    """Without settings meant for a real installation, which would override a test's own."""
    return {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("TENURE_", "NATS_", "REGISTRY_"))
        and not name.lower().endswith("_proxy")
    }


def event(type, **data):
    return {"type": type, "data": data}


class Server:
    """A child process that is ready once `ready_url` answers. Its output goes to `log`."""

    def __init__(self, command, log, ready_url):
        self.log = log
        with log.open("ab") as output:
            self.process = subprocess.Popen(
                command,
                cwd=log.parent,
                env=environment(),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
        try:
            wait_until(ready_url, lambda: self._answers(ready_url))
        except BaseException:
            self.stop()
            raise

    def _answers(self, url):
        assert self.process.poll() is None, f"it has stopped:\n{self.log.read_text()}"
        try:
            return http("GET", url).status_code < 500
        except requests.ConnectionError:
            return False

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(TIMEOUT_SECONDS)
        finally:
            self.process.kill()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class Tenure:
    """`tables` maps a table's name, such as "keycloak.default", to keys laid over the defaults.

    `url` is known before the start. `tables` may be changed between `stop` and `start`.
    """

    def __init__(self, tables=None):
        self.folder = Path(tempfile.mkdtemp(prefix="tenure-clients."))
        self.address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{self.address}"
        self.operator_token = secrets.token_hex(20)
        self.server = None
        self.tables = {
            "nats": {"enabled": False},
            "http": {
                "listen": self.address,
                "public_url": self.url,
                "operator_token": self.operator_token,
            },
            "backend": {"mock": True},
            # A checkpoint would move the log's head under tests that expect it to stay.
            "checkpoints": {"every_seconds": 10**8},
        }
        for name, keys in (tables or {}).items():
            self.tables.setdefault(name, {}).update(keys)

    def write_config(self):
        lines = []
        for name, keys in self.tables.items():
            lines += [f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items())]
        (self.folder / "tenure.toml").write_text("\n".join(lines) + "\n")

    def start(self):
        self.write_config()
        self.server = Server(self._command("run"), self.folder / "tenure.log", f"{self.url}/readyz")

    def stop(self):
        if self.server:
            self.server.stop()
            self.server = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        # pytest shows this beside a failure.
        print((self.folder / "tenure.log").read_text())
        shutil.rmtree(self.folder)

    def _command(self, *arguments):
        executable = Path(required("TEST_EXECUTABLE")).resolve()
        return [executable, "--config", self.folder / "tenure.toml", *arguments]

    def attempt(self, *arguments):
        return subprocess.run(
            self._command(*arguments),
            cwd=self.folder,
            env=environment(),
            capture_output=True,
            text=True,
            timeout=TIMEOUT_SECONDS,
        )

    def cli(self, *arguments):
        """The output of a command that has to succeed."""
        done = self.attempt(*arguments)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def request(self, method, path, token=None, **options):
        """As the operator, unless `token` is given."""
        return http(method, self.url + path, token or self.operator_token, **options)

    def call(self, method, path, body=None, token=None):
        return body_of(self.request(method, path, token, json=body))

    def status(self):
        return self.call("GET", "/api/v1/status")

    def post_events(self, *events, rejected=0):
        """Returns once they are committed, and fails unless `rejected` of them were rejected."""
        before = self.status()["rejected"]
        answer = self.request("POST", "/api/v1/events", json=events)
        assert answer.ok or rejected, answer.text
        assert self.status()["rejected"] - before == rejected, answer.text

    def settle(self):
        wait_until("Tenure's queue to empty", lambda: self.status()["queued"] == 0)


class Realm:
    """A realm on the shared Keycloak. Each user's password is their name."""

    def __init__(self, users=(), clients=()):
        self.server_url = required("TEST_KEYCLOAK_URL")
        self.name = f"clients-{secrets.token_hex(6)}"
        self.issuer = f"{self.server_url}/realms/{self.name}"
        self.users, self.clients = users, clients
        self.connection = {
            "url": self.server_url,
            "realm": self.name,
            "client_id": "tenure",
            "client_secret": secrets.token_hex(20),
        }
        self._token, self._token_ends = None, 0

    def __enter__(self):
        client = {
            "clientId": "tenure",
            "secret": self.connection["client_secret"],
            "serviceAccountsEnabled": True,
        }
        worker = {
            "username": "service-account-tenure",
            "enabled": True,
            "serviceAccountClientId": "tenure",
            "clientRoles": {"realm-management": ["manage-users"]},
        }
        realm = {
            "realm": self.name,
            "enabled": True,
            "clients": [client, *self.clients],
            "users": [worker, *map(self.person, self.users)],
        }
        body_of(http("POST", f"{self.server_url}/admin/realms", self._admin_token(), json=realm))
        # A token from before the realm was made may lack the rights in it.
        self._token_ends = 0
        return self

    def __exit__(self, *_):
        self.call("DELETE", "")

    @staticmethod
    def person(username):
        return {
            "username": username,
            "email": f"{username}@example.org",
            "emailVerified": True,
            "firstName": username.title(),
            "lastName": "Example",
            "enabled": True,
            "credentials": [{"type": "password", "value": username}],
        }

    def _admin_token(self):
        if time.monotonic() >= self._token_ends:
            url = f"{self.server_url}/realms/master/protocol/openid-connect/token"
            login = {"client_id": "admin-cli", "username": "admin", "password": "admin"}
            asked = time.monotonic()
            answer = body_of(http("POST", url, data={"grant_type": "password", **login}))
            self._token, self._token_ends = answer["access_token"], asked + answer["expires_in"] / 2
        return self._token

    def request(self, method, path, **options):
        """Calls the admin API. `path` starts after the realm's name."""
        url = f"{self.server_url}/admin/realms/{self.name}{path}"
        return http(method, url, self._admin_token(), **options)

    def call(self, method, path, body=None):
        return body_of(self.request(method, path, json=body))

    def user_id(self, username):
        [user] = self.call("GET", f"/users?exact=true&username={username}")
        return user["id"]

    def groups_of(self, username):
        groups = self.call("GET", f"/users/{self.user_id(username)}/groups")
        return sorted(group["path"] for group in groups)

"""skopeo and a real docker-registry that trusts Tenure's tokens."""

import json
import subprocess
import tempfile
from pathlib import Path

import pytest
from accounts import Account, create_project, delete_project
from harness import TIMEOUT_SECONDS, Server, Tenure, environment, free_port
from image import write_image

SERVICE = "registry.example.org"
CONFIG = """\
version: 0.1
storage:
  filesystem:
    rootdirectory: {folder}/storage
http:
  addr: {host}
auth:
  token:
    realm: {public_url}/registry/token
    issuer: {public_url}
    service: {service}
    rootcertbundle: {folder}/tenure.crt
"""


class Refused(Exception):
    """What skopeo said when it failed."""


class Skopeo:
    """Logged in with nothing but the account's managed .dockerconfigjson."""

    def __init__(self, account, folder):
        self.host = account.tenure.tables["registry"]["host"]
        self.folder = Path(tempfile.mkdtemp(dir=folder))
        self.digest = write_image(self.folder / "image")
        (self.folder / "auth.json").write_text(account.managed_secret(".dockerconfigjson"))

    def _copy(self, *arguments):
        done = subprocess.run(
            ["skopeo", "--insecure-policy", "copy", "--authfile=auth.json", *arguments],
            cwd=self.folder,
            env=environment(),
            capture_output=True,
            text=True,
            timeout=TIMEOUT_SECONDS,
        )
        if done.returncode != 0:
            raise Refused(done.stderr)

    def push(self, name):
        self._copy("--dest-tls-verify=false", "oci:image", f"docker://{self.host}/{name}")
        return self.digest

    def pull(self, name):
        target = Path(tempfile.mkdtemp(dir=self.folder))
        self._copy("--src-tls-verify=false", f"docker://{self.host}/{name}", f"oci:{target}")
        return json.loads((target / "index.json").read_text())["manifests"][0]["digest"]


@pytest.fixture
def tenure(tmp_path):
    host = f"127.0.0.1:{free_port()}"
    with Tenure({"registry": {"host": host, "service": SERVICE}}) as tenure:
        (tmp_path / "tenure.crt").write_text(tenure.cli("keys", "certificate"))
        config = tmp_path / "registry.yml"
        config.write_text(
            CONFIG.format(folder=tmp_path, host=host, public_url=tenure.url, service=SERVICE)
        )
        create_project(tenure, "glacier")
        command = ["docker-registry", "serve", config]
        with Server(command, tmp_path / "registry.log", f"http://{host}/v2/"):
            yield tenure


@pytest.fixture
def editor(tenure, tmp_path):
    return Skopeo(Account(tenure, "glacier", "builder", "editors"), tmp_path)


def test_an_editor_pushes_and_a_viewer_only_pulls(tenure, editor, tmp_path):
    viewer = Skopeo(Account(tenure, "glacier", "runner", "viewers"), tmp_path)
    pushed = editor.push("glacier/app:1")
    assert editor.pull("glacier/app:1") == viewer.pull("glacier/app:1") == pushed
    with pytest.raises(Refused, match="denied"):
        viewer.push("glacier/app:2")


def test_another_project_pulls_only_with_a_binding(tenure, editor, tmp_path):
    pushed = editor.push("glacier/app:1")
    create_project(tenure, "tundra")
    outsider = Skopeo(Account(tenure, "tundra", "builder", "editors"), tmp_path)
    with pytest.raises(Refused, match="denied"):
        outsider.pull("glacier/app:1")

    binding = {"subject": "system:serviceaccounts:tundra", "role": "view"}
    tenure.call("POST", "/api/v1/projects/glacier/bindings", binding)
    assert outsider.pull("glacier/app:1") == pushed


def test_the_credential_dies_with_its_project(tenure, editor):
    editor.push("glacier/app:1")
    delete_project(tenure, "glacier")
    for attempt in (editor.pull, editor.push):
        with pytest.raises(Refused, match="invalid username/password"):
            attempt("glacier/app:1")

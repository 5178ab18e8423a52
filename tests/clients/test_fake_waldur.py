"""The fake Waldur's answers are ones that Waldur's generated client of that version reads."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from fake_waldur import VERSIONS, Marketplace
from harness import environment, required


@pytest.mark.parametrize("version", VERSIONS)
def test_the_client_reads_every_answer_and_knows_every_field(version):
    variables = environment()
    if version == "8.1":
        variables["PYTHONPATH"] = required("TEST_WALDUR_CLIENT_8_1")
    with Marketplace(version) as waldur:
        waldur.crowd(101)
        waldur.tomas["is_active"] = False
        waldur.tundra["is_removed"] = True
        waldur.moss["state"] = "Terminated"
        waldur.billing["state"] = "Closed"
        waldur.miras_role["expiration_time"] = "2099-01-01T00:00:00Z"
        waldur.miras_role["is_active"] = version == "8.0"
        program = Path(__file__).with_name("read_waldur.py")
        done = subprocess.run(
            [sys.executable, program, waldur.url, waldur.token, *waldur.rows],
            env=variables,
            capture_output=True,
            text=True,
            timeout=180,
        )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    assert found["version"].startswith(f"{version}.")
    assert found["counts"] == {name: len(rows) for name, rows in waldur.rows.items()}
    assert all(found["counts"].values())

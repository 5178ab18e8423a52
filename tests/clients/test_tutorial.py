"""Runs the shell blocks of docs/tutorial.md, in order and in one bash, as a reader would.

A `text` block is the output of the `sh` block before it. A `sh` block without one prints nothing.
"""

import contextlib
import json
import os
import re
import shlex
import signal
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest
from harness import ROOT, TIMEOUT_SECONDS, Realm, environment, free_port, required

PAGE = ROOT / "docs/tutorial.md"
END_OF_BLOCK = "--- end of block ---"

# What differs from one run to the next, or from one Keycloak to another.
VARYING = {
    r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d": "TIME",
    r"after [\d.]+ m?s": "after DURATION",
    r"(#|position )\d+": r"\1POSITION",
    r"\d+ entries": "COUNT entries",
    r"; version .*(?=; Tenure supports)": "; VERSION",
    r"cli(:\S+)?(?=[ ,])": "ACTOR",
    r"127\.0\.0\.1:\d+": "ADDRESS",
    r" +": " ",
}


@dataclass
class Step:
    commands: str
    shown: str = ""
    printed: str = ""


def steps_of(page):
    steps = []
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```$", page, re.MULTILINE | re.DOTALL):
        assert language in ("sh", "text"), f"a block in {language!r} would not be tested"
        if language == "sh":
            steps.append(Step(text))
        else:
            steps[-1].shown += text
    return steps


def settings_of(step):
    return dict(line.split("=", 1) for line in step.commands.splitlines())


def run(steps, folder, tools):
    """Fills in what each step printed. The first command that fails ends the run."""
    script = "set -euo pipefail\n"
    script += "".join(f"{step.commands}echo '{END_OF_BLOCK}'\n" for step in steps)
    with subprocess.Popen(
        ["bash", "-c", script],
        cwd=folder,
        env={**environment(), "PATH": f"{tools}{os.pathsep}{os.environ['PATH']}"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as shell:
        try:
            output, _ = shell.communicate(timeout=3 * TIMEOUT_SECONDS)
        finally:
            # After a failure the worker is still running, in the shell's own process group.
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)

    *finished, rest = output.split(f"{END_OF_BLOCK}\n")
    assert len(finished) == len(steps), f"this failed:\n{steps[len(finished)].commands}\n{rest}"
    for step, printed in zip(steps, finished, strict=True):
        step.printed = printed


@pytest.fixture(scope="module")
def steps(tmp_path_factory):
    """The page's steps after a run, with the page's own settings put back in what they printed."""
    folder, tools = tmp_path_factory.mktemp("tutorial"), tmp_path_factory.mktemp("tools")
    (tools / "tenure").symlink_to(Path(required("TEST_EXECUTABLE")).resolve())
    # It is not entered, because the page makes the realm.
    realm = Realm()
    ours = {
        "KEYCLOAK": realm.server_url,
        "ADMIN_USER": "admin",
        "ADMIN_PASSWORD": "admin",
        "REALM": realm.name,
        "PORT": str(free_port()),
    }
    settings, *steps = steps_of(PAGE.read_text())
    theirs = settings_of(settings)
    assert theirs.keys() == ours.keys()
    assignments = "".join(f"{name}={shlex.quote(value)}\n" for name, value in ours.items())

    try:
        run([Step(assignments), *steps], folder, tools)
    finally:
        was_left = realm.request("DELETE", "").status_code != 404
        # pytest shows this beside a failure.
        print(*(log.read_text() for log in folder.glob("*.log")))
    assert not was_left, "the page does not delete its realm"

    for step in steps:
        step.printed = step.printed.replace(realm.name, theirs["REALM"])
    return steps


def without_what_varies(output):
    for pattern, replacement in VARYING.items():
        output = re.sub(pattern, replacement, output)
    return [line.rstrip() for line in output.splitlines()]


def test_the_token_gains_the_group_and_then_loses_it(steps):
    tokens = [json.loads(step.printed) for step in steps if step.commands.endswith("show_token\n")]
    assert [token["groups"] for token in tokens] == [None, ["/hpc/hpc_ice_Member"], None]
    assert {token["preferred_username"] for token in tokens} == {"mira"}


def test_each_command_prints_what_the_page_shows(steps):
    for step in steps:
        assert without_what_varies(step.printed) == without_what_varies(step.shown), step.commands

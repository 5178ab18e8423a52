"""What an auditor keeps, and the scripts in tests/ that check it without Tenure."""

import json
import runpy
import shutil
import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace

from harness import ROOT, TIMEOUT_SECONDS, Tenure, event

checker = SimpleNamespace(**runpy.run_path(ROOT / "tests/check_checkpoint.py"))


def run_script(name, *arguments):
    """Isolated, and without the environment's packages."""
    command = [sys.executable, "-I", "-S", ROOT / "tests" / name, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_SECONDS)


@contextmanager
def without_worker(tables=None):
    """Its log grows only by the test's own commands."""
    tenure = Tenure(tables)
    tenure.write_config()
    try:
        yield tenure
    finally:
        tenure.stop()
        shutil.rmtree(tenure.folder)


def save(tenure, name, *command):
    """Returns the file that has the command's output."""
    path = tenure.folder / name
    path.write_text(tenure.cli(*command))
    return path


def ingest(tenure, *events):
    path = tenure.folder / "events.json"
    path.write_text(json.dumps(events))
    assert f"{len(events)} accepted" in tenure.cli("ingest", path)


def newcomers(*names):
    return [event("user.created", user={"id": f"u-{name}", "username": name}) for name in names]


def size_of(note):
    return int(note.split("\n")[1])

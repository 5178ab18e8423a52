"""A real litewitness cosigns Tenure's checkpoints, and refuses those of a fork."""

import html
import json
import re
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from auditing import ingest, newcomers, run_script, save, size_of, without_worker
from go_clients import go_client
from harness import TIMEOUT_SECONDS, Server, free_port, http, wait_until

NAME = "witness.example.org"


class Witness:
    def __init__(self, folder):
        self.database = folder / "witness.db"
        self.address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{self.address}"
        self.tables = {"checkpoints": {"witnesses": [self.url], "every_seconds": 1}}

    def control(self, command, *arguments):
        command = ["witnessctl", command, "-db", self.database, *arguments]
        return subprocess.check_output(command, text=True, timeout=TIMEOUT_SECONDS)

    def trust(self, key):
        origin = key.split("+")[0]
        self.control("add-log", "-origin", origin)
        self.control("add-key", "-origin", origin, "-key", key)

    def key(self):
        return re.search(rf"{NAME}\+\S+", html.unescape(http("GET", self.url).text))[0]

    def latest(self):
        """The size and root that it has last cosigned."""
        log = json.loads(self.control("list-logs"))
        return log["size"], log["root_hash"]


@contextmanager
def litewitness():
    # The path of a socket has to be short, which pytest's own folders are not.
    with tempfile.TemporaryDirectory(prefix="tenure-witness.") as name:
        folder = Path(name)
        witness, socket = Witness(folder), str(folder / "agent")
        with go_client("ssh-agent", socket=socket) as reports:
            command = ["litewitness", "-name", NAME, "-db", witness.database]
            command += ["-listen", witness.address, "-ssh-agent", socket, "-key", next(reports)]
            with Server(command, folder / "witness.log", witness.url):
                yield witness


@pytest.fixture
def witness():
    with litewitness() as witness:
        yield witness


@pytest.fixture
def original(witness):
    with without_worker(witness.tables) as tenure:
        ingest(tenure, *newcomers("mira"))
        witness.trust(key_of(tenure))
        yield tenure


@pytest.fixture
def fork(original, witness):
    """It has the same key and origin, and remembers no checkpoint after the copy."""
    with without_worker(witness.tables) as fork:
        shutil.copytree(original.folder, fork.folder, dirs_exist_ok=True)
        fork.write_config()
        yield fork


def key_of(tenure):
    return tenure.cli("keys", "verifier").strip()


def head_of(note):
    return size_of(note), note.split("\n")[2]


def verify(tenure, note, *options):
    return tenure.attempt("verify", "--checkpoint", note, "--key", key_of(tenure), *options)


def failing(tenure):
    connections = json.loads(tenure.attempt("status", "--json").stdout)["connections"]
    return {row["name"]: row["error"] for row in connections if row["error"]}


def connections_down(tenure):
    metrics = http("GET", f"{tenure.url}/metrics").text
    return re.findall(r'^tenure_connection_up\{connection="(.*)"\} 0', metrics, re.MULTILINE)


def test_two_checkpoints_are_cosigned(original, witness):
    notes = []
    for name in ["ann", "olga"]:
        ingest(original, *newcomers(name))
        notes.append(save(original, f"{name}.note", "checkpoint"))
        assert witness.latest() == head_of(notes[-1].read_text())
    assert size_of(notes[0].read_text()) < size_of(notes[1].read_text())

    export = save(original, "log.jsonl", "export")
    for note in notes:
        done = verify(original, note, "--witness", witness.key())
        assert done.returncode == 0 and "cosigned" in done.stdout, done.stderr
        done = run_script("check_checkpoint.py", export, note, key_of(original))
        assert done.returncode == 0, done.stderr
    proof = save(original, "proof.json", "prove", "--since", notes[0])
    keys = ["--key", key_of(original), "--witness", witness.key()]
    assert "cosigned" in original.cli("verify", "--proof", proof, *keys)


def test_a_cosignature_counts_only_for_its_checkpoint_and_its_witness(original, witness):
    earlier = original.cli("checkpoint").splitlines()
    ingest(original, *newcomers("ann"))
    note = save(original, "later.note", "checkpoint")
    assert verify(original, note, "--witness", witness.key()).returncode == 0
    with litewitness() as namesake:
        done = verify(original, note, "--witness", namesake.key())
    assert done.returncode == 1 and NAME in done.stderr

    note.write_text("\n".join([*note.read_text().splitlines()[:-1], earlier[-1], ""]))
    assert verify(original, note).returncode == 0
    done = verify(original, note, "--witness", witness.key())
    assert done.returncode == 1 and NAME in done.stderr


def test_an_erasure_is_no_fork(original, witness):
    before = original.cli("checkpoint")
    original.cli("deactivate", "mira")
    original.cli("erase", "mira")
    after = save(original, "after.note", "checkpoint")
    assert witness.latest() == head_of(after.read_text()) != head_of(before)
    assert verify(original, after, "--witness", witness.key()).returncode == 0


@pytest.mark.parametrize("length", [1, 2, 3], ids=["shorter", "as long", "longer"])
def test_a_fork_is_refused(original, fork, witness, length):
    ingest(original, *newcomers("ann", "olga"))
    cosigned = head_of(original.cli("checkpoint"))
    ingest(fork, *newcomers(*["eve", "noor", "pia"][:length]))

    refused = fork.attempt("checkpoint")
    assert refused.returncode == 1 and witness.address in refused.stderr, refused.stderr
    assert key_of(fork) == key_of(original)
    assert witness.latest() == cosigned
    note = fork.folder / "fork.note"
    note.write_text(refused.stdout)
    assert verify(fork, note).returncode == 0
    done = verify(fork, note, "--witness", witness.key())
    assert done.returncode == 1 and NAME in done.stderr

    ingest(original, *newcomers("tomas"))
    assert head_of(original.cli("checkpoint")) == witness.latest() != cosigned


def test_a_worker_is_cosigned_and_one_on_a_fork_shows_the_refusal(original, fork, witness):
    original.start()
    for name in ["ann", "olga"]:
        original.post_events(*newcomers(name))
        position = original.status()["head"]["position"]
        wait_until("a cosignature", lambda position=position: witness.latest()[0] >= position)
    assert (failing(original), connections_down(original)) == ({}, [])
    original.stop()
    cosigned = witness.latest()

    ingest(fork, *newcomers(*(f"stranger{number}" for number in range(cosigned[0]))))
    fork.start()
    [name] = wait_until("the refusal", lambda: failing(fork))
    assert name.startswith("cosignature.") and witness.address in name
    assert failing(fork)[name] in fork.attempt("status").stdout
    assert wait_until("the metric", lambda: connections_down(fork)) == [name]
    assert key_of(fork) == key_of(original)
    assert witness.latest() == cosigned

"""tests/check_checkpoint.py follows docs/log-format.md alone, and has to agree with Tenure."""

import json
import re
import shutil
from base64 import b64encode
from datetime import datetime, timedelta
from hashlib import sha256
from types import SimpleNamespace

import pytest
from auditing import checker, ingest, newcomers, run_script, save, size_of, without_worker
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from harness import ROOT, event

ODD = "\"q\" 'q' \\ / \b\f\n\r\t \x01\x1b\x1f\x7f\x85\u2028 Õ冰🧊"
MIRA = {"id": "u-mira", "username": "mira", "first_name": f"Mirä {ODD}", "last_name": "Õun"}
ULO = {"id": "u-ülo", "username": "ülo", "email": "ülo@example.org", "last_name": f"李 {ODD}"}
OLGA = {"id": "u-olga", "username": "olga", "first_name": f"Ольга {ODD}"}


def role(user, name, **envelope):
    return event("role.granted", user=user, project="glacier", role=name) | envelope


def begin(tenure):
    """Ülo gives Mira a role, so both erasures change that entry. Olga stays."""
    project = {"id": "glacier", "name": f"Glacier {ODD}", "organization": "polar"}
    ingest(
        tenure,
        event("project.updated", project=project),
        role(OLGA, "manager"),
        role(ULO, "member", actor="olga"),
        role(MIRA, 'visiting "gäst"', actor="ülo", id='e-"1"'),
    )


def erase(tenure, name):
    """Returns the position of the erasure."""
    reason = f"Request {ODD}"
    return int(re.search(r"erased-(\d+)", tenure.cli("erase", name, "--reason", reason))[1])


def erase_twice(tenure, first, second):
    for name in [first, second]:
        tenure.cli("deactivate", name, "--reason", f"Has left {ODD}")
    notes = {"before": save(tenure, "before.note", "checkpoint")}
    erasures = [erase(tenure, first)]
    notes["between"] = save(tenure, "between.note", "checkpoint")
    erasures.append(erase(tenure, second))
    ingest(tenure, *newcomers("noor"))
    notes["after"] = save(tenure, "after.note", "checkpoint")
    key, export = save(tenure, "log.key", "keys", "verifier"), save(tenure, "log.jsonl", "export")
    return SimpleNamespace(tenure=tenure, notes=notes, erasures=erasures, key=key, export=export)


@pytest.fixture(scope="module")
def new():
    with without_worker() as tenure:
        begin(tenure)
        yield erase_twice(tenure, "mira", "ülo")


@pytest.fixture(scope="module")
def upgraded():
    """Tomas is in entries of format 1, which have no salt."""
    with without_worker() as tenure:
        shutil.copyfile(ROOT / "tests/fixtures/format-1.sqlite", tenure.folder / "tenure.db")
        tenure.cli("keys", "adopt")
        ingest(tenure, role(ULO, "member", actor="olga"), role(ULO, "admin", actor="tomas"))
        yield erase_twice(tenure, "ülo", "tomas")


@pytest.fixture(params=["new", "upgraded"])
def log(request):
    return request.getfixturevalue(request.param)


def entries_of(export):
    return [json.loads(line) for line in export.read_bytes().splitlines()[1:-1]]


def erased_by(entry):
    return entry["data"].get("erased", {}).get("by", [])


def check_both_ways(tenure, export, note, key):
    script = run_script("check_checkpoint.py", export, note, key)
    return script, tenure.attempt("verify", export, "--checkpoint", note, "--key", key)


def assert_passes(tenure, export, note, key):
    script, own = check_both_ways(tenure, export, note, key)
    assert (script.returncode, own.returncode) == (0, 0), script.stderr + own.stderr
    assert f"covers {size_of(note.read_text())} of" in script.stdout


def assert_fails(tenure, export, note, key, fault):
    script, own = check_both_ways(tenure, export, note, key)
    assert (script.returncode, own.returncode) == (1, 1), script.stderr + own.stdout + own.stderr
    assert fault in script.stderr and "Traceback" not in script.stderr


def forge(entries, path):
    """Writes an export with every hash, and each erasure's `outlines`, computed again."""
    lines, read, previous = ['{"format":"tenure-log","version":2}'], [], bytes(32)
    for entry in entries:
        position = entry["position"]
        if changed := [earlier for earlier in read if position in earlier.by]:
            entry["data"]["outlines"] = checker.outlines_of(position, changed)
        read.append(checker.Entry(checker.written(entry)))
        previous = sha256(previous + read[-1].digest).digest()
        lines.append(checker.written(entry | {"hash": previous.hex()}))
    cursor = {"sequence": 0, "nanos": 0, "stream_created": 0}
    end = {"position": len(entries), "hash": previous.hex(), "cursor": cursor}
    end["cursor_digest"] = checker.digest_of(previous, 0, 0, 0).hex()
    path.write_text("\n".join([*lines, checker.written({"end": end}), ""]))
    return path


def erased(entries):
    return filter(erased_by, entries)


def first_role(entries):
    """In the upgraded log, this is an entry of format 1."""
    return next(entry for entry in erased(entries) if "role" in entry["data"])


def change_role(entries):
    first_role(entries)["data"]["role"] = "owner"


def change_time(entries):
    entry = first_role(entries)
    time = datetime.fromisoformat(entry["time"]) - timedelta(microseconds=1)
    entry["time"] = time.isoformat().replace("+00:00", "Z")


def change_type(entries):
    next(entry for entry in erased(entries) if entry["kind"] == "event")["type"] = "user.deleted"


def change_other_person(entries):
    """Olga is not erased, so the forger has the salt of her name."""
    next(entry for entry in erased(entries) if entry["actor"] == "olga")["actor"] = "eve"


def replace_pseudonym(entries):
    data = next(entry for entry in erased(entries) if entry["type"] == "role.noted")["data"]
    data["user"], data["erased"]["values"][1] = "u-olga", {"salt": "00" * 32}


@pytest.mark.parametrize("when", ["before", "between", "after"])
def test_an_export_that_was_erased_twice_passes(log, when):
    assert_passes(log.tenure, log.export, log.notes[when], log.key)


def test_the_logs_have_what_is_hard_to_check(new, upgraded):
    for log in [new, upgraded]:
        assert log.erasures in map(erased_by, entries_of(log.export))
        assert "ülo" not in log.export.read_text()
    assert checker.written(OLGA["first_name"]) in new.export.read_text()
    assert "Mirä" not in new.export.read_text()
    assert entries_of(upgraded.export)[upgraded.erasures[1] - 1]["data"]["unsalted"] > 0


def test_the_forger_writes_an_unchanged_log_as_tenure_does(new, tmp_path):
    copy = forge(entries_of(new.export), tmp_path / "copy.jsonl")
    assert copy.read_bytes() == new.export.read_bytes()


@pytest.mark.parametrize(
    "change", [change_role, change_time, change_type, change_other_person, replace_pseudonym]
)
def test_only_a_checkpoint_shows_a_forged_erased_entry(log, change, tmp_path):
    entries = entries_of(log.export)
    change(entries)
    forged = forge(entries, tmp_path / "forged.jsonl")
    assert "The chain is sound" in log.tenure.cli("verify", forged)
    for note in log.notes.values():
        assert_fails(log.tenure, forged, note, log.key, "not those that were signed")


@pytest.mark.parametrize(
    ("old", "new_text", "fault"),
    [
        ('"role":"member"', '"role":"owner"', "the wrong outlines"),
        ('"role":"member"', '"role":"owner","role":"member"', "not as Tenure writes it"),
        ('"user":"erased-', '"user":"u-', "is no pseudonym"),
        (',"data":', ',"body":"{}","data":', "has a body"),
        ('"values":[', '"values":[{"salt":"' + "00" * 32 + '"},', "wrong number of values"),
        ('"by":[', '"by":[1,', "not a later erasure"),
        ('"by":[', '"user":"u-olga","by":[', "more than it may"),
    ],
    ids=["role", "repeated key", "pseudonym", "body", "values", "by", "other member"],
)
def test_an_erased_entry_that_breaks_a_rule_fails(new, old, new_text, fault, tmp_path):
    lines = new.export.read_text().split("\n")
    position = first_role(entries_of(new.export))["position"]
    lines[position] = lines[position].replace(old, new_text)
    edited = tmp_path / "edited.jsonl"
    edited.write_text("\n".join(lines))
    assert_fails(new.tenure, edited, new.notes["before"], new.key, fault)


def test_an_export_that_was_cut_short_fails(new, tmp_path):
    short = forge(entries_of(new.export)[: new.erasures[1]], tmp_path / "short.jsonl")
    assert_passes(new.tenure, short, new.notes["between"], new.key)
    assert_fails(new.tenure, short, new.notes["after"], new.key, "ends before")


def test_a_checkpoint_that_the_key_has_not_signed_fails(new, upgraded, tmp_path):
    before, after = (new.notes[when].read_text().split("\n\n") for when in ["before", "after"])
    spliced = tmp_path / "spliced.note"
    spliced.write_text(f"{before[0]}\n\n{after[1]}")
    assert_fails(new.tenure, new.export, spliced, new.key, "not signed by the key")
    assert_fails(new.tenure, new.export, new.notes["after"], upgraded.key, "another origin")


def sign(tenure, key, export):
    """A checkpoint whose root the script has computed."""
    entries = checker.read_chain(export.read_bytes())
    root = checker.root_of([sha256(b"\x00" + entry.leaf).digest() for entry in entries])
    origin, key_id, _ = key.read_text().split("+", 2)
    text = f"{origin}\n{len(entries)}\n{b64encode(root).decode()}\n"
    private = load_pem_private_key((tenure.folder / "tenure-checkpoint.pem").read_bytes(), None)
    signature = b64encode(bytes.fromhex(key_id) + private.sign(text.encode())).decode()
    note = export.with_suffix(".note")
    note.write_text(f"{text}\n— {origin} {signature}\n")
    return note


def test_both_find_the_same_personal_values_in_every_type_of_entry(new, tmp_path):
    """Each sample also gets every key that is personal anywhere."""
    keys = {key: [ODD] for _, _, keys in checker.PERSONAL for key in keys.split()}
    files = sorted(ROOT.glob("tests/fixtures/format-*.samples.jsonl"))
    samples = [json.loads(line) for file in files for line in file.read_bytes().splitlines()]
    samples = [sample for sample in samples if sample["kind"] != "record"]
    assert len(samples) > 200
    entries = []
    for position, sample in enumerate(samples, start=1):
        data = sample["data"] | {"every": keys, "salt": "s" * 22}
        if sample["type"] == "person.erased":
            data |= {"pseudonym": f"erased-{position}", "entries": 0, "positions": []}
            data["outlines"] = checker.outlines_of(position, [])
        entry = {"position": position, "time": "2026-03-02T10:00:00Z", "kind": sample["kind"]}
        entry |= {"type": sample["type"], "actor": "ülo", "cause": 0, "hash": "", "data": data}
        entries.append(entry)
    export = forge(entries, tmp_path / "samples.jsonl")
    assert_passes(new.tenure, export, sign(new.tenure, new.key, export), new.key)


def test_the_released_script_passes_a_new_export_without_erasures():
    with without_worker() as tenure:
        begin(tenure)
        tenure.cli("checkpoint")
        done = run_script("check_chain.py", save(tenure, "log.jsonl", "export"))
        head = json.loads(tenure.attempt("status", "--json").stdout)["head"]
        assert (done.returncode, done.stdout) == (0, f"{head['hash']}\n"), done.stderr

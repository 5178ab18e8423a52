"""Go's sumdb/note and sumdb/tlog check Tenure's checkpoints and proofs."""

import json
from base64 import b64decode, b64encode
from hashlib import sha256
from types import SimpleNamespace

import pytest
from auditing import checker, ingest, newcomers, save, size_of, without_worker
from go_clients import go_client
from harness import event

SIZES = [255, 256, 257, 511, 512, 513]
POSITIONS = [1, 2, 128, *SIZES]


def grow_to(tenure, size):
    """A new user takes two entries, and an event that changes nothing takes one."""
    start = size_of(tenure.cli("checkpoint"))
    pairs, single = divmod(size - start, 2)
    events = newcomers(*(f"person{start + number}" for number in range(pairs)))
    ingest(tenure, *events, *[event("user.updated", user="u-olga") | {"id": f"e{size}"}] * single)
    note = save(tenure, f"{size}.note", "checkpoint")
    assert size_of(note.read_text()) == size
    return note


@pytest.fixture(scope="module")
def log():
    """The first entry is erased after all the earlier checkpoints were signed."""
    with without_worker() as tenure:
        ingest(tenure, *newcomers("mira", "olga"))
        notes = [save(tenure, "first.note", "checkpoint")]
        notes += [grow_to(tenure, size) for size in [*SIZES, 600]]
        tenure.cli("deactivate", "mira")
        tenure.cli("erase", "mira")
        notes.append(save(tenure, "last.note", "checkpoint"))
        last = size_of(notes[-1].read_text())
        yield SimpleNamespace(
            key=tenure.cli("keys", "verifier").strip(),
            inclusions={n: json.loads(tenure.cli("prove", str(n))) for n in [*POSITIONS, last]},
            consistencies={
                note.read_text(): json.loads(tenure.cli("prove", "--since", note)) for note in notes
            },
        )


def with_leaf(proof):
    if proof["proof"] != "inclusion":
        return proof
    entry = checker.Entry(proof["entry"])
    return proof | {"index": entry.position - 1, "leaf": b64encode(entry.leaf).decode()}


def refusals(log, proofs):
    with go_client("check-proofs", key=log.key, proofs=list(map(with_leaf, proofs))) as reports:
        return list(reports)


def assert_refused(log, proofs, why):
    found = refusals(log, proofs)
    assert len(found) == len(proofs) > 0
    assert all(why in refusal for refusal in found), found


def flipped(encoded):
    *start, last = b64decode(encoded)
    return b64encode(bytes([*start, last ^ 1])).decode()


def every_proof(log):
    return [*log.inclusions.values(), *log.consistencies.values()]


def test_go_accepts_inclusion_proofs(log):
    assert refusals(log, log.inclusions.values()) == [""] * len(log.inclusions)
    for position, proof in log.inclusions.items():
        entry = checker.Entry(proof["entry"])
        assert (entry.position, bool(entry.by)) == (position, position <= 2)
        assert sha256(bytes.fromhex(proof["previous"]) + entry.digest).hexdigest() == entry.hash


def test_go_accepts_consistency_proofs(log):
    assert refusals(log, log.consistencies.values()) == [""] * len(log.consistencies)
    for note, proof in log.consistencies.items():
        assert proof["earlier"] == note
        assert size_of(proof["checkpoint"]) == max(log.inclusions)


def test_go_refuses_a_proof_with_any_hash_changed(log):
    changed = [
        proof | {"hashes": [*proof["hashes"][:n], flipped(hash), *proof["hashes"][n + 1 :]]}
        for proof in every_proof(log)
        for n, hash in enumerate(proof["hashes"])
    ]
    assert_refused(log, changed, "invalid transparency proof")


def test_go_refuses_a_changed_entry(log):
    changed = [
        proof | {"entry": proof["entry"].replace('"time":"2', '"time":"3', 1)}
        for proof in log.inclusions.values()
    ]
    assert_refused(log, changed, "invalid transparency proof")


def test_go_refuses_a_proof_from_another_checkpoint(log):
    notes, proofs = list(log.consistencies), list(log.consistencies.values())
    changed = [proof | {"earlier": note} for note, proof in zip(notes, proofs[1:], strict=False)]
    assert_refused(log, changed, "invalid transparency proof")


def test_go_refuses_a_changed_note(log):
    proof = log.inclusions[256]
    note = proof["checkpoint"]
    size, root, signature = size_of(note), note.split("\n")[2], note.split()[-1]
    changes = [(f"\n{size}\n", f"\n{size - 1}\n"), *((x, flipped(x)) for x in [root, signature])]
    changed = [proof | {"checkpoint": note.replace(old, new)} for old, new in changes]
    assert_refused(log, changed, "invalid signature")

"""Checks an export against a signed checkpoint as docs/log-format.md describes it.

Usage: check_checkpoint.py EXPORT NOTE KEY, where KEY is a verifier key or a file that has one.
"""

import json
import os
import sys
from base64 import b64decode
from datetime import UTC, datetime, timedelta
from fnmatch import fnmatchcase
from hashlib import sha256, sha512
from pathlib import Path

# Each row has kinds, types and the keys that are personal in those.
PERSONAL = [
    ("event", "*", "id caller content covers"),
    ("command fact", "*", "user users user_id requester responsible_user people email first_name"),
    ("command fact", "*", "last_name keycloak_id keycloak_ids carried_from federated_stranger"),
    ("command fact", "*", "error drift description keys"),
    ("command", "*", "by reason"),
    ("command", "grant deactivate activate create_membership", "username"),
    ("fact", "membership.* user.* revocation.* hold.* binding.* errand.*", "username"),
    ("fact", "account.* device.* person.erased", "by"),
    ("command fact", "bind sign_in user.signed_in", "subject"),
    ("fact", "user.noted user.identified event.rejected event.flagged", "id"),
    ("fact", "event.rejected event.flagged", "about reason"),
    ("fact", "membership.dismissed group.kept hold.opened gap.found person.erased", "reason"),
    ("fact", "gap.found", "revocations grants"),
    ("fact", "binding.added binding.removed credential.holder_left", "name"),
    ("fact", "user.renamed", "value"),
    ("fact", "errand.queued", "to"),
    ("fact", "number.assigned", "holder"),
]

# Ed25519, from RFC 8032.
P = 2**255 - 19
ORDER = 2**252 + 27742317777372353535851937790883648493
D = -121665 * pow(121666, -1, P) % P


def require(condition, fault):
    if not condition:
        raise ValueError(fault)


def add(a, b):
    (x1, y1), (x2, y2) = a, b
    t = D * x1 * x2 * y1 * y2
    x, y = (x1 * y2 + x2 * y1) * pow(1 + t, -1, P), (y1 * y2 + x1 * x2) * pow(1 - t, -1, P)
    return x % P, y % P


def multiply(scalar, point):
    result = (0, 1)
    for bit in f"{scalar:b}":
        result = add(result, result)
        result = add(result, point) if bit == "1" else result
    return result


def point(encoded):
    """None if the bytes are not a point on the curve."""
    sign, y = divmod(int.from_bytes(encoded, "little"), 2**255)
    square = (y * y - 1) * pow(D * y * y + 1, -1, P) % P
    x = pow(square, (P + 3) // 8, P)
    if x * x % P != square:
        x = x * pow(2, (P - 1) // 4, P) % P
    if y >= P or x * x % P != square or (x == 0 and sign):
        return None
    return (x if x % 2 == sign else P - x), y


def is_signed(public_key, message, signature):
    a, r, s = point(public_key), point(signature[:32]), int.from_bytes(signature[32:], "little")
    if len(public_key) != 32 or len(signature) != 64 or not a or not r or s >= ORDER:
        return False
    k = int.from_bytes(sha512(signature[:32] + public_key + message).digest(), "little") % ORDER
    return multiply(s, point(b"\x58" + b"\x66" * 31)) == add(r, multiply(k, a))


def open_note(note, key):
    """Returns the size and the root, if the key has signed them."""
    name, key_id, encoded = key.split("+", 2)
    typed = b64decode(encoded, validate=True)
    key_id = bytes.fromhex(key_id)
    require(typed[:1] == b"\x01", "the key is not a log's verifier key")
    require(key_id == sha256(f"{name}\n".encode() + typed).digest()[:4], "the key's id is wrong")
    text, _, signatures = note.partition("\n\n")
    origin, size, root = text.split("\n")
    require(origin == name, "the checkpoint is of another origin than the key")
    lines = [line for line in signatures.split("\n") if line.startswith(f"\u2014 {name} ")]
    signed = [b64decode(line.split(" ")[2], validate=True) for line in lines]
    require(
        any(s[:4] == key_id and is_signed(typed[1:], f"{text}\n".encode(), s[4:]) for s in signed),
        "the checkpoint is not signed by the key",
    )
    return int(size), b64decode(root, validate=True)


def digest_of(*fields):
    def field(x):
        x = x.to_bytes(8, signed=True) if isinstance(x, int) else x
        x = x.encode() if isinstance(x, str) else x
        return len(x).to_bytes(8) + x

    return sha256(b"".join(map(field, fields))).digest()


def written(data):
    return json.dumps(data, ensure_ascii=False, separators=(",", ":"))


def replace_personal(item, keys, replace, is_personal=False):
    if isinstance(item, dict):
        return {
            key: replace_personal(value, keys, replace, is_personal or key in keys)
            for key, value in item.items()
        }
    if isinstance(item, list):
        return [replace_personal(value, keys, replace, is_personal) for value in item]
    return replace(item) if is_personal and isinstance(item, str) else item


class Entry:
    """One line of an export, with its digest, its outline and what its leaf holds."""

    def __init__(self, line):
        envelope, stored = line.split(',"data":', 1)
        fields, stored = json.loads(envelope + "}"), stored[:-1]
        self.position, self.hash, self.data = fields["position"], fields["hash"], json.loads(stored)
        kind, type, actor, cause = (fields[name] for name in ["kind", "type", "actor", "cause"])
        self.is_erasure = (kind, type) == ("fact", "person.erased")
        since_1970 = datetime.fromisoformat(fields["time"]) - datetime.fromtimestamp(0, UTC)
        start = [self.position, since_1970 // timedelta(microseconds=1), kind, type]
        body = fields.get("body", "").encode() or b64decode(fields.get("body_base64", ""))
        # Otherwise a key that stands twice could say something that no outline covers.
        is_as_written = written(self.data) == stored
        last = next(reversed(self.data), None)
        salt = self.data.pop("salt") if last == "salt" else ""
        erased = self.data.pop("erased") if last == "erased" else None

        keys = {
            key
            for kinds, types, keys in PERSONAL
            if kind in kinds.split() and any(fnmatchcase(type, t) for t in types.split())
            for key in keys.split()
        }
        values = [actor]
        replace_personal(self.data, keys, values.append)
        if last == "erased":
            self.digest, self.by = bytes.fromhex(erased["digest"]), erased["by"]
            kept = erased["values"]
            require(is_as_written, "the erased entry's data is not as Tenure writes it")
            is_bare = len(erased) == 3 and all(len(proof) == 1 for proof in kept)
            require(is_bare, "the erased entry keeps more than it may")
            require(not body, "the erased entry has a body")
            require(self.by, "the erased entry names no erasure")
            require(len(kept) == len(values), "the erased entry has the wrong number of values")
        else:
            self.digest, self.by = digest_of(*start, actor, cause, stored, body), []
            kept = [{"salt": digest_of(salt, number).hex()} for number in range(len(values))]

        # For each value, the pseudonym that hides it, or None.
        self.hidden, commitments = [], []
        for value, proof in zip(values, kept, strict=True):
            if "commitment" in proof:
                require(value in [f"erased-{n}" for n in self.by], f"{value!r} is no pseudonym")
                commitments.append(bytes.fromhex(proof["commitment"]))
            else:
                commitments.append(digest_of(bytes.fromhex(proof["salt"]), value))
            self.hidden.append(value if "commitment" in proof else None)
        in_data = iter(commitments[1:])
        outlined = replace_personal(self.data, keys, lambda _: next(in_data).hex())
        self.outline = digest_of(*start, commitments[0], cause, written(outlined))
        self.leaf = bytes.fromhex(self.hash) + self.outline


def outlines_of(erasure, entries):
    """What the `person.erased` at this position must say of the entries that it changed."""
    digests = [
        digest_of(entry.outline, bytes(value == f"erased-{erasure}" for value in entry.hidden))
        for entry in entries
    ]
    return sha256(b"".join(digests)).hexdigest()


def read_chain(export):
    opening, *lines, closing = (line.decode() for line in export.splitlines())
    known = [{"format": "tenure-log", "version": version} for version in [1, 2]]
    require(json.loads(opening) in known, "the export is of an unknown format")
    entries, previous = [], bytes(32)
    for position, line in enumerate(lines, start=1):
        try:
            entry = Entry(line)
        except (ValueError, LookupError, TypeError) as fault:
            raise ValueError(f"position {position}: {fault}") from fault
        previous = sha256(previous + entry.digest).digest()
        is_sound = (entry.position, entry.hash) == (position, previous.hex())
        require(is_sound, f"position {position} is not as it was written")
        entries.append(entry)
    end = json.loads(closing).get("end", {})
    is_closed = (end.get("position"), end.get("hash")) == (len(entries), previous.hex())
    require(is_closed, "the export does not end with its closing line")
    return entries


def check_erasures(entries):
    changed = {entry.position: [] for entry in entries if entry.is_erasure}
    for entry in entries:
        for by in entry.by:
            is_later = by in changed and by > entry.position
            require(is_later, f"position {entry.position}: {by} is not a later erasure")
            changed[by].append(entry)
    for by, its in changed.items():
        said, fault = entries[by - 1].data, f"position {by}: the erasure has the wrong"
        require(said.get("pseudonym") == f"erased-{by}", f"{fault} pseudonym")
        require(said.get("positions") == [e.position for e in its], f"{fault} positions")
        require(said.get("entries") == len(its), f"{fault} number of entries")
        require(said.get("outlines") == outlines_of(by, its), f"{fault} outlines")


def root_of(hashes):
    if len(hashes) < 2:
        return hashes[0] if hashes else sha256().digest()
    left = 1 << (len(hashes) - 1).bit_length() - 1
    return sha256(b"\x01" + root_of(hashes[:left]) + root_of(hashes[left:])).digest()


def main(export, note, key):
    key = Path(key).read_text("utf-8") if os.path.isfile(key) else key
    size, root = open_note(Path(note).read_text("utf-8"), key.strip())
    entries = read_chain(Path(export).read_bytes())
    check_erasures(entries)
    require(size <= len(entries), f"the export ends before the checkpoint's position {size}")
    leaves = [sha256(b"\x00" + entry.leaf).digest() for entry in entries[:size]]
    require(root_of(leaves) == root, f"the entries up to {size} are not those that were signed")
    erased = sum(bool(entry.by) for entry in entries)
    print(f"the checkpoint covers {size} of {len(entries)} entries; {erased} are erased")


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit("usage: check_checkpoint.py EXPORT NOTE KEY")
    try:
        main(*sys.argv[1:])
    except (OSError, ValueError) as fault:
        sys.exit(str(fault))

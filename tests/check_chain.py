"""Checks an export's hash chain as docs/log-format.md describes it, and prints the last hash."""

import base64
import json
import sys
from datetime import UTC, datetime, timedelta
from hashlib import sha256

previous = bytes(32)
with open(sys.argv[1], "rb") as export:
    _, *lines, closing = export.read().splitlines()
for position, line in enumerate(lines, start=1):
    entry = json.loads(line)
    since_1970 = datetime.fromisoformat(entry["time"]) - datetime.fromtimestamp(0, UTC)
    fields = [
        position.to_bytes(8),
        (since_1970 // timedelta(microseconds=1)).to_bytes(8),
        entry["kind"].encode(),
        entry["type"].encode(),
        entry["actor"].encode(),
        entry["cause"].to_bytes(8),
        line.split(b',"data":', 1)[1][:-1],
        entry.get("body", "").encode() or base64.b64decode(entry.get("body_base64", "")),
    ]
    digest = sha256(b"".join(len(field).to_bytes(8) + field for field in fields)).digest()
    previous = sha256(previous + digest).digest()
    if (entry["position"], entry["hash"]) != (position, previous.hex()):
        sys.exit(f"position {position} is not as it was written")
if json.loads(closing)["end"]["hash"] != previous.hex():
    sys.exit("the export does not end where its closing line says")
print(previous.hex())

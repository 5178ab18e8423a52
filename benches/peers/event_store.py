"""`eventsourcing` at its fastest: plain events in batches, with no aggregate objects between.

usage: python -m peers.event_store append|replay DATABASE_URL EVENTS_FILE
"""

import gc
import json
import sys
import time
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit
from uuid import UUID

from eventsourcing.application import Application

BATCH = 1000


@dataclass(frozen=True)
class Granted:
    """One stream for each resource."""

    originator_id: UUID
    originator_version: int
    timestamp: datetime
    payload: dict[str, Any]


def open_store(url: str) -> Application[UUID]:
    if url.startswith("sqlite://"):
        path = url.removeprefix("sqlite://")
        settings = {"PERSISTENCE_MODULE": "eventsourcing.sqlite", "SQLITE_DBNAME": path}
        question, synced = "PRAGMA synchronous", "2"
    else:
        parts = urlsplit(url)
        settings = {
            "PERSISTENCE_MODULE": "eventsourcing.postgres",
            "POSTGRES_DBNAME": parts.path[1:],
            "POSTGRES_HOST": parts.hostname or "",
            "POSTGRES_PORT": str(parts.port or 5432),
            "POSTGRES_USER": parts.username or "",
            "POSTGRES_PASSWORD": parts.password or "unused",
        }
        question, synced = "SELECT current_setting('synchronous_commit') AS synchronous", "on"
    store = Application[UUID](settings)
    recorder: Any = store.recorder
    with recorder.datastore.transaction(commit=False) as cursor:
        cursor.execute(question)
        if str(cursor.fetchone()["synchronous"]) != synced:
            sys.exit("error: eventsourcing's commits would not be synced")
    return store


def append(store: Application[UUID], payloads: list[dict[str, Any]]) -> int:
    versions: Counter[str] = Counter()
    for start in range(0, len(payloads), BATCH):
        now = datetime.now(UTC)
        batch = []
        for payload in payloads[start : start + BATCH]:
            resource = payload["data"]["resource"]["id"]
            versions[resource] += 1
            batch.append(Granted(UUID(resource), versions[resource], now, payload))
        store.events.put(batch)
    return store.recorder.max_notification_id() or 0


def replay(store: Application[UUID]) -> int:
    memberships = set()
    start = 1
    while page := store.recorder.select_notifications(start, BATCH):
        for stored in page:
            event: Any = store.mapper.to_domain_event(stored)
            data = event.payload["data"]
            memberships.add((data["user"]["id"], data["resource"]["id"], data["role"]))
        start = page[-1].id + 1
    return len(memberships)


def main(work: str, url: str, file: str) -> None:
    gc.disable()
    payloads = [json.loads(line) for line in Path(file).read_text().splitlines()]
    store = open_store(url)
    start = time.perf_counter()
    count = append(store, payloads) if work == "append" else replay(store)
    seconds = time.perf_counter() - start
    store.close()
    if count != len(payloads):
        sys.exit(f"error: eventsourcing has {count} events, not {len(payloads)}")
    print(seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])

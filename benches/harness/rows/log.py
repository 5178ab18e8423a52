"""Writing and replaying the log, beside `eventsourcing` on the same kind of database."""

import sys
from collections.abc import Iterator

from ..bench import Bench
from ..checks import Failure, expect
from ..processes import Cost, ask
from ..report import Line, rate
from ..tenure import Tenure


def fill(bench: Bench, tenure: Tenure, count: int) -> Cost:
    tenure.publish(bench.grants_file(count))
    absorbed = tenure.absorb()
    expect("events in the log", tenure.events, count)
    tenure.expect_live_memberships(count)
    if (queued := tenure.count("SELECT count(*) FROM work")) < count:
        raise Failure(f"the queue has {queued} items for {count} memberships")
    return absorbed


def peer(bench: Bench, work: str, database: str) -> float:
    file = str(bench.grants_file(bench.sizes.events))
    return float(ask([sys.executable, "-m", "peers.event_store", work, database, file]))


def ingest(bench: Bench) -> Iterator[Line]:
    count = bench.sizes.events

    def append() -> float:
        with bench.storage() as (_, database):
            return peer(bench, "append", database)

    def absorb() -> float:
        with bench.tenure_without_keycloak() as tenure:
            return fill(bench, tenure, count).seconds

    theirs, ours = bench.alternate(append, absorb)
    title = f"{count:,} events into log, read models and queue"
    beside = "`eventsourcing` appending"
    yield Line(title, rate(count, ours), beside, rate(count, theirs), at_least=1.5)


def replay(bench: Bench) -> Iterator[Line]:
    count = bench.sizes.events
    with bench.storage() as (_, database), bench.tenure_without_keycloak() as tenure:

        def replay_json() -> float:
            seconds, state = tenure.timed("replay")
            expect("replayed memberships", len(state["memberships"]), count)
            return seconds

        peer(bench, "append", database)
        fill(bench, tenure, count)
        theirs, ours = bench.alternate(lambda: peer(bench, "replay", database), replay_json)
    title = f"`replay --json` of {count:,} events"
    beside = "`eventsourcing` replaying"
    yield Line(title, rate(count, ours), beside, rate(count, theirs), at_least=3)

"""Reconciling with a file in which nothing has changed, beside ingesting that file."""

from collections.abc import Iterator

from ..bench import Bench
from ..checks import expect
from ..events import SOURCE
from ..report import Figure, Line


def measure(bench: Bench) -> Iterator[Line]:
    count = bench.sizes.events
    file = str(bench.grants_file(count))
    ingests, reconciles = [], []
    for _ in range(bench.options.repeat):
        with bench.tenure_without_keycloak() as tenure:
            seconds, ingested = tenure.timed("ingest", file)
            ingests.append(seconds)
            expect("accepted events", ingested["accepted"], count)
            head = tenure.report("status")["head"]

            seconds, outcome = tenure.timed("reconcile", file, "--source", SOURCE)
            reconciles.append(seconds)
            wanted = {"granted": 0, "revoked": 0, "unchanged": count, "held": 0, "conflicts": 0}
            expect("the reconcile", {key: outcome[key] for key in wanted}, wanted)
            expect("the log's head", tenure.report("status")["head"], head)
            tenure.expect_live_memberships(count)
    title = f"`reconcile` of {count:,} unchanged memberships"
    yield Line(title, Figure(reconciles, "s"), "`ingest` of them", Figure(ingests, "s"), at_most=1)

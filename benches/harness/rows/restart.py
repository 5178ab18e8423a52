"""A restart after ten times the history, with the same live state."""

import time
from collections.abc import Iterator
from itertools import chain

from ..bench import Bench
from ..events import Population
from ..report import Line, milliseconds
from ..tenure import Tenure

QUIET_SECONDS = 1


def live_through(tenure: Tenure, population: Population, events: int) -> None:
    live = len(population.pairs)
    tenure.publish(chain(population.grants(), population.churn(events - live)))

    def facts_are_published() -> bool:
        before = tenure.nats.messages()
        time.sleep(QUIET_SECONDS)
        return tenure.nats.messages() == before

    with tenure.serving() as worker:
        tenure.wait_for(worker, "SELECT events FROM head", events)
        worker.wait_until("the facts were published", facts_are_published)
    tenure.expect_all_logged()
    tenure.expect_live_memberships(live)


def restart(tenure: Tenure) -> float:
    with tenure.serving("/api/v1/whoami") as worker:
        return worker.seconds()


def measure(bench: Bench) -> Iterator[Line]:
    live, events = bench.sizes.live_memberships, bench.sizes.history_events
    population = Population(live)
    with bench.tenure_without_keycloak() as young, bench.tenure_without_keycloak() as old:
        live_through(young, population, events)
        live_through(old, population, 10 * events)
        short, long = bench.alternate(
            lambda: restart(young), lambda: restart(old), rounds=bench.sizes.samples
        )
    title = f"Restart with {live:,} memberships, after {10 * events:,} events"
    yield Line(title, milliseconds(long), f"After {events:,}", milliseconds(short), at_most=1.5)

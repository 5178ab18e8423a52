"""Ten times the data."""

import time
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

from ..bench import Bench
from ..checks import expect
from ..events import RESOURCES_PER_PERSON
from ..report import Figure, Line, milliseconds
from ..tenure import Tenure
from .log import fill

# A scan would take ten times as long.
NO_SCAN = 3
PAGE_AT_MOST = 2
FIRST_PAGE = "/api/offering-keycloak-memberships/?page_size=100"


class Costs(NamedTuple):
    event_micros: float
    memory_mib: float
    why_seconds: float
    page_seconds: float
    filtered_page_seconds: float


def why(tenure: Tenure, username: str) -> float:
    seconds, steps = tenure.timed("why", username)
    granted = sum(step["step"] == "granted" for step in steps)
    expect(f"grants in the history of {username}", granted, RESOURCES_PER_PERSON)
    return seconds


def page(tenure: Tenure, path: str) -> float:
    start = time.perf_counter()
    rows = tenure.api.call("GET", path)
    seconds = time.perf_counter() - start
    expect("memberships on a page", len(rows), 100)
    return seconds


def trial(bench: Bench, count: int) -> Costs:
    samples = range(bench.sizes.samples)
    with bench.tenure_without_keycloak() as tenure:
        seconds, memory_mib = fill(bench, tenure, count)
        why_seconds = median(why(tenure, f"person{number}") for number in samples)
        with tenure.serving():
            page_seconds = median(page(tenure, FIRST_PAGE) for _ in samples)
            offering = tenure.api.call("GET", FIRST_PAGE)[0]["group_offering_uuid"]
            filtered = f"{FIRST_PAGE}&offering_uuid={offering}"
            filtered_seconds = median(page(tenure, filtered) for _ in samples)
    return Costs(seconds / count * 1e6, memory_mib, why_seconds, page_seconds, filtered_seconds)


def measure(bench: Bench) -> Iterator[Line]:
    few, many = bench.sizes.events, 10 * bench.sizes.events
    small, large = bench.alternate(lambda: trial(bench, few), lambda: trial(bench, many))
    at, beside = f"at {many:,} memberships", f"At {few:,}"

    before, after = (Figure([run.event_micros for run in runs], "µs") for runs in (small, large))
    yield Line(f"Time for each event {at}", after, beside, before, at_most=1.5)

    before, after = (Figure([run.memory_mib for run in runs], "MiB") for runs in (small, large))
    title = f"Peak memory at {few:,} memberships"
    yield Line(title, before, "150 MiB", Figure([150], "MiB"), at_most=1)
    yield Line(f"Peak memory {at}", after, beside, before, at_most=12)
    allowed = Figure([50 + many / 1024], "MiB")
    yield Line(f"Peak memory {at}", after, "50 MiB, and 1 KiB for each", allowed, at_most=1)

    before, after = (milliseconds([run.why_seconds for run in runs]) for runs in (small, large))
    yield Line(f"`why` {at}", after, beside, before, at_most=NO_SCAN)
    before, after = (milliseconds([run.page_seconds for run in runs]) for runs in (small, large))
    yield Line(f"A page of 100 {at}", after, beside, before, at_most=PAGE_AT_MOST)
    before, after = (
        milliseconds([run.filtered_page_seconds for run in runs]) for runs in (small, large)
    )
    title = f"A page of 100, filtered by the offering, {at}"
    yield Line(title, after, beside, before, at_most=PAGE_AT_MOST)

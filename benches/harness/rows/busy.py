"""TokenReview while a running worker reads a flood of events, beside the length of that read."""

import json
import math
import subprocess
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from ..bench import Bench
from ..checks import PATIENCE_SECONDS, Failure
from ..events import PROJECT, event
from ..processes import exchange
from ..report import Line, milliseconds
from .tokens import AUTHENTICATED, issue_tokens, review

EVERY_SECONDS = 0.01


class Read(NamedTuple):
    seconds: float
    review_p99_seconds: float


def percentile(samples: list[float], percent: int) -> float:
    if not samples:
        raise Failure("no review was sent during the read")
    return sorted(samples)[math.ceil(len(samples) * percent / 100) - 1]


def trial(bench: Bench) -> Read:
    count, pipe = bench.sizes.events, subprocess.PIPE
    file = bench.grants_file(count)
    with bench.tenure_without_keycloak() as tenure:
        tenure.publish([event("project.created", project={"id": PROJECT})])
        tenure.run_until_idle()
        with (
            tenure.serving() as worker,
            subprocess.Popen(["driver", "pace"], stdin=pipe, stdout=pipe, text=True) as driver,
        ):
            [token] = issue_tokens(
                tenure.api, [PROJECT], replace(bench.sizes, accounts=1, named_tokens=1)
            )
            method, path, body = review(token)
            plan = {
                "Address": tenure.api.address,
                "Token": tenure.api.token,
                "Request": {"Method": method, "Path": path, "Body": json.dumps(body)},
                "Expect": AUTHENTICATED,
                "EverySeconds": EVERY_SECONDS,
                "LimitSeconds": PATIENCE_SECONDS,
            }
            exchange(driver, plan)
            # The worker reads each event as it comes, and soon falls behind the publisher.
            start = time.perf_counter()
            tenure.publish(file)
            tenure.wait_for(worker, "SELECT events FROM head", tenure.events)
            seconds = time.perf_counter() - start
            reviews = exchange(driver, "stop")
        tenure.expect_all_logged()
        tenure.expect_live_memberships(count)
    return Read(seconds, percentile(reviews, 99))


def measure(bench: Bench) -> Iterator[Line]:
    reads = [trial(bench) for _ in range(bench.options.repeat)]
    title = f"TokenReview's 99th percentile, while {bench.sizes.events:,} events are read"
    p99 = milliseconds([read.review_p99_seconds for read in reads])
    whole = milliseconds([read.seconds for read in reads])
    yield Line(title, p99, "The whole read", whole, at_most=0.05)

"""Refusing the largest event that HTTP takes, in the shapes that cost a parser most."""

import base64
import json
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from http.client import HTTPConnection
from typing import NamedTuple

from ..bench import Bench
from ..checks import PATIENCE_SECONDS, expect
from ..report import Figure, Line, milliseconds

LARGEST_BODY = 16 << 20
ROOM = LARGEST_BODY - 100


class Costs(NamedTuple):
    seconds: float
    memory_mib: float


def small_objects(size: int) -> bytes:
    return b'{"user":"u","x":[' + b'{"a":0},' * (size // 8) + b"0]}"


def nested(size: int) -> bytes:
    return b'{"user":"u","x":' + b"[" * (size // 2) + b"]" * (size // 2) + b"}"


SHAPES: dict[str, Callable[[], bytes]] = {
    "small objects": lambda: b'"data":' + small_objects(ROOM),
    "nested arrays": lambda: b'"data":' + nested(ROOM),
    "base64": lambda: b'"data_base64":"' + base64.b64encode(small_objects(ROOM * 3 // 4)) + b'"',
}


def refuse(bench: Bench, body: bytes) -> Costs:
    with bench.tenure_without_keycloak() as tenure, tenure.serving() as worker:
        headers = {"Authorization": f"Bearer {tenure.api.token}"}
        with closing(HTTPConnection(tenure.api.address, timeout=PATIENCE_SECONDS)) as connection:
            start = time.perf_counter()
            connection.request("POST", "/api/v1/events", body, headers)
            answer = json.load(connection.getresponse())
            seconds = time.perf_counter() - start
        expect("the reason", "too large" in answer["results"][0]["reason"], True)
        return Costs(seconds, worker.peak_memory_mib())


def measure(bench: Bench) -> Iterator[Line]:
    for shape, data in SHAPES.items():
        body = b'{"type":"user.updated",' + data() + b"}"
        runs = [refuse(bench, body) for _ in range(bench.options.repeat)]
        title = f"Refusing a 16 MiB event of {shape}"
        took = milliseconds([run.seconds for run in runs])
        yield Line(title, took, "A second", milliseconds([1]), at_most=1)
        peak = Figure([run.memory_mib for run in runs], "MiB")
        yield Line(f"{title}: peak memory", peak, "100 MiB", Figure([100], "MiB"), at_most=1)

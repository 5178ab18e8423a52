"""A figure counts only if the work was really done."""

import time
from collections.abc import Callable

PATIENCE_SECONDS = 1800


class Failure(Exception):
    pass


def expect(what: str, found: object, wanted: object) -> None:
    if found != wanted:
        raise Failure(f"{what}: expected {wanted!s:.300}, found {found!s:.300}")


def wait_until(what: str, holds: Callable[[], bool], every_seconds: float = 0.02) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not holds():
        if time.monotonic() > deadline:
            raise Failure(f"waited {PATIENCE_SECONDS} s for {what}")
        time.sleep(every_seconds)

"""HTTP on loopback: single calls from Python, and many at once from benches/driver."""

import json
import socket
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection
from typing import Any, NamedTuple

from .checks import PATIENCE_SECONDS, Failure
from .processes import ask

AT_ONCE = 16


class Request(NamedTuple):
    method: str
    path: str
    body: object = None


class Sent(NamedTuple):
    calls: int
    seconds: float
    answers: list[str]


@dataclass(frozen=True)
class Server:
    address: str
    token: str = ""

    def call(self, method: str, path: str, body: object = None) -> Any:
        """A string is sent as a form, and anything else as JSON."""
        headers = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        form = isinstance(body, str)
        headers["Content-Type"] = f"application/{'x-www-form-urlencoded' if form else 'json'}"
        text = body if body is None or isinstance(body, str) else json.dumps(body)
        with closing(HTTPConnection(self.address, timeout=PATIENCE_SECONDS)) as connection:
            connection.request(method, path, text, headers)
            response = connection.getresponse()
            answer = response.read()
        if response.status >= 300:
            raise Failure(f"{method} {path} answered {response.status}: {answer[:300]!r}")
        is_json = "json" in response.headers.get("Content-Type", "")
        return json.loads(answer) if answer and is_json else None

    def answers(self, path: str) -> bool:
        try:
            self.call("GET", path)
        except ConnectionError:
            return False
        return True

    def send(
        self, requests: Iterable[Request], seconds: float = 0, expect: str = "", keep: bool = False
    ) -> Sent:
        """Sends each once, and goes round again until `seconds` have gone. All must succeed."""
        plan = {
            "Address": self.address,
            "Token": self.token,
            "Requests": [
                {"Method": method, "Path": path, "Body": json.dumps(body) if body else ""}
                for method, path, body in requests
            ],
            "AtOnce": AT_ONCE,
            "Seconds": seconds,
            "Expect": expect,
            "KeepAnswers": keep,
        }
        return Sent(**ask(["driver", "send"], plan))


@contextmanager
def refusing_address() -> Iterator[str]:
    """Holds a port without listening on it."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{holder.getsockname()[1]}"


def free_address() -> str:
    with refusing_address() as address:
        return address

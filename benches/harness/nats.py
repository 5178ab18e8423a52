"""A nats-server with empty streams, for one measurement."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .network import Server, free_address
from .processes import ask, started


@dataclass(frozen=True)
class Nats:
    url: str
    monitor: Server

    def publish(self, file: Path) -> int:
        return int(ask(["driver", "publish"], {"Nats": self.url, "File": str(file)}))

    def messages(self) -> int:
        return int(self.monitor.call("GET", "/jsz")["messages"])


@contextmanager
def nats_server(folder: Path, sync: str) -> Iterator[Nats]:
    folder.mkdir()
    address, monitor = free_address(), Server(free_address())
    (folder / "nats.conf").write_text(
        f'listen: "{address}"\nhttp: "{monitor.address}"\n'
        f'jetstream {{ store_dir: "{folder}", sync_interval: "{sync}" }}\n'
    )
    with started(["nats-server", "--config", "nats.conf"], folder) as server:
        server.wait_until("NATS was ready", lambda: "Server is ready" in server.errors.read_text())
        yield Nats(f"nats://{address}", monitor)

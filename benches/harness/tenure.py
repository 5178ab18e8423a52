"""One installation of Tenure, with a folder, a database and a nats-server of its own."""

import json
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from . import events
from .checks import PATIENCE_SECONDS, expect
from .database import counter
from .keycloak import SECRET
from .nats import Nats
from .network import Server, free_address
from .processes import Cost, Process, measured, started

# No job is scheduled, so that none falls into a measurement.
CONFIG = """
database_url = "{database}"
nats.url = "{nats}"
http = {{ listen = "{api.address}", operator_token = "{api.token}" }}

[keycloak.default]
url = "http://{keycloak}"
realm = "{realm}"
client_id = "tenure"
client_secret = "{secret}"

[schedule]
sync_pending_memberships = ""
cleanup_orphaned_groups = ""
cleanup_orphaned_memberships = ""
verify_service_accounts = ""
"""


def executable() -> str:
    return os.path.abspath(os.environ["TEST_EXECUTABLE"])


class Commands:
    """Tenure's commands, in a folder that has a config."""

    def __init__(self, folder: Path, database: str, config: str) -> None:
        self.folder, self.database = folder, database
        (folder / "tenure.toml").write_text(config)

    def start(self, *arguments: str) -> AbstractContextManager[Process]:
        return started([executable(), *arguments], self.folder)

    def timed(self, *arguments: str) -> tuple[float, Any]:
        with self.start(*arguments, "--json") as command:
            return command.finish(), json.loads(command.output.read_bytes())

    def report(self, *arguments: str) -> Any:
        return self.timed(*arguments)[1]

    def measured(
        self, *arguments: str, limit_seconds: float = PATIENCE_SECONDS
    ) -> tuple[Cost, Path]:
        return measured([executable(), *arguments], self.folder, limit_seconds)

    def count(self, query: str) -> int:
        with counter(self.database) as count:
            return count(query)

    def expect_live_memberships(self, count: int) -> None:
        found = self.count("SELECT count(*) FROM memberships WHERE live = 1")
        expect("live memberships", found, count)


class Tenure(Commands):
    def __init__(self, folder: Path, database: str, nats: Nats, keycloak: str, realm: str) -> None:
        self.api = Server(free_address(), secrets.token_hex(16))
        self.nats = nats
        self.events = 0
        config = CONFIG.format(
            database=database,
            nats=nats.url,
            api=self.api,
            keycloak=keycloak,
            realm=realm,
            secret=SECRET,
        )
        super().__init__(folder, database, config)
        # Tables, streams and keys are made once in an installation's life, so that is not timed.
        self.run_until_idle()

    def publish(self, items: Iterable[events.Event] | Path) -> None:
        file = items if isinstance(items, Path) else events.write(self.folder / "events", items)
        self.events += self.nats.publish(file)

    def run_until_idle(self) -> float:
        with self.start("run", "--until-idle", "--timeout", str(PATIENCE_SECONDS)) as worker:
            seconds = worker.finish()
        self.expect_all_logged()
        return seconds

    @contextmanager
    def serving(self, probe: str = "/readyz") -> Iterator[Process]:
        with self.start("run") as worker:
            worker.wait_until("it answered", lambda: self.api.answers(probe), 0.002)
            yield worker
            worker.stop()

    def wait_for(self, worker: Process, query: str, at_least: int) -> None:
        with counter(self.database) as count:
            worker.wait_until(f"{query} reached {at_least}", lambda: count(query) >= at_least)

    def absorb(self) -> Cost:
        """Runs until the last event is committed: with Keycloak down, it is never idle."""
        with self.start("run") as worker:
            self.wait_for(worker, "SELECT events FROM head", self.events)
            memory = worker.peak_memory_mib()
            seconds = worker.stop()
        self.expect_all_logged()
        return Cost(seconds, memory)

    def expect_all_logged(self) -> None:
        status = self.report("status")
        found = {key: status[key] for key in ("events", "rejected", "gaps")}
        expect("the log", found, {"events": self.events, "rejected": 0, "gaps": 0})

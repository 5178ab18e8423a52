"""What every row is given."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from . import events
from .database import new_database
from .keycloak import Realm, new_realm
from .nats import nats_server
from .network import refusing_address
from .options import Options
from .report import say
from .sizes import Sizes
from .tenure import Commands, Tenure

Result = TypeVar("Result")


@dataclass
class Bench:
    options: Options
    sizes: Sizes
    folder: Path
    at_exit: ExitStack
    database: str = field(init=False)

    @cached_property
    def realm(self) -> Realm:
        say("warming Keycloak")
        realm = self.at_exit.enter_context(new_realm(self.sizes.people))
        realm.warm(self.sizes.warming_calls)
        return realm

    def grants_file(self, count: int) -> Path:
        file = self.folder / f"grants-{count}.jsonl"
        return file if file.exists() else events.write(file, events.Population(count).grants())

    def alternate(self, *trials: Callable[[], Result], rounds: int = 1) -> list[list[Result]]:
        """Each trial's results. The order flips each round, so that drift favours none."""
        results: list[list[Result]] = [[] for _ in trials]
        order = list(enumerate(trials))
        for _ in range(self.options.repeat * rounds):
            for index, trial in order:
                results[index].append(trial())
            order.reverse()
        return results

    @contextmanager
    def storage(self, copy_of: str | None = None) -> Iterator[tuple[Path, str]]:
        with (
            tempfile.TemporaryDirectory(dir=self.folder) as folder,
            new_database(self.database, Path(folder), copy_of) as database,
        ):
            yield Path(folder), database

    @contextmanager
    def commands(self, copy_of: Commands | None = None) -> Iterator[Commands]:
        """With only a database: no worker, NATS or Keycloak."""
        with self.storage(copy_of.database if copy_of else None) as (folder, database):
            yield Commands(folder, database, f'database_url = "{database}"\n')

    @contextmanager
    def tenure(self, through: str = "") -> Iterator[Tenure]:
        """On a realm that has no groups."""
        self.realm.reset()
        with (
            self.storage() as (folder, database),
            nats_server(folder / "nats", self.options.nats_sync) as nats,
        ):
            yield Tenure(folder, database, nats, through or self.realm.address, self.realm.name)

    @contextmanager
    def tenure_without_keycloak(self) -> Iterator[Tenure]:
        # These rows time no write to NATS, and a sync for each event would make filling it slow.
        with (
            self.storage() as (folder, database),
            nats_server(folder / "nats", "2m") as nats,
            refusing_address() as keycloak,
        ):
            yield Tenure(folder, database, nats, keycloak, "absent")

"""A database of either kind, for one measurement."""

import os
import secrets
import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import psycopg

NAMES = {"sqlite": "SQLite", "postgres": "PostgreSQL"}


def copy_sqlite(database: Path, folder: Path) -> None:
    for file in database.parent.glob(f"{database.name}*"):
        # Or else the first commit that is timed would wait for the whole copy to reach the disk.
        with open(shutil.copy(file, folder), "rb") as copy:
            os.fsync(copy.fileno())


@contextmanager
def new_database(kind: str, folder: Path, copy_of: str | None = None) -> Iterator[str]:
    """Empty, or a copy of a database that nothing has open."""
    if kind == "sqlite":
        if copy_of:
            copy_sqlite(Path(copy_of.removeprefix("sqlite://")), folder)
        yield f"sqlite://{folder}/bench.db"
        return
    url, name = os.environ["TEST_POSTGRES_URL"], f"bench_{secrets.token_hex(6)}"
    with psycopg.connect(url, autocommit=True) as server:
        template = urlsplit(copy_of).path.removeprefix("/") if copy_of else "template1"
        server.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        try:
            yield urlsplit(url)._replace(path=f"/{name}").geturl()
        finally:
            server.execute(f"DROP DATABASE {name} WITH (FORCE)")


@contextmanager
def counter(url: str) -> Iterator[Callable[[str], int]]:
    """Answers queries that select one number, over one connection, so that polling is cheap."""
    if url.startswith("sqlite://"):
        with closing(sqlite3.connect(url.removeprefix("sqlite://"), timeout=60)) as file:
            yield lambda query: int(file.execute(query).fetchall()[0][0])
    else:
        with psycopg.connect(url, autocommit=True) as server:
            yield lambda query: int(server.execute(query).fetchall()[0][0])

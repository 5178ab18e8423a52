"""An empty database of either kind, for one measurement."""

import os
import secrets
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import psycopg

NAMES = {"sqlite": "SQLite", "postgres": "PostgreSQL"}


@contextmanager
def empty_database(kind: str, folder: Path) -> Iterator[str]:
    if kind == "sqlite":
        yield f"sqlite://{folder}/bench.db"
        return
    url, name = os.environ["TEST_POSTGRES_URL"], f"bench_{secrets.token_hex(6)}"
    with psycopg.connect(url, autocommit=True) as server:
        server.execute(f"CREATE DATABASE {name}")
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

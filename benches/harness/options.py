"""The command line. Run as a module, it prints the services that the chosen rows need."""

import argparse
import sys
from contextlib import redirect_stdout
from dataclasses import dataclass

from .shapes import SHAPES

KEYCLOAK_ROWS = {
    "grants": "grants, beside bare PUTs",
    "revoke": "role.revoked, beside bare DELETEs",
    "site-agent": "role.revoked, beside Waldur's site-agent client",
    "project": "project.deleted, beside bare DELETEs",
    "latency": "one revocation on an idle worker",
    "priority": "one revocation while grants are queued",
}
ROWS = KEYCLOAK_ROWS | {
    "ingest": "JetStream to log, read models and queue, beside eventsourcing",
    "replay": "replay --json, beside eventsourcing",
    "reconcile": "a file of unchanged memberships, beside ingesting it",
    "console": "the console's lists, beside tenure memberships",
    "tokens": "TokenReview, beside /healthz",
    "busy": "TokenReview while events are read, beside the length of that read",
    "scale": "ten times the data: time, memory, why and a page of a list",
    "shapes": "ten times the data in each shape: time and memory of grants and revocations",
    "why": "the history of a large project: memory",
    "restart": "a restart after ten times the history",
    "oversized": "refusing a 16 MiB event: time and memory",
    "size": "the size of the executable",
}
ON_BOTH_DATABASES = ["ingest", "replay", "busy", "scale", "shapes", "restart"]


@dataclass(frozen=True)
class Options:
    small: bool
    only: list[str]
    shapes: list[str] | None
    repeat: int
    database: str | None
    nats_sync: str

    def databases(self, row: str) -> list[str]:
        if self.database:
            return [self.database]
        return ["sqlite", "postgres"] if row in ON_BOTH_DATABASES else ["sqlite"]

    def samples_shapes(self) -> bool:
        """To be brief, a small run takes one revocation of each shape, unless shapes are named."""
        return self.small and not self.shapes

    def shapes_on(self, database: str) -> list[str]:
        # PostgreSQL takes long to copy even a tiny database, and one shape proves that it can.
        if self.samples_shapes() and database == "postgres":
            return ["many-roles"]
        return self.shapes or list(SHAPES)

    def services(self) -> set[str]:
        keycloak = {"keycloak" for row in self.only if row in KEYCLOAK_ROWS}
        return keycloak.union(*map(self.databases, self.only))


def names(text: str) -> list[str]:
    return text.split(",")


def parse() -> Options:
    rows = [f"  {name:12}{what}" for name, what in ROWS.items()]
    shapes = [f"  {name:17}{kind.about}" for name, kind in SHAPES.items()]
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description="Times Tenure beside its peers and the bare limits.",
        epilog="\n".join(["rows:", *rows, "", "shapes:", *shapes]),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    option = parser.add_argument
    option("--small", action="store_true", help="only prove that it works")
    option("--only", metavar="ROW[,ROW]", type=names, default=list(ROWS))
    option("--shapes", metavar="SHAPE[,SHAPE]", type=names, help="only these, in the row shapes")
    option("--repeat", metavar="N", type=int, default=1, help="the median of N alternating runs")
    option(
        "--database",
        choices=["sqlite", "postgres"],
        help=f"default: both for {', '.join(ON_BOTH_DATABASES)}; sqlite for the rest",
    )
    option(
        "--nats-sync",
        choices=["always", "2m"],
        default="always",
        help="sync_interval in the rows with Keycloak (default: always, as in nats/single.conf)",
    )
    with redirect_stdout(sys.stderr):
        options = Options(**vars(parser.parse_args()))
    if unknown := [row for row in options.only if row not in ROWS]:
        parser.error(f"there is no row {unknown[0]!r}; choose from {', '.join(ROWS)}")
    if unknown := [shape for shape in options.shapes or [] if shape not in SHAPES]:
        parser.error(f"there is no shape {unknown[0]!r}; choose from {', '.join(SHAPES)}")
    if options.repeat < 1:
        parser.error("--repeat must be 1 or more")
    return options


if __name__ == "__main__":
    print(*parse().services())

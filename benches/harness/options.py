"""The command line. Run as a module, it prints the services that the chosen rows need."""

import argparse
import sys
from contextlib import redirect_stdout
from dataclasses import dataclass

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
    "scale": "ten times the data: time, memory, why and a page of a list",
    "restart": "a restart after ten times the history",
    "oversized": "refusing a 16 MiB event: time and memory",
}


@dataclass(frozen=True)
class Options:
    small: bool
    only: list[str]
    repeat: int
    database: str | None
    nats_sync: str

    def databases(self, row: str) -> list[str]:
        if self.database:
            return [self.database]
        return ["sqlite", "postgres"] if row in ("ingest", "replay") else ["sqlite"]

    def services(self) -> set[str]:
        keycloak = {"keycloak" for row in self.only if row in KEYCLOAK_ROWS}
        return keycloak.union(*map(self.databases, self.only))


def parse() -> Options:
    parser = argparse.ArgumentParser(
        prog="scripts/bench",
        description="Times Tenure beside its peers and the bare limits.",
        epilog="rows:\n" + "\n".join(f"  {name:12}{what}" for name, what in ROWS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    option = parser.add_argument
    option("--small", action="store_true", help="only prove that it works")
    option("--only", metavar="ROW[,ROW]", type=lambda text: text.split(","), default=list(ROWS))
    option("--repeat", metavar="N", type=int, default=1, help="the median of N alternating runs")
    option(
        "--database",
        choices=["sqlite", "postgres"],
        help="default: both for ingest and replay, and sqlite for the rest",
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
    if options.repeat < 1:
        parser.error("--repeat must be 1 or more")
    return options


if __name__ == "__main__":
    print(*parse().services())

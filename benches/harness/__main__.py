"""Runs the chosen rows, and prints the table. A missed target is no failure; a wrong result is."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

from .bench import Bench
from .checks import Failure
from .database import NAMES
from .options import parse
from .report import HEADER, Failed, Line, hardware, say
from .rows import (
    busy,
    changes,
    console,
    latency,
    log,
    oversized,
    priority,
    reconcile,
    restart,
    scale,
    shapes,
    size,
    tokens,
    why,
)
from .sizes import FULL, SMALL

ROWS: dict[str, Callable[[Bench], Iterator[Line | Failed]]] = {
    "grants": changes.grants,
    "revoke": changes.revoke,
    "site-agent": changes.site_agent,
    "project": changes.project,
    "latency": latency.measure,
    "priority": priority.measure,
    "ingest": log.ingest,
    "replay": log.replay,
    "reconcile": reconcile.measure,
    "console": console.measure,
    "tokens": tokens.measure,
    "busy": busy.measure,
    "scale": scale.measure,
    "shapes": shapes.measure,
    "why": why.measure,
    "restart": restart.measure,
    "oversized": oversized.measure,
    "size": size.measure,
}


def lines(row: str, bench: Bench) -> Iterator[Line | Failed]:
    try:
        yield from ROWS[row](bench)
    except (Failure, OSError) as failure:
        yield Failed("", str(failure))


def main() -> int:
    # Unwinding takes the realm and the databases away from services that stay up.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    options, folder = parse(), Path(os.environ["BENCH_FOLDER"])
    folder.mkdir()
    machine, table, status = hardware(folder), [HEADER], 0
    with ExitStack() as at_exit:
        bench = Bench(options, SMALL if options.small else FULL, folder, at_exit)
        for name in options.only:
            for bench.database in options.databases(name):
                row = name if name == "size" else f"{name}, {NAMES[bench.database]}"
                say(row)
                for line in lines(name, bench):
                    table.append(line.markdown(row))
                    if isinstance(line, Failed):
                        where = f"{row}, {line.work}" if line.work else row
                        print(f"error: {where}: {line.reason}", file=sys.stderr)
                        status = 1

    print(*table, sep="\n")
    print(f"\n`{' '.join(['scripts/bench', *sys.argv[1:]])}` on {machine}.")
    print("Figures are medians, with the range in brackets.")
    if "keycloak" in options.services():
        print(f"In the rows with Keycloak, nats-server has `sync_interval: {options.nats_sync}`.")
    if options.small:
        print("A small run only proves that the benchmarks work: its figures mean nothing.")
    return status


sys.exit(main())

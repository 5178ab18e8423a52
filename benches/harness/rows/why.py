"""The memory that the history of a large project takes to tell."""

import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from .. import events
from ..bench import Bench
from ..checks import expect
from ..report import Figure, Line

PEOPLE_PER_RESOURCE = 100
ALLOWED_MIB = 150


def grants_in_table(output: Path) -> Counter[str]:
    """By person. A row begins with a date, a time, the step and whom it is about."""
    with output.open() as lines:
        return Counter(row[3] for row in map(str.split, lines) if row[2:3] == ["granted"])


def grants_in_json(output: Path) -> Counter[str]:
    steps = json.loads(output.read_bytes())
    return Counter(step["who"] for step in steps if step["step"] == "granted")


def measure(bench: Bench) -> Iterator[Line]:
    count = bench.sizes.project_memberships
    pairs = [
        (f"person{n // events.RESOURCES_PER_PERSON}", f"r{n % (count // PEOPLE_PER_RESOURCE)}")
        for n in range(count)
    ]
    wanted = Counter(person for person, _ in pairs)
    allowed = Figure([ALLOWED_MIB], "MiB")
    with bench.commands() as tenure:
        file = events.write(tenure.folder / "events.jsonl", (events.grant(*pair) for pair in pairs))
        tenure.report("ingest", str(file))
        tenure.expect_live_memberships(count)
        for options, grants_in in (([], grants_in_table), (["--json"], grants_in_json)):
            peaks = []
            for _ in range(bench.options.repeat):
                cost, output = tenure.measured("why", events.PROJECT, "--kind", "project", *options)
                expect("each person's grants in the history", grants_in(output), wanted)
                peaks.append(cost.peak_memory_mib)
            command = " ".join(["why", *options])
            title = f"Peak memory of `{command}` of a project with {count:,} memberships"
            yield Line(title, Figure(peaks, "MiB"), f"{ALLOWED_MIB} MiB", allowed, at_most=1)

"""Ten times the data, in each shape: the time and peak memory of `tenure ingest`."""

import json
from collections.abc import Iterator
from functools import partial

from .. import events
from ..bench import Bench
from ..checks import Failure, expect
from ..processes import Cost
from ..report import Failed, Figure, Line, milliseconds, say
from ..shapes import SHAPES, Shape, Step
from ..tenure import Commands

LIMIT_SECONDS = 120
TIME_AT_MOST = 15
MEMORY_AT_MOST = 12

Outcome = Cost | Failure


def ingest(tenure: Commands, step: Step, has_roles: bool) -> Cost:
    file = events.write(tenure.folder / "events.jsonl", step.events)
    cost, output = tenure.measured("ingest", str(file), "--json", limit_seconds=LIMIT_SECONDS)
    sent = file.read_bytes().count(b"\n")
    file.unlink()

    expect("accepted events", json.loads(output.read_bytes())["accepted"], sent)
    expect("open holds", tenure.count("SELECT count(*) FROM holds WHERE live = 1"), 0)
    tenure.expect_live_memberships(step.memberships)
    if has_roles:
        _, output = tenure.measured("people", "--json", limit_seconds=LIMIT_SECONDS)
        roles = sum(len(person["roles"]) for person in json.loads(output.read_bytes()))
        expect("platform roles", roles, step.roles)
    return cost


def trial(bench: Bench, shape: Shape) -> dict[str, Outcome]:
    outcomes: dict[str, Outcome] = {}
    has_roles = shape.growth.roles > 0
    with bench.commands() as grown:
        try:
            setup = events.write(grown.folder / "events.jsonl", shape.setup)
            grown.measured("ingest", str(setup), limit_seconds=LIMIT_SECONDS)
            outcomes[shape.growth.name] = ingest(grown, shape.growth, has_roles)
        except Failure as failure:
            unreached = Failure(f"it needs the {shape.growth.name}, which failed")
            rest = {step.name: unreached for step in shape.revocations}
            return {shape.growth.name: failure, **rest}
        for step in shape.revocations:
            with bench.commands(copy_of=grown) as copy:
                try:
                    outcomes[step.name] = ingest(copy, step, has_roles)
                except Failure as failure:
                    outcomes[step.name] = failure
    return outcomes


def costs(trials: list[dict[str, Outcome]], step: str, size: int) -> list[Cost]:
    found = []
    for outcomes in trials:
        outcome = outcomes[step]
        if isinstance(outcome, Failure):
            raise Failure(f"at {size:,}, {outcome}")
        found.append(outcome)
    return found


def compare(bench: Bench, name: str) -> Iterator[Line | Failed]:
    few, many = bench.sizes.shape, 10 * bench.sizes.shape
    beside = f"At {few:,}"

    def at(size: int) -> dict[str, Outcome]:
        say(f"{name} at {size:,}")
        shape = SHAPES[name].of_size(size)
        if bench.options.samples_shapes():
            turn = list(SHAPES).index(name) % len(shape.revocations)
            shape = shape._replace(revocations=[shape.revocations[turn]])
        return trial(bench, shape)

    small, large = bench.alternate(partial(at, few), partial(at, many))
    peaks = []
    for step in small[0]:
        work = f"{name} at {many:,}: {step}"
        try:
            both = costs(small, step, few), costs(large, step, many)
        except Failure as failure:
            yield Failed(work, str(failure))
            continue
        before, after = (milliseconds([run.seconds for run in runs]) for runs in both)
        yield Line(work, after, beside, before, at_most=TIME_AT_MOST)
        before, after = (Figure([run.peak_memory_mib for run in runs], "MiB") for runs in both)
        work = f"{name} at {many:,}: peak memory, which grows most in {step}"
        peaks.append(Line(work, after, beside, before, at_most=MEMORY_AT_MOST))
    if peaks:
        yield max(peaks, key=lambda line: line.ratio)


def measure(bench: Bench) -> Iterator[Line | Failed]:
    for name in bench.options.shapes_on(bench.database):
        yield from compare(bench, name)

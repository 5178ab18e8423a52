"""One revocation while many grants are queued, as the log tells it."""

from collections.abc import Iterator
from itertools import count, islice

from ..bench import Bench
from ..checks import Failure, expect
from ..events import grant, revocation
from ..report import Figure, Line

# The worker is at full speed when the revocation comes, so it needs more than are to be left.
SPARE_GRANTS = 2000
GRANTS_DONE_FIRST = 100


def trial(bench: Bench) -> tuple[int, int]:
    """How many grants were queued, and how many of them were done before the revocation."""
    realm, wanted = bench.realm, bench.sizes.queued_grants
    leaver, stayer = [(name, "first") for name in realm.people][:2]
    pairs = ((name, f"r{number}") for number in count() for name in realm.people)
    with bench.tenure() as tenure:
        tenure.publish([grant(*leaver), grant(*stayer)])
        tenure.run_until_idle()
        realm.expect_members([leaver, stayer])
        start = tenure.report("status")["head"]["position"]
        facts = f"SELECT count(*) FROM log WHERE position > {start} AND type = "

        tenure.publish(grant(*pair) for pair in islice(pairs, wanted + SPARE_GRANTS))
        with tenure.start("run") as worker:
            tenure.wait_for(worker, "SELECT events FROM head", tenure.events)
            tenure.wait_for(worker, facts + "'membership.activated'", GRANTS_DONE_FIRST)
            # From here on, polling reads only the end of the log.
            end = tenure.count("SELECT position FROM head")
            tenure.publish([revocation(*leaver)])
            removals = f"SELECT count(*) FROM log WHERE position > {end} AND type = "
            tenure.wait_for(worker, removals + "'membership.removed'", 1)
            worker.stop()
        tenure.expect_all_logged()
        log = tenure.report("log", "--from", str(start + 1))

    members, types = realm.members(), [entry["type"] for entry in log]
    activated = [entry["data"] for entry in log if entry["type"] == "membership.activated"]
    expect("the revoked member is in Keycloak", leaver in members, False)
    missing = {(data["username"], data["resource"]) for data in activated} - members
    expect("members missing from Keycloak", sorted(missing), [])

    asked, done = types.index("resource_user.deleted"), types.index("membership.removed")
    queued = wanted + SPARE_GRANTS - types[:asked].count("membership.activated")
    if queued < wanted:
        raise Failure(f"only {queued} grants were still queued when the revocation came")
    return queued, types[asked:done].count("membership.activated")


def measure(bench: Bench) -> Iterator[Line]:
    queued, overtaking = zip(*bench.alternate(lambda: trial(bench))[0], strict=True)
    title = f"Grants done before one revocation, of {min(queued):,} queued"
    yield Line(title, Figure(overtaking, "grants"), "Under 100", Figure([99], "grants"), at_most=1)

"""One revocation on an idle worker. Both DELETEs pass a relay, which times Keycloak's answer."""

import json
import subprocess
from collections.abc import Iterator

from ..bench import Bench
from ..events import grant, revocation
from ..processes import exchange
from ..report import Line, milliseconds

# Long enough for the worker to record the outcome and publish its facts.
PAUSE_SECONDS = 0.25
# The first pair opens connections and logs in.
UNCOUNTED = 1


def trial(bench: Bench) -> list[dict[str, float]]:
    realm, pipe = bench.realm, subprocess.PIPE
    # Different people, so that neither DELETE changes what Keycloak has cached for the other.
    count = bench.sizes.single_revocations + UNCOUNTED
    everyone = [(name, "r0") for name in realm.people]
    bare, revoked, staying = everyone[:count], everyone[count : 2 * count], everyone[2 * count :]
    with subprocess.Popen(["driver", "latency"], stdin=pipe, stdout=pipe, text=True) as driver:
        relay = exchange(driver, realm.address)
        with bench.tenure(through=relay) as tenure:
            tenure.publish(grant(*pair) for pair in revoked + staying)
            tenure.run_until_idle()
            realm.change("PUT", bare)
            realm.expect_members(everyone)
            paths = zip(realm.paths(bare), realm.paths(revoked), revoked, strict=True)
            plan = {
                "Nats": tenure.nats.url,
                "Token": realm.client(relay).token,
                "PauseSeconds": PAUSE_SECONDS,
                "Pairs": [
                    {"BarePath": theirs, "RevokedPath": ours, "Event": json.dumps(revocation(*of))}
                    for theirs, ours, of in paths
                ],
            }
            with tenure.serving():
                samples: list[dict[str, float]] = exchange(driver, plan)
            realm.expect_members(staying)
    return samples[UNCOUNTED:]


def measure(bench: Bench) -> Iterator[Line]:
    samples = [sample for _ in range(bench.options.repeat) for sample in trial(bench)]
    bare, acknowledged, revoked = (
        milliseconds([sample[key] for sample in samples])
        for key in ("bare", "acknowledged", "revoked")
    )
    title = f"One revocation, from publish to gone (NATS sync: {bench.options.nats_sync})"
    yield Line(title, revoked, "One bare DELETE", bare, at_most=3)
    yield Line("The same", revoked, "Its publish, until acknowledged", acknowledged)

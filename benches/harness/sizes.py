"""How much work each row is given."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Sizes:
    warming_calls: int = 25_000
    people: int = 400
    groups: int = 10
    single_revocations: int = 50
    queued_grants: int = 10_000
    events: int = 100_000
    accounts: int = 49_000
    named_tokens: int = 2_000
    load_seconds: float = 5
    live_memberships: int = 10_000
    history_events: int = 50_000
    project_memberships: int = 200_000
    shape: int = 2_000
    # Of work that takes only milliseconds.
    samples: int = 9


FULL = Sizes()
SMALL = Sizes(
    warming_calls=200,
    people=30,
    groups=3,
    single_revocations=4,
    queued_grants=200,
    events=500,
    accounts=40,
    named_tokens=20,
    load_seconds=0.3,
    live_memberships=200,
    history_events=400,
    project_memberships=500,
    shape=10,
    samples=2,
)

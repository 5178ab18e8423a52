"""Many changes of membership on a real Keycloak."""

import sys
from collections.abc import Iterator

from ..bench import Bench
from ..events import PROJECT, Event, event, grant
from ..keycloak import SECRET, Pair
from ..network import AT_ONCE
from ..processes import ask
from ..report import Line, rate


class Workload:
    """Everyone in every group. Each method is one trial, from an empty realm, in seconds."""

    def __init__(self, bench: Bench) -> None:
        self.bench, self.realm = bench, bench.realm
        self.resources = [f"r{number}" for number in range(bench.sizes.groups)]
        self.everyone = [(name, each) for name in self.realm.people for each in self.resources]
        # One person stays, so that no group can go whole.
        self.leavers = list(self.realm.people)[1:]
        self.staying = self.everyone[: len(self.resources)]
        self.leaving = self.everyone[len(self.resources) :]

    def bare_puts(self) -> float:
        self.realm.reset()
        self.realm.create_groups(self.resources)
        seconds = self.realm.change("PUT", self.everyone)
        self.realm.expect_members(self.everyone)
        return seconds

    def bare_deletes(self, pairs: list[Pair]) -> float:
        self.bare_puts()
        seconds = self.realm.change("DELETE", pairs)
        self.realm.expect_members(set(self.everyone) - set(pairs))
        return seconds

    def site_agent(self, look_up: bool) -> float:
        self.bare_puts()
        realm, groups = self.realm, self.realm.groups()
        settings = {
            "keycloak_url": f"http://{realm.address}/",
            "keycloak_realm": realm.name,
            "keycloak_user_realm": realm.name,
            "keycloak_username": "agent",
            "keycloak_password": SECRET,
        }
        removals = [(name, realm.people[name], groups[each]) for name, each in self.leaving]
        plan = {"settings": settings, "removals": removals, "look_up": look_up}
        seconds = float(ask([sys.executable, "-m", "peers.site_agent"], plan))
        realm.expect_members(self.staying)
        return seconds

    def tenure(self, *steps: tuple[list[Event], list[Pair]]) -> float:
        """Grants, then takes each step of events and the members they leave. Times the last."""
        granting = ([grant(*pair) for pair in self.everyone], self.everyone)
        with self.bench.tenure() as tenure:
            for events, members in (granting, *steps):
                tenure.publish(events)
                seconds = tenure.run_until_idle()
                self.realm.expect_members(members)
                tenure.expect_live_memberships(len(members))
        return seconds

    def roles_revoked(self) -> float:
        events = [event("role.revoked", user=name, project=PROJECT) for name in self.leavers]
        return self.tenure((events, self.staying))


def grants(bench: Bench) -> Iterator[Line]:
    work = Workload(bench)
    count = len(work.everyone)
    bare, ours = bench.alternate(work.bare_puts, work.tenure)
    beside = f"Bare PUTs, {AT_ONCE} at once"
    yield Line(f"{count:,} grants", rate(count, ours), beside, rate(count, bare), at_least=0.8)


def revoke(bench: Bench) -> Iterator[Line]:
    work = Workload(bench)
    count = len(work.leaving)
    bare, ours = bench.alternate(lambda: work.bare_deletes(work.leaving), work.roles_revoked)
    title = f"`role.revoked`, {count:,} removals"
    yield Line(title, rate(count, ours), "Bare DELETEs", rate(count, bare), at_least=0.9)


def site_agent(bench: Bench) -> Iterator[Line]:
    work = Workload(bench)
    count = len(work.leaving)
    by_name, ours, by_id = bench.alternate(
        lambda: work.site_agent(look_up=True),
        work.roles_revoked,
        lambda: work.site_agent(look_up=False),
    )
    title = f"`role.revoked`, {count:,} removals"
    for given, theirs in (("usernames", by_name), ("Keycloak's ids", by_id)):
        beside = f"Site-agent client, given {given}"
        yield Line(title, rate(count, ours), beside, rate(count, theirs), at_least=8)


def project(bench: Bench) -> Iterator[Line]:
    work = Workload(bench)
    count = len(work.everyone)
    bare, ours = bench.alternate(
        lambda: work.bare_deletes(work.everyone),
        lambda: work.tenure(([event("project.deleted", project=PROJECT)], [])),
    )
    title = f"`project.deleted`, {count:,} removals"
    yield Line(title, rate(count, ours), "Bare DELETEs", rate(count, bare), at_least=3)

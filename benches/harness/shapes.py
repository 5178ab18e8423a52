"""Shapes of data. Each grows one relation to n, and then ends it in each way that applies.

Events are made only as they are written out, so their times are in the order of their use.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import NamedTuple

from .events import OFFERING, PROJECT, ROLE, Event, event

ORGANIZATION = "polar"
FEW_MEMBERS = 3


class Step(NamedTuple):
    name: str
    events: Iterable[Event]
    # How many are live afterwards.
    memberships: int = 0
    roles: int = 0


class Shape(NamedTuple):
    """`setup` is not timed. `growth` follows it, and each revocation starts from a copy of that."""

    setup: Iterable[Event]
    growth: Step
    revocations: list[Step]


class Member(NamedTuple):
    user: str
    resource: str
    project: str
    organization: str = ORGANIZATION

    def person(self) -> dict[str, str]:
        return {"id": self.user, "username": self.user}

    def in_project(self) -> dict[str, str]:
        return {"id": self.project, "organization": self.organization}

    def on_resource(self) -> dict[str, object]:
        return {"id": self.resource, "project": self.in_project(), "offering": OFFERING}


def platform(**offering: str) -> Iterator[Event]:
    yield event("organization.created", organization={"id": ORGANIZATION})
    yield event("offering.created", offering={"id": OFFERING, **offering})


def grants(members: list[Member]) -> Iterator[Event]:
    for each in members:
        yield event(
            "resource_user.created", user=each.person(), resource=each.on_resource(), role=ROLE
        )


def for_each(kind: str, members: list[Member], *fields: str, **same: str) -> Iterator[Event]:
    """One event for each different combination of those fields."""
    combinations = (tuple(getattr(member, field) for field in fields) for member in members)
    for values in dict.fromkeys(combinations):
        yield event(kind, **dict(zip(fields, values, strict=True)), **same)


def revocations(members: list[Member], staying: int = 0, roles: int = 0) -> list[Step]:
    """Beside the members, there are `staying` on the whole offering, and `roles` in projects."""

    def step(kind: str, *fields: str, memberships: int, roles: int = 0, **same: str) -> Step:
        where = f" in the {fields[-1]}" if kind == "role.revoked" else ""
        return Step(
            f"`{kind}`{where}", for_each(kind, members, *fields, **same), memberships, roles
        )

    # A role in the project keeps its holder's access when the one in the organization goes.
    spared = staying + roles
    return [
        step(
            "resource_user.deleted", "user", "resource", role=ROLE, memberships=staying, roles=roles
        ),
        step("role.revoked", "user", "project", memberships=staying),
        step("role.revoked", "user", "organization", memberships=spared, roles=roles),
        step("user.deactivated", "user", memberships=0),
        step("resource.deleted", "resource", memberships=staying, roles=roles),
        step("project.deleted", "project", memberships=staying),
        step("offering.deleted", offering=OFFERING, memberships=0, roles=roles),
        step("organization.deleted", "organization", memberships=staying),
    ]


def granted(members: list[Member], **offering: str) -> Shape:
    growth = Step("grants", grants(members), len(members))
    return Shape(platform(**offering), growth, revocations(members))


def apart(n: int) -> list[Member]:
    return [Member(f"u{i}", f"r{i}", f"p{i}") for i in range(n)]


def plain(n: int) -> Shape:
    return granted(apart(n))


def big_group(n: int) -> Shape:
    return granted([Member(f"u{i}", "r", PROJECT) for i in range(n)])


def many_projects(n: int) -> Shape:
    return granted([Member("mira", f"r{i}", f"p{i}") for i in range(n)])


def many_resources(n: int) -> Shape:
    return granted([Member("mira", f"r{i}", PROJECT) for i in range(n)])


def many_roles(n: int) -> Shape:
    members = [Member("mira", f"r{i}", f"p{i}") for i in range(n)]
    roles = (
        event("role.granted", user=each.person(), project=each.in_project(), role="member")
        for each in members
    )
    growth = Step("grants", chain(roles, grants(members)), memberships=n, roles=n)
    return Shape(platform(), growth, revocations(members, roles=n))


def newest_first(n: int) -> Shape:
    members = [Member(f"u{i}", f"r{i % 2 * i}", PROJECT) for i in range(n)]

    def backwards() -> Iterator[Event]:
        yield from reversed(list(grants(members)))

    return Shape(platform(), Step("grants", backwards(), n), revocations(members))


def shared_group(n: int) -> Shape:
    return granted(apart(n), keycloak_group_name_template="$role_name")


def many_groups(n: int) -> Shape:
    members = apart(n)

    def on_offering(kind: str) -> Iterator[Event]:
        return for_each(kind, members, "user", offering=OFFERING, role="Viewer")

    return Shape(
        chain(platform(), grants(members)),
        Step("grants", on_offering("membership.requested"), 2 * n),
        [
            Step("`membership.revoked`", on_offering("membership.revoked"), n),
            *revocations(members, staying=n),
        ],
    )


def many_scopes(n: int) -> Shape:
    members = [Member(f"u{i}", "r", PROJECT) for i in range(n)]

    def on_scopes(kind: str) -> Iterator[Event]:
        for i, each in enumerate(members):
            resource = each.on_resource()
            yield event(kind, user=each.person(), resource=resource, scope_id=f"s{i}", role=ROLE)

    _, *in_bulk = revocations(members)
    return Shape(
        platform(),
        Step("grants", on_scopes("membership.requested"), n),
        [Step("`membership.revoked`", on_scopes("membership.revoked")), *in_bulk],
    )


def moved(
    first: list[Member], moves: Iterable[Event], before: list[Member], after: list[Member], of: str
) -> Shape:
    """The last move takes the members from `before` to `after`, out `of` a kind of place."""
    count = len(first)
    from_the_old = [
        Step(f"`role.revoked` in the old {of}", for_each("role.revoked", before, "user", of)),
        Step(f"`{of}.deleted` of the old one", for_each(f"{of}.deleted", before, of), count),
    ]
    setup = chain(platform(), grants(first))
    return Shape(setup, Step("moves", moves, count), [*revocations(after), *from_the_old])


def resource_moves(destinations: list[Member]) -> Iterator[Event]:
    return (event("resource.updated", resource=each.on_resource()) for each in destinations)


def moved_resources(n: int) -> Shape:
    before = [Member(f"u{i}", f"r{i}", PROJECT) for i in range(n)]
    after = apart(n)
    return moved(before, resource_moves(after), before, after, "project")


def many_moves(n: int) -> Shape:
    def members(project: str) -> list[Member]:
        return [Member(f"u{i}", "r", project) for i in range(FEW_MEMBERS)]

    route = [members(f"p{i}") for i in range(n)]
    moves = resource_moves([stop[0] for stop in route])
    return moved(members(PROJECT), moves, route[-2], route[-1], "project")


def moved_projects(n: int) -> Shape:
    before = apart(n)
    after = [each._replace(organization="alpine") for each in before]
    moves = (event("project.updated", project=each.in_project()) for each in after)
    return moved(before, moves, before, after, "organization")


class Kind(NamedTuple):
    about: str
    of_size: Callable[[int], Shape]


SHAPES = {
    "plain": Kind("n people, each on their own resource and project", plain),
    "big-group": Kind("n people on one resource", big_group),
    "many-projects": Kind("one person on n resources, each in its own project", many_projects),
    "many-resources": Kind("one person on n resources of one project", many_resources),
    "many-roles": Kind("one person with a role and a membership in n projects", many_roles),
    "newest-first": Kind("n people in one project, granted against time order", newest_first),
    "shared-group": Kind("n resources that share one group", shared_group),
    "many-groups": Kind("n people on a whole offering that has n other groups", many_groups),
    "many-scopes": Kind("n people, each on their own scope of one resource", many_scopes),
    "moved-resources": Kind("n resources move from one project to their own", moved_resources),
    "many-moves": Kind("one resource with a few members moves through n projects", many_moves),
    "moved-projects": Kind("n projects move to another organization", moved_projects),
}

"""The events that the rows publish."""

import json
import random
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from uuid import UUID

Event = dict[str, Any]

OFFERING = "hpc"
PROJECT = "glacier"
ROLE = "Member"
SOURCE = "portal"
RESOURCES_PER_PERSON = 5

chance = random.Random(0)


def random_id() -> str:
    return str(UUID(int=chance.getrandbits(128), version=4))


def event(kind: str, **data: object) -> Event:
    now = datetime.now(UTC).isoformat()
    envelope = {"specversion": "1.0", "id": random_id(), "source": SOURCE, "time": now}
    return {**envelope, "type": kind, "data": data}


def grant(username: str, resource: str) -> Event:
    """For the rows with Keycloak, where a person's id is their username."""
    return event(
        "resource_user.created",
        user={"id": username, "username": username},
        resource={"id": resource, "project": PROJECT, "offering": OFFERING},
        role=ROLE,
    )


def revocation(user: str, resource: str, role: str = ROLE) -> Event:
    return event("resource_user.deleted", user=user, resource=resource, role=role)


def group_name(resource: str) -> str:
    return f"{OFFERING}_{resource}_{ROLE}"


def write(file: Path, events: Iterable[Event]) -> Path:
    with file.open("w") as lines:
        lines.writelines(json.dumps(item, separators=(",", ":")) + "\n" for item in events)
    return file


class Population:
    """Five resources for each person, and a hundred people for each resource, under random ids."""

    def __init__(self, memberships: int) -> None:
        offering = {"id": random_id(), "slug": OFFERING}
        people = [
            {"id": random_id(), "username": f"person{n}", "email": f"person{n}@example.org"}
            for n in range(memberships // RESOURCES_PER_PERSON)
        ]
        resources: list[dict[str, Any]] = [
            {"id": random_id(), "name": f"cluster{n}", "project": random_id(), "offering": offering}
            for n in range(max(memberships // 100, RESOURCES_PER_PERSON))
        ]
        self.pairs = [
            (person, resource)
            for person in people
            for resource in chance.sample(resources, RESOURCES_PER_PERSON)
        ]
        chance.shuffle(self.pairs)

    def grants(self) -> Iterator[Event]:
        for person, resource in self.pairs:
            yield event("resource_user.created", user=person, resource=resource, role=ROLE)

    def churn(self, events: int) -> Iterator[Event]:
        """Ends memberships and grants them again, which leaves the live state as it was."""
        for _ in range(events // 2):
            person, resource = chance.choice(self.pairs)
            yield revocation(person["id"], resource["id"])
            yield event("resource_user.created", user=person, resource=resource, role=ROLE)

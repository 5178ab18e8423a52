"""The pull beside the guard on events, and rows that must not stop it."""

import time

import pytest
from harness import event
from test_pull import only_8_0, only_8_1, role_item


def guard_events(puller, **keys):
    puller.tables["guard"] = keys
    puller.write_config()


def waiting(puller):
    return sum(hold["people"] for hold in puller.report("holds"))


def test_held_deactivations_stay_held_through_later_pulls(upstream, puller):
    guard_events(puller, event_people=2, event_seconds=1)
    crowd = upstream.crowd(8)
    puller.pull()
    for user, *_ in crowd:
        user["is_active"] = False
    assert puller.try_pull().returncode == 1
    assert (len(puller.members()), waiting(puller)) == (3 + 6, 6)

    position = puller.position()
    time.sleep(1.1)  # The guard's window passes.
    assert puller.try_pull().returncode == 1
    assert puller.position() == position
    puller.cli("holds", "approve", puller.report("holds")[0]["id"])
    assert puller.members() == ["ann", "mira", "tomas"]


def test_a_held_deletion_keeps_all_that_is_in_the_project(upstream, puller):
    guard_events(puller, event_people=2)
    upstream.crowd(6)
    puller.pull()
    before = puller.members(), puller.accounts(), puller.roles(upstream.mira)
    upstream.glacier["is_removed"] = True
    for _ in range(2):
        assert puller.try_pull().returncode == 1
        assert (puller.members(), puller.accounts(), puller.roles(upstream.mira)) == before
    assert len(puller.report("holds")) == 1


@only_8_1
@pytest.mark.parametrize("is_still_listed", [True, False])
def test_a_pull_releases_the_held_revocations_that_it_lists_and_no_others(
    upstream, puller, is_still_listed
):
    guard_events(puller, event_people=2)
    crowd = upstream.crowd(6)
    puller.pull()
    puller.start()
    for user, _, permission in crowd:
        puller.hook(role_item(user, "Member", "resource", upstream.ice, False))
        permission["is_active"] = is_still_listed
    puller.try_pull()
    expected = (3 + 6, 0) if is_still_listed else (3 + 4, 4)
    assert (len(puller.members()), waiting(puller)) == expected


def test_user_created_does_not_release_a_held_deactivation(upstream, puller):
    guard_events(puller, event_people=1)
    puller.pull()
    ids = [upstream.ann["uuid"], upstream.mira["uuid"]]
    puller.ingest(*(event("user.deactivated", user=id) for id in ids))
    puller.ingest(event("user.created", user=ids[1]))
    assert waiting(puller) == 1
    puller.ingest(event("user.activated", user=ids[1]))
    assert waiting(puller) == 0


def test_a_long_name_or_an_unusable_option_keeps_no_leaver_in(upstream, puller):
    puller.pull()
    upstream.project("P" * 500, upstream.polar, slug="long")
    upstream.hpc["plugin_options"]["keycloak_group_name_template"] = "$colour"
    upstream.mira["is_active"] = False
    assert "keycloak_group_name_template" in puller.pull()["left_out"][0]
    assert puller.members() == ["ann", "tomas"]


@only_8_0
def test_an_inactive_user_gets_nothing_by_their_name_alone(upstream, puller):
    zed = upstream.user("zed", is_active=False)
    upstream.member(zed, upstream.ice)[0]["user"] = None
    puller.pull()
    assert "zed" not in puller.members()


@only_8_1
def test_of_two_permissions_the_longer_counts(upstream, puller):
    for year in (2090, 2091):
        upstream.member(upstream.olga, upstream.ice)[0]["expiration_time"] = f"{year}-01-01T00:00Z"
    puller.pull()
    position = puller.position()
    puller.pull()
    assert puller.position() == position
    [row] = [row for row in puller.memberships() if row["username"] == "olga"]
    assert row["expires_at"].startswith("2091")

"""Events that the official CloudEvents SDK serialised, sent over NATS.

The SDK has no NATS binding. Its HTTP binding gives the same body and `ce-` headers.
"""

import json
import subprocess

import pytest
from cloudevents.core.bindings.http import to_binary_event, to_structured_event
from cloudevents.core.v1.event import CloudEvent
from harness import TIMEOUT_SECONDS, Server, Tenure, environment, free_port, wait_until

# Binary mode has to percent-encode this.
ID = 'grant "1" für 100%'
SOURCE = "https://portal.example.org/events"


@pytest.fixture
def tenure(tmp_path, realm):
    port, monitor = free_port(), free_port()
    command = ["nats-server", "--jetstream", f"--store_dir={tmp_path}", "--addr=127.0.0.1"]
    command += [f"--port={port}", f"--http_port={monitor}"]
    tables = {
        "nats": {"enabled": True, "url": f"nats://127.0.0.1:{port}"},
        "keycloak.default": realm.connection,
    }
    with (
        Server(command, tmp_path / "nats.log", f"http://127.0.0.1:{monitor}/healthz"),
        Tenure(tables) as tenure,
    ):
        wait_until("the stream", lambda: "TENURE" in nats(tenure, "stream", "ls", "-n").split())
        yield tenure


def nats(tenure, *arguments, body=b""):
    command = ["nats", "--no-context", "--server", tenure.tables["nats"]["url"], *arguments]
    return subprocess.check_output(
        command, input=body, env=environment(), timeout=TIMEOUT_SECONDS
    ).decode()


def publish(tenure, serialise, event):
    message = serialise(event)
    headers = [f"--header={name}:{value}" for name, value in message.headers.items()]
    subject = f"tenure.events.{event.get_type()}"
    nats(tenure, "publish", "--jetstream", "--force-stdin", *headers, subject, body=message.body)


def events_once_idle(tenure, count):
    wait_until(f"{count} events", lambda: tenure.status()["events"] >= count)
    tenure.settle()
    assert json.loads(tenure.cli("rejected", "--json")) == []
    return json.loads(tenure.cli("log", "--kind", "event", "--json"))


def grant_and_revocation(offering):
    data = {"username": "anna", "offering": offering, "role": "Gäst"}
    shared = {"source": SOURCE, "datacontenttype": "application/json"}
    return (
        CloudEvent({"type": "membership.requested", "id": ID, "actor": "olga", **shared}, data),
        CloudEvent({"type": "membership.revoked", **shared}, data),
    )


@pytest.mark.parametrize("serialise", [to_structured_event, to_binary_event])
def test_events_are_obeyed(tenure, realm, serialise):
    offering = serialise.__name__
    grant, revocation = grant_and_revocation(offering)
    group = f"/{offering}/{offering}_Gäst"

    publish(tenure, serialise, grant)
    [entry] = events_once_idle(tenure, 1)
    assert (entry["id"], entry["source"], entry["actor"]) == (ID, SOURCE, "olga")
    assert group in realm.groups_of("anna")

    publish(tenure, serialise, revocation)
    assert len(events_once_idle(tenure, 2)) == 2
    assert group not in realm.groups_of("anna")


def test_one_event_in_both_modes_is_a_repeat(tenure):
    grant, revocation = grant_and_revocation("repeated")
    publish(tenure, to_structured_event, grant)
    publish(tenure, to_binary_event, grant)
    publish(tenure, to_binary_event, revocation)
    entries = events_once_idle(tenure, 2)
    assert [entry["id"] for entry in entries] == [ID, revocation.get_id()]

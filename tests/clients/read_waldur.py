"""Reads a Waldur's lists and rows with the generated client that is first on the path.

Two versions of it cannot share a process, so this is a program: read_waldur.py URL TOKEN LIST...
It prints the client's version, and how many rows each list has.
"""

import importlib
import json
import sys
from importlib.metadata import version
from inspect import signature

from waldur_api_client import AuthenticatedClient


def operation(collection, name):
    package = collection.replace("-", "_")
    return importlib.import_module(f"waldur_api_client.api.{package}.{package}_{name}")


def expect_known_fields(row):
    assert not row.additional_properties, f"{type(row).__name__}: {row.additional_properties}"


def read(client, collection):
    listing = operation(collection, "list")
    parameters = signature(listing.sync_all).parameters
    widest = {name: True for name in ("include_terminated", "show_inactive") if name in parameters}
    rows = listing.sync_all(client=client, **widest)
    for row in rows:
        expect_known_fields(row)
    for row in listing.sync(client=client):
        # A permission has no uuid in 8.0.
        if hasattr(row, "uuid"):
            expect_known_fields(operation(collection, "retrieve").sync(row.uuid, client=client))
    return len(rows)


def main(url, token, *collections):
    with AuthenticatedClient(url, token, timeout=60, httpx_args={"trust_env": False}) as client:
        expect_known_fields(operation("users", "me_retrieve").sync(client=client))
        counts = {collection: read(client, collection) for collection in collections}
    print(json.dumps({"version": version("waldur-api-client"), "counts": counts}))


if __name__ == "__main__":
    main(*sys.argv[1:])

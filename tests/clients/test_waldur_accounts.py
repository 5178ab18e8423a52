"""Project and customer service accounts through Waldur's client."""

from uuid import uuid4

import pytest
from harness import event
from waldur_api_client import models
from waldur_api_client.errors import UnexpectedStatus
from waldur_api_client.models import ServiceAccountState as State


class Accounts:
    """The two collections differ only in the word `project` or `customer`."""

    def __init__(self, site, kind):
        self.kind, self.scope = kind, getattr(site, kind)
        self.call = site.collection(f"marketplace_{kind}_service_accounts")
        self.request = getattr(models, f"{kind.title()}ServiceAccountRequest")
        self.patch = getattr(models, f"Patched{kind.title()}ServiceAccountRequest")

    def create(self, name):
        body = self.request(self.scope, preferred_identifier=name, email=f"{name}@example.org")
        return self.call("create", body=body)


@pytest.fixture(params=["project", "customer"])
def accounts(site, request):
    return Accounts(site, request.param)


def test_a_key_is_shown_once_and_rotated(site, accounts):
    account = accounts.create("ci")
    assert (account.state, account.preferred_identifier) == (State.OK, "ci")
    assert getattr(account, accounts.kind) == accounts.scope
    assert (account.customer_uuid, account.customer_name) == (site.customer, "Polar Institute")
    assert account.username and account.token
    assert accounts.call("retrieve", account.uuid).token is None
    assert accounts.call("rotate_api_key", account.uuid).token not in (None, "", account.token)


def test_an_account_is_changed(accounts):
    uuid = accounts.create("ci").uuid
    body = accounts.request(accounts.scope, email="ops@example.org", description="Builds")
    assert accounts.call("update", uuid, body=body).description == "Builds"
    accounts.call("partial_update", uuid, body=accounts.patch(description="Nightly builds"))
    account = accounts.call("retrieve", uuid)
    assert (account.email, account.description) == ("ops@example.org", "Nightly builds")


def test_filters_tell_a_closed_account_from_an_open_one(site, accounts):
    kept, closed = accounts.create("ci"), accounts.create("backup")
    accounts.call("destroy", closed.uuid)
    site.tenure.settle()
    matching = accounts.call.matching

    assert matching(state=[State.CLOSED]) == {closed.uuid}
    assert matching(state=[State.OK, State.ERRED]) == {kept.uuid}
    assert matching(username=kept.username) == matching(email="ci@") == {kept.uuid}
    both = {kept.uuid, closed.uuid}
    assert matching(**{accounts.kind: site.url(f"{accounts.kind}s", accounts.scope)}) == both
    assert matching(**{f"{accounts.kind}_uuid": accounts.scope}) == both
    assert matching(**{f"{accounts.kind}_uuid": uuid4()}) == set()


def test_an_account_closes_with_its_organization(site, accounts):
    uuid = accounts.create("ci").uuid
    site.tenure.post_events(event("organization.deleted", organization=str(site.customer)))
    site.tenure.settle()
    assert accounts.call("retrieve", uuid).state == State.CLOSED
    with pytest.raises(UnexpectedStatus) as refusal:
        accounts.call("rotate_api_key", uuid)
    assert refusal.value.status_code == 409

"""The fixtures that several files share."""

import pytest
from fake_waldur import VERSIONS, Marketplace
from harness import Realm, Tenure
from pulling import PullingTenure
from waldur import Site


@pytest.fixture
def tenure():
    with Tenure() as tenure:
        yield tenure


@pytest.fixture(scope="session")
def realm():
    with Realm(users=["mira", "ann", "anna"]) as realm:
        yield realm


@pytest.fixture(scope="session")
def answered():
    """The method and path of each call by Waldur's client that has succeeded."""
    return set()


@pytest.fixture
def site(realm, answered):
    with Tenure({"keycloak.default": realm.connection}) as tenure:
        site = Site(tenure, realm, answered)
        with site.client:
            yield site


@pytest.fixture(params=VERSIONS)
def version(request):
    return request.param


@pytest.fixture
def upstream(version):
    with Marketplace(version) as upstream:
        yield upstream


@pytest.fixture
def puller(upstream):
    with PullingTenure(upstream) as puller:
        yield puller


def pytest_collection_modifyitems(items):
    """The check of coverage judges what the other tests did, so it goes last."""
    items.sort(key=lambda item: item.path.name == "test_waldur_coverage.py")

"""One Tenure and one cluster for each version of the webhooks. Tests keep apart by their names."""

import secrets
import tempfile
from pathlib import Path

import pytest
from cluster import AUDIENCE, ApiServer, etcd, webhook_flags
from harness import Tenure
from tls import Proxy


@pytest.fixture(scope="session", params=["v1", "v1beta1"])
def version(request):
    return request.param


@pytest.fixture(scope="session")
def folder(version):
    with tempfile.TemporaryDirectory(prefix=f"tenure-kubernetes-{version}.") as name:
        yield Path(name)


@pytest.fixture(scope="session")
def webhook_token():
    return secrets.token_hex(20)


@pytest.fixture(scope="session")
def tenure_and_proxy(folder, webhook_token):
    tenure = Tenure({"http": {"webhook_token": webhook_token}, "tokens": {"audiences": [AUDIENCE]}})
    with Proxy(folder, tenure.url) as proxy:
        tenure.tables["http"]["public_url"] = proxy.url
        with tenure:
            yield tenure, proxy


@pytest.fixture(scope="session")
def tenure(tenure_and_proxy):
    tenure, _ = tenure_and_proxy
    return tenure


@pytest.fixture(scope="session")
def cluster(folder, tenure_and_proxy, webhook_token, version):
    _, proxy = tenure_and_proxy
    flags = webhook_flags(folder, proxy, webhook_token, version)
    with etcd(folder) as etcd_url, ApiServer(folder, etcd_url, flags) as server:
        yield server

"""PyJWT as a verifier that knows only Tenure's address."""

import jwt
import pytest
from accounts import Account, create_project
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from harness import body_of, http

SUBJECT = "system:serviceaccount:glacier:ci"
PEM = serialization.Encoding.PEM


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def account(tenure):
    create_project(tenure, "glacier")
    return Account(tenure, "glacier", "ci", "viewers")


def verify(tenure, token):
    discovery = body_of(http("GET", f"{tenure.url}/.well-known/openid-configuration"))
    key = jwt.PyJWKClient(discovery["jwks_uri"]).get_signing_key_from_jwt(token)
    algorithms = discovery["id_token_signing_alg_values_supported"]
    return jwt.decode(token, key, algorithms, audience="tenure", issuer=discovery["issuer"])


def status_at_tenure(tenure, token):
    return tenure.request("GET", "/api/v1/whoami", token).status_code


def restart(tenure, **tokens):
    tenure.stop()
    tenure.tables["tokens"] = tokens
    tenure.start()


def rotate(tenure):
    old = serialization.load_pem_private_key(
        (tenure.folder / "tenure-signing.pem").read_bytes(), None
    )
    public = old.public_key().public_bytes(PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
    private = rsa.generate_private_key(65537, 2048).private_bytes(
        PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (tenure.folder / "old.pub").write_bytes(public)
    (tenure.folder / "new.pem").touch(0o600)
    (tenure.folder / "new.pem").write_bytes(private)
    restart(tenure, private_key_file="new.pem", public_key_files=["old.pub"])


def test_tokens_verify_before_and_after_a_rotation(tenure, account):
    old = [account.named_token("old"), account.managed_secret("token")]
    assert [verify(tenure, token)["sub"] for token in old] == [SUBJECT] * 2

    rotate(tenure)
    new = [account.named_token("new"), account.managed_secret("token")]
    old_key, new_key = ({jwt.get_unverified_header(t)["kid"] for t in each} for each in (old, new))
    assert old_key.isdisjoint(new_key)
    for token in old + new:
        assert verify(tenure, token)["sub"] == SUBJECT
        assert status_at_tenure(tenure, token) == 200


def test_a_key_that_is_no_longer_listed_verifies_nothing(tenure, account):
    old = account.named_token("old")
    rotate(tenure)
    new = account.named_token("new")

    restart(tenure, private_key_file="new.pem")
    with pytest.raises(jwt.PyJWKClientError, match="Unable to find a signing key"):
        verify(tenure, old)
    assert verify(tenure, new)["sub"] == SUBJECT
    assert (status_at_tenure(tenure, old), status_at_tenure(tenure, new)) == (401, 200)

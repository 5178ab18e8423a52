"""A pull that cannot be trusted concludes nothing, and the token stays with Waldur."""

from dataclasses import replace

import pytest
from fake_waldur import (
    CUSTOMER_ACCOUNTS,
    LARGEST_PAGE,
    PERMISSIONS,
    RESOURCE_USERS,
    USERS,
    Answer,
    Loopback,
)

SIGN_IN_PAGE = "<!doctype html><title>Sign in</title>"


@pytest.fixture
def expect_nothing_concluded(upstream, puller):
    """After one good pull, Waldur has changes that another would act on."""
    puller.pull()
    upstream.remove(*upstream.miras_access)
    upstream.tomas["is_active"] = False
    upstream.member(upstream.olga, upstream.ice)
    upstream.requests.clear()

    def expect():
        done = puller.try_pull()
        assert done.returncode == 1, done.stdout + done.stderr
        assert puller.members() == ["ann", "mira", "tomas"]
        assert puller.report("holds") == []
        assert puller.job()["error"]
        shown = done.stdout + done.stderr + puller.cli("status") + puller.cli("export")
        assert puller.tables["waldur"]["token"] not in shown

    return expect


def answer_with(upstream, route, wrong):
    upstream.tamper = lambda request, answer: wrong if request.is_for(route) else answer


@pytest.mark.parametrize("fault", ["failed page", "changing count", "short page"])
def test_a_faulty_second_page(upstream, expect_nothing_concluded, fault):
    for number in range(LARGEST_PAGE):
        upstream.user(f"person{number}")

    def spoil(request, answer):
        if not (request.is_for(USERS) and request.get("page") == "2"):
            return answer
        fewer = {"X-Result-Count": answer.headers["X-Result-Count"] - 1}
        return {
            "failed page": Answer(500, {"detail": "Server error."}),
            "changing count": Answer(200, answer.body[1:], fewer),
            "short page": replace(answer, body=[]),
        }[fault]

    upstream.tamper = spoil
    expect_nothing_concluded()


@pytest.mark.parametrize(
    ("route", "wrong"),
    [
        pytest.param(PERMISSIONS, Answer(200, SIGN_IN_PAGE, {"X-Result-Count": 0}), id="HTML"),
        pytest.param(PERMISSIONS, Answer(200, []), id="no count"),
        pytest.param(CUSTOMER_ACCOUNTS, Answer(403, {"detail": "No."}), id="last list refused"),
        pytest.param(RESOURCE_USERS, Answer(502, "Bad Gateway"), id="version unknown"),
    ],
)
def test_a_faulty_list(upstream, expect_nothing_concluded, route, wrong):
    answer_with(upstream, route, wrong)
    expect_nothing_concluded()


def test_a_failed_second_read(upstream, expect_nothing_concluded):
    def fail(request, answer):
        is_targeted = any(request.get(name) for name in ("user", "user_uuid", "username"))
        return Answer(500, {"detail": "Server error."}) if is_targeted else answer

    upstream.tamper = fail
    expect_nothing_concluded()


def test_a_redirect_is_not_followed(upstream, expect_nothing_concluded):
    with Loopback(lambda _: Answer(200, [], {"X-Result-Count": 0})) as elsewhere:
        location = f"{elsewhere.url}/api/{PERMISSIONS}/"
        answer_with(upstream, PERMISSIONS, Answer(302, "", {"Location": location}))
        expect_nothing_concluded()
    assert elsewhere.requests == []


def test_a_weak_token(upstream, expect_nothing_concluded):
    upstream.me["is_support"] = False
    expect_nothing_concluded()


def test_a_token_that_becomes_weak_during_the_pull(upstream, expect_nothing_concluded):
    def demote(request, answer):
        if request.is_for(PERMISSIONS):
            upstream.me["is_support"] = False
        return answer

    upstream.tamper = demote
    expect_nothing_concluded()


def test_a_refusal_that_quotes_the_token(upstream, expect_nothing_concluded):
    answer_with(upstream, "users/me", Answer(401, {"detail": f"Invalid token {upstream.token}."}))
    expect_nothing_concluded()


def test_a_good_pull_clears_the_error(upstream, puller, expect_nothing_concluded):
    upstream.me["is_support"] = False
    expect_nothing_concluded()
    upstream.me["is_support"] = True
    puller.pull()
    assert puller.members() == ["ann", "olga"]
    assert puller.job()["error"] == ""


def test_the_token_is_in_neither_the_export_nor_the_output(upstream, puller):
    done = puller.try_pull()
    assert done.returncode == 0, done.stderr
    assert upstream.token not in done.stdout + done.stderr + puller.cli("export")


def test_check_tries_the_token(puller):
    assert "takes the token" in puller.attempt("check").stdout
    puller.configure(token="another")
    done = puller.attempt("check")
    assert done.returncode == 1 and "refuses waldur.token" in done.stdout

"""TokenReview of signed named tokens, beside the cheapest route of the same server."""

import json
from collections.abc import Iterator

from ..bench import Bench
from ..checks import expect
from ..events import event
from ..network import Request, Sent, Server
from ..report import Figure, Line
from ..sizes import Sizes
from ..tenure import Tenure

ACCOUNTS_PER_PROJECT = 100
MANAGED_CREDENTIALS = 2
REVIEWS = "/apis/authentication.k8s.io/v1/tokenreviews"
AUTHENTICATED = '"authenticated":true'


def create(api: Server, requests: list[Request], key: str) -> list[str]:
    return [json.loads(answer)[key] for answer in api.send(requests, keep=True).answers]


def issue_tokens(api: Server, projects: list[str], sizes: Sizes) -> list[str]:
    requests = [
        Request(
            "POST",
            f"/api/v1/projects/{projects[number % len(projects)]}/serviceaccounts",
            {"name": f"robot{number}", "group": "editors"},
        )
        for number in range(sizes.accounts)
    ]
    ids = create(api, requests, "id")
    spread = range(0, sizes.accounts, sizes.accounts // sizes.named_tokens)[: sizes.named_tokens]
    naming = [
        Request("POST", f"{requests[n].path}/{ids[n]}/tokens", {"name": "ci"}) for n in spread
    ]
    return create(api, naming, "token")


def review(token: str) -> Request:
    kind = {"apiVersion": "authentication.k8s.io/v1", "kind": "TokenReview"}
    return Request("POST", REVIEWS, {**kind, "spec": {"token": token}})


def compare(bench: Bench, tenure: Tenure, projects: list[str]) -> Line:
    api, sizes = tenure.api, bench.sizes
    tokens = issue_tokens(api, projects, sizes)
    reviews = [review(token) for token in tokens]
    credentials = MANAGED_CREDENTIALS * sizes.accounts + sizes.named_tokens
    found = tenure.count("SELECT count(*) FROM credentials WHERE live = 1")
    expect("live credentials", found, credentials)
    altered = review(tokens[0][:-8] + "A" * 8)
    expect(
        "an altered token passes", api.call(*altered)["status"].get("authenticated", False), False
    )

    def calls_a_second(runs: list[Sent]) -> Figure:
        return Figure([run.calls / run.seconds for run in runs], "/s")

    health, ours = bench.alternate(
        lambda: Server(api.address).send([Request("GET", "/healthz")], sizes.load_seconds),
        lambda: api.send(reviews, sizes.load_seconds, expect=AUTHENTICATED),
    )
    title = f"TokenReview of {len(reviews):,} tokens, among {credentials:,} credentials"
    return Line(title, calls_a_second(ours), "`/healthz`", calls_a_second(health), at_least=0.25)


def measure(bench: Bench) -> Iterator[Line]:
    projects = [f"p{number}" for number in range(0, bench.sizes.accounts, ACCOUNTS_PER_PROJECT)]
    with bench.tenure_without_keycloak() as tenure:
        tenure.publish(event("project.created", project={"id": each}) for each in projects)
        tenure.run_until_idle()
        with tenure.serving():
            line = compare(bench, tenure, projects)
    yield line

"""The console's lists, beside the command that lists the same."""

import re
import time
from collections.abc import Iterator
from http.cookiejar import CookieJar
from statistics import median
from urllib.parse import urlencode
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

from ..bench import Bench
from ..checks import PATIENCE_SECONDS, Failure, expect
from ..network import Server
from ..report import Line, milliseconds
from .log import fill

PAGES = {
    "memberships": "memberships",
    "memberships, the last page": "memberships?page=1000000",
    "memberships of one person": "memberships?person=person1",
    "people": "people",
    "people, searched": "people?q=son1",
    "groups": "groups",
    "projects": "projects",
}


class Browser:
    def __init__(self, server: Server) -> None:
        self.address = server.address
        self.opener = build_opener(ProxyHandler({}), HTTPCookieProcessor(CookieJar()))
        csrf = re.search('name="csrf" value="([^"]+)"', self.open("login"))
        if not csrf:
            raise Failure("the sign-in page has no form")
        self.open("login", urlencode({"csrf": csrf[1], "token": server.token}).encode())

    def open(self, path: str, form: bytes | None = None) -> str:
        url = f"http://{self.address}/console/{path}"
        with self.opener.open(url, form, PATIENCE_SECONDS) as answer:
            return str(answer.read().decode())

    def timed(self, path: str) -> float:
        start = time.perf_counter()
        page = self.open(path)
        seconds = time.perf_counter() - start
        expect(f"whether {path} has rows", "<tbody><tr>" in page, True)
        return seconds


def measure(bench: Bench) -> Iterator[Line]:
    count = bench.sizes.events
    whole: list[float] = []
    pages: dict[str, list[float]] = {title: [] for title in PAGES}
    for _ in range(bench.options.repeat):
        with bench.tenure_without_keycloak() as tenure:
            fill(bench, tenure, count)
            seconds, rows = tenure.timed("memberships")
            expect("listed memberships", len(rows), count)
            whole.append(seconds)
            with tenure.serving():
                browser = Browser(tenure.api)
                for title, path in PAGES.items():
                    pages[title].append(
                        median(browser.timed(path) for _ in range(bench.sizes.samples))
                    )
    for title, seconds_each in pages.items():
        work = f"The console's list of {title}, among {count:,} memberships"
        beside = "`tenure memberships`"
        yield Line(work, milliseconds(seconds_each), beside, milliseconds(whole), at_most=0.25)

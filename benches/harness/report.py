"""The table, and the machine that it was made on."""

import os
import platform
import re
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

HEADER = """\
| Row | Work | Tenure | Beside | Its figure | Ratio | Target | Reached |
|---|---|--:|---|--:|--:|--:|---|"""


def say(text: str) -> None:
    print(f"==> {text}", file=sys.stderr, flush=True)


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


@dataclass(frozen=True)
class Figure:
    samples: Sequence[float]
    unit: str

    @property
    def value(self) -> float:
        return median(self.samples)

    def __str__(self) -> str:
        low, high = min(self.samples), max(self.samples)
        spread = f" ({number(low)}–{number(high)})" if low != high else ""
        return f"{number(self.value)} {self.unit}{spread}"


def rate(count: int, seconds: Sequence[float]) -> Figure:
    return Figure([count / each for each in seconds], "/s")


def milliseconds(seconds: Sequence[float]) -> Figure:
    return Figure([each * 1000 for each in seconds], "ms")


@dataclass(frozen=True)
class Line:
    """A target bounds the ratio of Tenure's figure to the other. Without one, a line informs."""

    work: str
    ours: Figure
    beside: str
    theirs: Figure
    at_least: float | None = None
    at_most: float | None = None

    @property
    def ratio(self) -> float:
        return self.ours.value / self.theirs.value

    def markdown(self, row: str) -> str:
        ratio = self.ratio
        verdict = ["", ""]
        if self.at_least is not None:
            verdict = [f"≥ {self.at_least:g}×", "yes" if ratio >= self.at_least else "**no**"]
        if self.at_most is not None:
            verdict = [f"≤ {self.at_most:g}×", "yes" if ratio <= self.at_most else "**no**"]
        cells = [row, self.work, self.ours, self.beside, self.theirs, f"{ratio:.2f}×", *verdict]
        return f"| {' | '.join(map(str, cells))} |"


@dataclass(frozen=True)
class Failed:
    """Work that has no figure, since it gave a wrong result or was stopped."""

    work: str
    reason: str

    def markdown(self, row: str) -> str:
        return f"| {row} | {self.work} | | | | | | **failed** |"


def hardware(folder: Path) -> str:
    models = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory_gib = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    disk = subprocess.check_output(["df", "--output=fstype", folder], text=True).split()[-1]
    return (
        f"{len(os.sched_getaffinity(0))} cores of {models[0] if models else platform.machine()}, "
        f"{memory_gib:.0f} GiB, {disk}, Linux {platform.release()}, "
        f"Python {platform.python_version()}; load {os.getloadavg()[0]:.1f} at the start"
    )

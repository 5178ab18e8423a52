"""The size of the executable, as it was built."""

import os
from collections.abc import Iterator

from ..bench import Bench
from ..report import Figure, Line
from ..tenure import executable

ALLOWED_MB = 40


def measure(_: Bench) -> Iterator[Line]:
    size = Figure([os.path.getsize(executable()) / 1e6], "MB")
    yield Line("The executable", size, f"{ALLOWED_MB} MB", Figure([ALLOWED_MB], "MB"), at_most=1)

"""Runs the program in go/, which scripts/suites/clients builds."""

import json
import subprocess
from contextlib import contextmanager

from harness import environment, required


@contextmanager
def go_client(command, **arguments):
    """Gives the program's reports as they come. The program limits its own time."""
    with subprocess.Popen(
        [required("TEST_GO_CLIENTS"), command],
        env=environment(),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            json.dump(arguments, process.stdin)
            process.stdin.close()
            yield map(json.loads, process.stdout)
            assert process.wait() == 0
        finally:
            process.kill()

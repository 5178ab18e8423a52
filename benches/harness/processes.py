"""Child processes, timed from just before they start."""

import json
import os
import re
import select
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from .checks import PATIENCE_SECONDS, Failure, wait_until


def ask(command: list[str], plan: object = None) -> Any:
    """Gives a program JSON, and returns the JSON on its last line."""
    done = subprocess.run(
        command, input=json.dumps(plan), text=True, capture_output=True, timeout=PATIENCE_SECONDS
    )
    if done.returncode != 0:
        raise Failure(f"{' '.join(command[:3])} failed:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def exchange(driver: subprocess.Popen[str], message: object) -> Any:
    assert driver.stdin and driver.stdout
    print(json.dumps(message), file=driver.stdin, flush=True)
    if answer := driver.stdout.readline():
        return json.loads(answer)
    raise Failure("the driver has stopped; its reason is above")


class Cost(NamedTuple):
    seconds: float
    peak_memory_mib: float


def measured(command: list[str], folder: Path, limit_seconds: float) -> tuple[Cost, Path]:
    """Runs a command to a clean exit, and returns its cost and the file with its output.

    /proc forgets a peak when the process ends, and the figure that wait4 gives starts at the
    parent's. So the parent is the driver, which is smaller than any command of Tenure's.
    """
    output, errors = folder / "stdout", folder / "stderr"
    plan = {
        "Command": command,
        "Folder": str(folder),
        "Output": str(output),
        "Errors": str(errors),
        "LimitSeconds": limit_seconds,
    }
    ended = ask(["driver", "command"], plan)
    name = " ".join([Path(command[0]).name, *command[1:2]])
    if ended["was_stopped"]:
        raise Failure(f"{name} was stopped after {limit_seconds:g} s")
    if ended["status"] != 0:
        raise Failure(f"{name} ended with status {ended['status']}:\n{errors.read_text()[-2000:]}")
    return Cost(ended["seconds"], ended["peak_kib"] / 1024), output


class Process:
    def __init__(self, command: list[str], folder: Path) -> None:
        self.name = " ".join([Path(command[0]).name, *command[1:]])
        self.output, self.errors = folder / "stdout", folder / "stderr"
        with self.output.open("wb") as output, self.errors.open("wb") as errors:
            self.started = time.perf_counter()
            self.child = subprocess.Popen(
                command, cwd=folder, stdin=subprocess.DEVNULL, stdout=output, stderr=errors
            )

    def seconds(self) -> float:
        return time.perf_counter() - self.started

    def failure(self, what: str) -> Failure:
        return Failure(f"{self.name} {what}:\n{self.errors.read_text()[-2000:]}")

    def wait_until(self, what: str, holds: Callable[[], bool], every_seconds: float = 0.02) -> None:
        def holds_while_alive() -> bool:
            if self.child.poll() is not None:
                raise self.failure(f"ended before {what}")
            return holds()

        wait_until(what, holds_while_alive, every_seconds)

    def finish(self) -> float:
        """Waits for a clean exit, and returns how long the process lived."""
        # Popen.wait with a timeout polls, and would add up to 50 ms.
        if self.child.returncode is None:
            with os.fdopen(os.pidfd_open(self.child.pid)) as exit_notice:
                if not select.select([exit_notice], [], [], PATIENCE_SECONDS)[0]:
                    raise self.failure("did not end")
        seconds = self.seconds()
        if self.child.wait() != 0:
            raise self.failure(f"ended with status {self.child.returncode}")
        return seconds

    def stop(self) -> float:
        self.child.terminate()
        return self.finish()

    def peak_memory_mib(self) -> float:
        # The figure that wait4 gives includes this Python's memory, from before the exec.
        status = Path(f"/proc/{self.child.pid}/status").read_text()
        return int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1024


@contextmanager
def started(command: list[str], folder: Path) -> Iterator[Process]:
    process = Process(command, folder)
    try:
        yield process
    finally:
        process.child.kill()
        process.child.wait()

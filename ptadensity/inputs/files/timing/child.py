"""Run a worker script in a process of its own, so that its crash, exit or hang is only an error of ours."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

Arrays = dict[str, np.ndarray]


class Solution(NamedTuple):
    """What a timing package makes of a pulsar.

    Attributes:
        rows: Which of the tim file's TOAs it used.
        arrays: At those TOAs, under the names of `Pulsar`'s fields.
        notes: Warnings for the user.
    """

    rows: np.ndarray
    arrays: Arrays
    notes: list[str]


class Outcome(NamedTuple):
    """A worker's `arrays`, or else its `failure` in a few words, and the `log` of all that it printed."""

    arrays: Arrays
    failure: str
    log: str


def run_worker(
    script: str, job: Mapping[str, object], folder: Path, stop: threading.Event, patience: float = np.inf
) -> Outcome:
    """Run a script of this package in `folder`, where it reads job.json and writes result.npz.

    It is ended when `stop` is set, or after `patience` seconds.
    """
    (folder / "job.json").write_text(json.dumps(job))
    command = [sys.executable, "-P", str(Path(__file__).with_name(script))]
    environment = os.environ | dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    environment["PYTHONPATH"] = os.pathsep.join(os.path.abspath(entry) for entry in sys.path if entry)
    # tempo2 resizes a clock's table at every line. Left to glibc's defaults, that takes seconds of system calls.
    environment |= {"MALLOC_MMAP_THRESHOLD_": str(2**23), "MALLOC_TRIM_THRESHOLD_": str(2**24)}
    deadline = time.monotonic() + patience
    with (folder / "log").open("wb") as log:
        process = subprocess.Popen(
            command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log
        )
        try:
            while process.poll() is None and time.monotonic() < deadline and not stop.wait(0.02):
                pass
            status = process.poll()
        finally:
            process.kill()
            process.wait()
    printed = (folder / "log").read_text(errors="replace")
    if status is None:
        return Outcome({}, f"was stopped, with no result after {patience:.0f} s", printed)
    if status < 0:
        return Outcome({}, f"crashed ({signal.strsignal(-status)})", printed)
    if status or not (folder / "result.npz").exists():
        return Outcome({}, "gave up", printed)
    with np.load(folder / "result.npz") as result:
        return Outcome(dict(result), "", printed)

"""What the commands print of a finished run, and the status that they end with."""

import time

from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.shared.flags.messages import INTERRUPTED, NOT_CONVERGED, say
from ptadensity.workflows.shared.folders import is_first


def print_run(run: Run, began: float) -> None:
    if not is_first():
        return
    print(f"{run}, {time.perf_counter() - began:.0f} s. Results are in {run.folder}")
    for problem in run.problems:
        say("warning", problem)


def exit_status(run: Run) -> int:
    if run.converged:
        return 0
    return INTERRUPTED if run.interrupted else NOT_CONVERGED

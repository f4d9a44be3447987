"""Exit statuses, and messages that stay one line whatever characters the user's names hold."""

import sys
from contextlib import suppress

from ptadensity._base.printable import printable

NOT_CONVERGED, BAD_INPUT, PROCESS_LOST, INTERRUPTED, TERMINATED = 1, 2, 3, 130, 143


def say(kind: str, message: object) -> None:
    with suppress(OSError):  # a log on a full disk must not end a run
        print(f"ptadensity: {kind}: {printable(message)}", file=sys.stderr, flush=True)

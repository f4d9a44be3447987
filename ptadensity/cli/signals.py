"""End a command soon after Ctrl-C or SIGTERM, whatever it is doing.

Either signal raises KeyboardInterrupt, by which a run saves its checkpoint and its draws. But Python does not raise it
while XLA compiles, and then waits for every thread. So a watcher ends the process if that takes too long. No file is
harmed, as each is written whole or not at all.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from ptadensity.inputs.files.saving import remove_unfinished

GRACE = 4.5  # s, so that the process has gone within five
SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def sigterm_as_ctrl_c() -> Iterator[list[int]]:
    """The list gets an entry if SIGTERM has come."""
    received: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    if threading.current_thread() is not threading.main_thread():
        yield received
        return
    before = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield received
    finally:
        signal.signal(signal.SIGTERM, before)


def end_soon_after_signals(last_words: Callable[[], None]) -> None:
    """From now on, end the process GRACE seconds after a signal, with a shell's status for it."""
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer)  # the system's own handler writes the signal's number there at once

    def watch() -> None:
        while (number := os.read(reader, 1)[0]) not in SIGNALS:
            pass
        time.sleep(GRACE)
        last_words()
        remove_unfinished()
        exit_at_once(128 + number)

    threading.Thread(target=watch, daemon=True).start()


def exit_at_once(status: int) -> NoReturn:
    """Without waiting for other threads, or for JAX's other processes."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        with suppress(OSError, ValueError):
            stream.flush()
    os._exit(status)

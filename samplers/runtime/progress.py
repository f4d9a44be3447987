"""Progress on standard error: a bar in a terminal, and a plain line now and then in a log."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import TracebackType

from tqdm import tqdm

LOG_INTERVAL = 10.0  # s
LONGEST_SILENCE = 12.0  # s, after which `heartbeat` speaks
LAYOUT = "{desc}: {percentage:3.0f}% |{bar}| {n_fmt}/{total_fmt}, {elapsed} so far, about {remaining} to go{postfix}"


class _Latest:
    """What this process is doing, and when it last said so. There is one standard error, and so one of these."""

    stage = "working"
    bar: tqdm | None = None
    spoken = 0.0
    has_heartbeat = False


def announce(stage: str, *, shown: bool) -> None:
    """Name a stage that has no steps to count."""
    if shown:
        _Latest.stage = stage
        _log(f"{stage} ...")


@contextmanager
def heartbeat(*, shown: bool) -> Iterator[None]:
    """Within the block, a stage that has long been silent, as while it compiles, says that it is still going."""
    stop = threading.Event()

    def beat() -> None:
        while not stop.wait(0.5):
            if _Latest.bar is not None:
                _Latest.bar.refresh()
                _Latest.spoken = time.monotonic()
            elif time.monotonic() - _Latest.spoken > LONGEST_SILENCE:
                _log(f"still {_Latest.stage} ...")

    if not shown or _Latest.has_heartbeat:
        yield
        return
    _Latest.spoken, _Latest.has_heartbeat = time.monotonic(), True
    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        _Latest.has_heartbeat = False
        stop.set()


def _log(line: str) -> None:
    _Latest.spoken = time.monotonic()
    with suppress(OSError):  # a closed pipe or a full disk must not cost the draws
        print(line, file=sys.stderr, flush=True)


class Progress:
    """One stage of a run, whose total may be revised."""

    def __init__(self, label: str, total: int, *, shown: bool) -> None:
        self._label = label
        self._total = total
        self._note = ""
        self.done = 0
        self._start = time.monotonic()
        self._logged = self._start
        self._first_time = self._start  # the rate is measured from the end of the first steps
        self._first_steps = 0
        terminal = shown and sys.stderr.isatty()
        self._bar = tqdm(desc=label, total=total, bar_format=LAYOUT, smoothing=0.1) if terminal else None
        self._logs = shown and not terminal

    def __enter__(self) -> "Progress":
        announce(self._label, shown=self._logs)
        _Latest.bar = _Latest.bar if self._bar is None else self._bar
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._bar is not None:
            _Latest.bar, _Latest.stage = None, "working"
            self._bar.close()
        elif self._logs and kind is None:
            _Latest.stage = "working"
            self._write()

    def advance(self, steps: int) -> None:
        if self.done == 0:  # the first steps include compiling, which would spoil the estimate
            self._first_time = time.monotonic()
            self._first_steps = steps
            self._logged = self._first_time
        self.done += steps
        if self._bar is not None:
            self._bar.update(steps)
        elif self._logs and time.monotonic() - self._logged > LOG_INTERVAL:
            self._write()

    def reach(self, done: int) -> None:
        """Advance to this count, if it is ahead."""
        if done > self.done:
            self.advance(done - self.done)

    def revise(self, total: int, note: str) -> None:
        """Set a new total, and the words that follow the bar."""
        self._total, self._note = total, note
        if self._bar is not None:
            self._bar.total = total
            self._bar.set_postfix_str(note)

    def _write(self) -> None:
        self._logged = time.monotonic()
        layout = LAYOUT.replace(" |{bar}|", ",")
        line = tqdm.format_meter(
            self.done,
            self._total,
            self._logged - self._start,
            prefix=self._label,
            bar_format=layout,
            postfix=self._note,
            rate=(self.done - self._first_steps) / max(self._logged - self._first_time, 1e-9),
        )
        _log(line)

"""Run chains side by side on threads: compiled JAX code releases the interpreter lock."""

import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

import jax

T = TypeVar("T")
# s. With Python's own 5 ms, one run's figures would hold up another's chains for that long at every transition.
SWITCH_INTERVAL = 2e-4
_INTERRUPTION: ContextVar[threading.Event | None] = ContextVar("interruption", default=None)  # of this thread's run


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """A context in which BLAS uses one thread.

    OpenBLAS's threads spin while they wait. On busy cores, that makes small factorizations many times slower.
    """
    import scipy.linalg  # noqa: F401  (JAX calls SciPy's LAPACK, which must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield


@contextmanager
def in_background(work: Callable[[], T]) -> Iterator[Future[T]]:
    """Run `work` on another thread, which ends before the block does."""
    x64, device = jax.enable_x64.value, jax.default_device.value  # `with` sets these for one thread only

    def run() -> T:
        with jax.enable_x64(x64), jax.default_device(device):
            return work()

    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(run)


@contextmanager
def side_by_side(workers: int) -> Iterator[Executor]:
    """Threads for whole runs. When the block ends, as by Ctrl-C, those that are still going are interrupted."""
    stop = threading.Event()
    pool = ThreadPoolExecutor(workers, initializer=_INTERRUPTION.set, initargs=(stop,))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(SWITCH_INTERVAL)
    try:
        yield pool
    finally:
        stop.set()
        sys.setswitchinterval(interval)
        pool.shutdown(cancel_futures=True)


def run_together(tasks: Iterable[Iterator[None]], advance: Callable[[int], object], deadline: float = math.inf) -> None:
    """Exhaust each iterator on its own thread, calling `advance(1)` per item.

    Ctrl-C, an error, or `deadline` on the monotonic clock stops each at its next item.
    """
    stop = threading.Event()
    lock = threading.Lock()
    interruption = _INTERRUPTION.get()

    def exhaust(task: Iterator[None]) -> None:
        try:
            for _ in task:
                with lock:
                    advance(1)
                if interruption is not None and interruption.is_set():
                    raise KeyboardInterrupt
                if stop.is_set() or time.monotonic() > deadline:
                    return
        except BaseException:
            stop.set()
            raise

    with ExitStack() as threads:
        try:
            futures = [threads.enter_context(in_background(partial(exhaust, task))) for task in tasks]
            for future in futures:
                future.result()
        finally:
            stop.set()

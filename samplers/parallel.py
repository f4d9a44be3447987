"""Run chains side by side on threads: compiled JAX code releases the interpreter lock."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

import jax


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_together(tasks: Iterable[Iterator[None]], advance: Callable[[int], object]) -> None:
    """Exhaust each iterator on its own thread, calling `advance(1)` per item. Ctrl-C or an error stops them all."""
    stop, lock = threading.Event(), threading.Lock()
    x64 = jax.config.jax_enable_x64  # `with jax.enable_x64():` holds in one thread only

    def exhaust(task: Iterator[None]) -> None:
        try:
            with jax.enable_x64(x64):
                for _ in task:
                    with lock:
                        advance(1)
                    if stop.is_set():
                        return
        except BaseException:
            stop.set()
            raise

    tasks = list(tasks)
    with ThreadPoolExecutor(max(len(tasks), 1)) as pool:
        try:
            for future in [pool.submit(exhaust, task) for task in tasks]:
                future.result()
        finally:
            stop.set()

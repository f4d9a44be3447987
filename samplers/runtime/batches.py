"""Apply a function of one point to many, in bounded memory, on every core, device and process."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import jax
import numpy as np
from jax.tree_util import Partial

from samplers.runtime.hosts import ALONE, Hosts, default_platform
from samplers.runtime.named import flatten, unflatten
from samplers.runtime.parallel import core_count, run_together
from samplers.runtime.programs import Program, compile_program
from samplers.runtime.trees import PyTree, row_of

CHUNK = 20  # points between returns to the host
MAX_POSITIONS = 128  # whole positions that a result holds, for each chain

RowFunction = Callable[[PyTree, PyTree], PyTree]  # of what all rows share, and of one row


class Batched:
    """`function(shared, row)` over the first axis of `rows`. It compiles once for each device, whatever their number.

    The result does not depend on the number of cores or processes.

    Args:
        function: If it is a callable pytree, its program also serves other data of the same shapes.
        width: How many rows are vectorized together.
        hosts: The processes that share the rows. Each must make the same calls, and gets the whole result.
    """

    def __init__(self, function: RowFunction, width: int = 1, hosts: Hosts = ALONE) -> None:
        self._function = Partial(_map_rows, function, width)
        self._chunk_size = width * math.ceil(CHUNK / width)
        self._hosts = hosts
        self._programs: list[Program] = []  # one for each device

    def __call__(self, shared: PyTree, rows: PyTree, advance: Callable[[int], object] = int) -> PyTree:
        """The results as NumPy arrays, with the rows first. `advance(1)` is called for each row that is done."""
        rank, processes, devices = self._hosts
        count = len(jax.tree.leaves(rows)[0])
        starts = range(0, count, self._chunk_size)
        results = {}

        def chunk(start: int) -> PyTree:
            """The chunk of rows from `start`. The last is filled up with copies of the last row."""
            return row_of(rows, np.minimum(start + np.arange(self._chunk_size), count - 1))

        placed = [jax.device_put(shared, device) for device in devices]
        for i in range(len(self._programs), len(devices)):
            self._programs.append(compile_program(self._function, (placed[i], chunk(0)), devices[i]))

        def work(device: int, mine: range) -> Iterator[None]:
            for start in mine:
                results[str(start)] = jax.device_get(self._programs[device](placed[device], chunk(start)))
                done = min(self._chunk_size, count - start)
                yield from [None] * done * processes  # the other processes have done about as many

        mine = starts[rank::processes]
        cores = core_count() if default_platform() == "cpu" else 1  # an accelerator runs one program at a time
        threads = min(max(cores, len(devices)), len(mine))
        run_together([work(i % len(devices), mine[i::threads]) for i in range(threads)], advance)
        if processes > 1:
            named = {name: x for each in self._hosts.exchange(flatten(results)) for name, x in each.items()}
            results = {str(start): unflatten(self._programs[0].result_shapes, named, str(start)) for start in starts}
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *(results[str(start)] for start in starts))


def _map_rows(function: RowFunction, width: int, shared: PyTree, rows: PyTree) -> PyTree:
    return jax.lax.map(partial(function, shared), rows, batch_size=width if width > 1 else None)


def some_positions(position_of: RowFunction, shared: PyTree, rows: PyTree) -> PyTree:
    """`position_of(shared, row)` for up to `MAX_POSITIONS` evenly spaced rows."""
    return Batched(position_of)(shared, some_rows(rows))


def some_rows(rows: PyTree) -> PyTree:
    """Up to `MAX_POSITIONS` evenly spaced rows: those whose positions `some_positions` gives."""
    return jax.tree.map(lambda array: array[:: math.ceil(len(array) / MAX_POSITIONS)], rows)


def one_chain(tree: PyTree) -> PyTree:
    """The (draws, ...) arrays as those of one chain, (1, draws, ...)."""
    return jax.tree.map(lambda array: array[None], tree)

"""Apply a function of one point to many, in bounded memory and on every core."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.stages import Compiled

from samplers.chain import MAX_POSITIONS
from samplers.fit import PyTree
from samplers.memory import compile_lean
from samplers.parallel import core_count, run_together

CHUNK = 20  # points between returns to the host


class Batched:
    """`function(shared, row)` over the first axis of `rows`. It compiles once, whatever their number.

    `width` rows are vectorized together. The result does not depend on the number of cores.
    """

    def __init__(self, function: Callable[[Any, Any], Any], width: int = 1) -> None:
        self._size = width * -(-CHUNK // width)
        self._compiled: Compiled | None = None
        batch = width if width > 1 else None
        self._program = jax.jit(lambda shared, rows: jax.lax.map(partial(function, shared), rows, batch_size=batch))

    def __call__(self, shared: PyTree, rows: PyTree, advance: Callable[[int], object] = int) -> PyTree:
        count = len(jax.tree.leaves(rows)[0])
        starts, results = range(0, count, self._size), {}

        def chunk(start: int) -> PyTree:
            indices = np.minimum(start + np.arange(self._size), count - 1)
            return jax.tree.map(lambda array: array[indices], rows)

        compiled = self._compiled = self._compiled or compile_lean(self._program.lower(shared, chunk(0)))

        def work(mine: range) -> Iterator[None]:
            for start in mine:
                results[start] = jax.device_get(compiled(shared, chunk(start)))
                yield from [None] * min(self._size, count - start)

        threads = min(core_count(), len(starts))
        run_together([work(starts[i::threads]) for i in range(threads)], advance)
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *(results[start] for start in starts))


def some_positions(record: Callable[[PyTree, Any], Any], parameters: PyTree, points: np.ndarray) -> PyTree:
    """The whole positions of evenly spaced points."""
    chosen = points[:: -(-len(points) // MAX_POSITIONS)]
    return Batched(lambda parameters, point: record(parameters, point)[0][1])(parameters, chosen)


def one_chain(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda array: array[None], tree)

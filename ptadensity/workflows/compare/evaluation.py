"""Evaluate a function of a key and a point at many points, on every core and process."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Int, PyTree

from ptadensity._base.pytrees import Bound
from samplers.runtime import Batched, Hosts, Progress, row_of


class Points(NamedTuple):
    """Values of a model's parameters, along one first axis. A model may have none, so their number is given too."""

    values: PyTree
    size: int

    def at(self, indices: Int[np.ndarray, " chosen"]) -> "Points":
        return Points(row_of(self.values, indices), len(indices))

    def joined(self, others: "Points") -> "Points":
        values = jax.tree.map(lambda *arrays: np.concatenate(arrays), self.values, others.values)
        return Points(values, self.size + others.size)


def evaluate(key: Array, function: Bound, points: Points, progress: bool) -> PyTree:
    """`function(key, point)` at each point, with a key of its own. The results are NumPy arrays."""
    batched = Batched(Bound(_at_numbered_point, function), 1, Hosts.of(distributed=True))
    with Progress("bridging", points.size, shown=progress) as bar:
        return batched(key, (np.arange(points.size), points.values), bar.advance)


def _at_numbered_point(function: Bound, key: Array, row: tuple[Array, PyTree]) -> PyTree:
    number, point = row
    return function(jax.random.fold_in(key, number), point)

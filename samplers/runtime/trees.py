"""Types and small helpers for pytrees of arrays."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

PyTree = Any  # nested tuples and dictionaries of arrays, whose structure is the user's
AnyArray = Array | np.ndarray  # on a device, or on the host
Scalar = Float[Array, ""]
Point = Float[Array, " size"]  # all arrays of a position, or of a base point, in one vector
Index = int | Int[Array, ""]  # a Python integer, or a traced one


def real(value: ArrayLike) -> np.ndarray:
    """`value` in JAX's default float, so that a compiled function always sees one signature."""
    return np.asarray(value, jnp.result_type(float))


def stack(rows: Sequence[PyTree]) -> PyTree:
    """One tree with the rows on a new first axis, or None if there are none."""
    return jax.tree.map(lambda *leaves: np.array(leaves), *rows) if rows else None


def concatenate(trees: Sequence[PyTree]) -> PyTree:
    """One tree, joined along the arrays' first axis."""
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *trees)


def merge_first_axes(tree: PyTree) -> PyTree:
    """The (chains, rows, ...) arrays as the rows of one chain after another."""
    return jax.tree.map(lambda array: array.reshape(len(array) * array.shape[1], *array.shape[2:]), tree)


def unstack(tree: PyTree) -> list[PyTree]:
    """One tree for each row of the arrays' first axis."""
    leaves, structure = jax.tree.flatten(tree)
    return [jax.tree.unflatten(structure, row) for row in zip(*leaves, strict=True)]


def row_of(tree: PyTree, index: Index | np.ndarray | slice | tuple[int, ...]) -> PyTree:
    """Each array of the tree, indexed along its first axis."""
    return jax.tree.map(lambda array: array[index], tree)


def zeros_like(shapes: PyTree) -> PyTree:
    """Zeros for a tree of arrays, or of their shapes."""
    return jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), shapes)

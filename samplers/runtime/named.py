"""Pytrees as flat dictionaries of NumPy arrays, keyed by their paths."""

import jax
import numpy as np

from samplers.runtime.hosts import Hosts, Named
from samplers.runtime.trees import PyTree


class CheckpointError(ValueError):
    """A checkpoint that cannot be used. The message names the cause."""


class LayoutError(CheckpointError):
    """A checkpoint that lacks an array, or has it in another shape."""


def flatten(tree: PyTree) -> Named:
    """The tree's arrays, under names like "chains/0/state/position"."""
    return {_name(path): np.asarray(leaf) for path, leaf in jax.tree.leaves_with_path(tree)}


def unflatten(like: PyTree, named: Named, prefix: str, leading: int = 0) -> PyTree:
    """The tree under `prefix`, whose arrays must be like those of `like`, but for some leading axes."""

    def take(path: jax.tree_util.KeyPath, leaf: PyTree) -> np.ndarray:
        name = "/".join(filter(None, [prefix, _name(path)]))
        if name not in named or named[name].shape[leading:] != np.shape(leaf):
            raise LayoutError(f"it is of another model, or damaged: its '{name}' is missing, or has another shape")
        return named[name]

    return jax.tree.map_with_path(take, like)


def agreed(hosts: Hosts, tree: PyTree) -> PyTree:
    """The first process's tree, in every process."""
    return unflatten(tree, hosts.from_first(flatten({"tree": tree})), "tree")


def under(named: Named, prefix: str) -> Named:
    """The arrays of one branch, named from there on."""
    return {name.removeprefix(f"{prefix}/"): array for name, array in named.items() if name.startswith(f"{prefix}/")}


def _name(path: jax.tree_util.KeyPath) -> str:
    return jax.tree_util.keystr(path, simple=True, separator="/")

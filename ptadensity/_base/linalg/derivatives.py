"""For derivative rules that skip the work for an input which is held fixed. JAX marks its tangent as a SymbolicZero."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

Tangents = TypeVar("Tangents")


def is_zero(tangents: object) -> bool:
    return all(isinstance(leaf, SymbolicZero) for leaf in jax.tree.leaves(tangents))


def zeros_made_real(tangents: Tangents) -> Tangents:
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype) if is_zero(leaf) else leaf, tangents)

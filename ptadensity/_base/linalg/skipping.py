"""Skip the dear work for the members of a batch that need none. Their results are zeros."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool


def zeros_unless(wanted: Bool[Array, ""], work: Callable[[], Any]) -> Any:
    shapes = jax.eval_shape(work)
    return lax.cond(wanted, work, lambda: jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), shapes))


def map_wanted(function: Callable[[Any], Any], members: Any, wanted: Bool[Array, " members"] | None) -> Any:
    """Like `lax.map`, which it is if `wanted` is None. A member that is skipped is not even copied out of the batch."""
    if wanted is None:
        return lax.map(function, members)

    def entry(i: Array) -> Any:
        return zeros_unless(wanted[i], lambda: function(jax.tree.map(lambda array: jnp.asarray(array)[i], members)))

    return lax.map(entry, jnp.arange(len(wanted)))

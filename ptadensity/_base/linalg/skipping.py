"""Skip the expensive work for the members of a batch that need none. Their results are zeros."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool

from ptadensity._base.linalg.platforms import by_platform, over_members


def zeros_unless(wanted: Bool[Array, ""], work: Callable[[], Any]) -> Any:
    shapes = jax.eval_shape(work)
    return lax.cond(wanted, work, lambda: jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), shapes))


def map_wanted(function: Callable[[Any], Any], members: Any, wanted: Bool[Array, " members"] | None) -> Any:
    """Like `over_members`, which it is if `wanted` is None.

    On a CPU, a member that is skipped is not even copied out of the batch. An accelerator does all at once.
    """
    if wanted is None:
        return over_members(function, members)
    traced_once = jax.jit(function)

    def entry(i: Array) -> Any:
        return zeros_unless(wanted[i], lambda: traced_once(jax.tree.map(lambda array: jnp.asarray(array)[i], members)))

    def at_once() -> Any:
        return jax.tree.map(lambda array: jnp.where(wanted, array.T, 0).T, jax.vmap(traced_once)(members))

    return by_platform(cpu=lambda: lax.map(entry, jnp.arange(len(wanted))), accelerator=at_once)

"""A pytree density as a sampler sees it: over flat vectors, in the base space of a learned map."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from samplers.fit import PyTree, Transport

Jump = Callable[[Array, PyTree], tuple[PyTree, Array]]


class Target(NamedTuple):
    """Each function takes the map's parameters first."""

    logdensity: Callable[[PyTree, Array], Array]
    record: Callable[[PyTree, Array], tuple[PyTree, Array]]  # to (kept, position), and the map's log-Jacobian
    jump: Callable[[PyTree, Array, Array], tuple[Array, Array]] | None  # (key, point) to a point and Hastings term

    def propose(self, parameters: PyTree, key: Array, point: Array) -> tuple[Array, Array]:
        """A jump's point, and the gain in the log-density that would accept it."""
        assert self.jump is not None
        jump_key, accept_key = jax.random.split(key)
        moved, hastings = self.jump(parameters, jump_key, point)
        return moved, jnp.log(jax.random.uniform(accept_key)) - hastings


def real(value: Any) -> np.ndarray:
    """`value` in JAX's default float, so that a compiled function always sees one signature."""
    return np.asarray(value, jnp.result_type(float))


def starting_point(position: PyTree, transport: Transport | None) -> PyTree:
    if (position is None) == (transport is None):
        raise ValueError("give either a starting position or a transport")
    like = jax.tree.map(real, position if transport is None else transport.base)
    if not any(leaf.size for leaf in jax.tree.leaves(like)):
        raise ValueError("there is nothing to sample: the position has no elements")
    return like


def unfitted(transport: Transport | None) -> PyTree:
    """Parameters in the shape of the fitted ones."""
    return None if transport is None else transport.finish(jax.tree.map(real, transport.parameters))


def flatten_target(
    logdensity: Callable[[PyTree], Array],
    unravel: Callable[[Array], PyTree],
    transport: Transport | None,
    keep: Callable[[PyTree], PyTree] | None,
    jump: Jump | None,
) -> Target:
    def push(parameters: PyTree, point: Array) -> tuple[PyTree, Array]:
        base = unravel(point)
        position, log_slopes = (base, ()) if transport is None else transport.forward(parameters, base)
        return position, sum(map(jnp.sum, jax.tree.leaves(log_slopes)), jnp.zeros((), point.dtype))

    def pulled_back(parameters: PyTree, point: Array) -> Array:
        position, log_jacobian = push(parameters, point)
        return logdensity(position) + log_jacobian

    def record(parameters: PyTree, point: Array) -> tuple[PyTree, Array]:
        position, log_jacobian = push(parameters, point)
        return (position if keep is None else keep(position), position), log_jacobian

    def flat_jump(parameters: PyTree, key: Array, point: Array) -> tuple[Array, Array]:
        assert jump is not None
        position, before = push(parameters, point)
        proposed, hastings = jump(key, position)
        base = proposed if transport is None else transport.inverse(parameters, proposed)
        moved = ravel_pytree(base)[0].astype(point.dtype)
        return moved, hastings + before - push(parameters, moved)[1]

    return Target(pulled_back, record, None if jump is None else flat_jump)

"""Fit a learned map by reverse Kullback-Leibler divergence, with optax."""

from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import optax
from jax import Array

from samplers.descent import Descent, Schedule, descend

PyTree = Any
CLIP_NORM = 300.0  # only meant for the first steps: clipping near the optimum biases the fit
MAX_SWEEPS = 16


class Transport(Protocol):
    """A family of smooth invertible maps from a base space to positions, and a density to fit it to.

    NUTS runs in the base space with the map's Jacobian, so the posterior is exact whatever the fit.

    It may also have `jumped`: booleans, like (a prefix of) `base`, that mark arrays whose wide moves are left to a
    jump. Their steps are sized to the mode that they are in, and not to the distance between modes.
    """

    @property
    def base(self) -> PyTree:
        """Zeros in the shape of a position, and of a base point."""

    @property
    def parameters(self) -> PyTree:
        """Where the fit starts. Each row's gradient is clipped alone: put independent blocks on the first axis."""

    @property
    def forward(self) -> Callable[[PyTree, PyTree], tuple[PyTree, PyTree]]:
        """`(parameters, base)` to the position and to ln(d position_i / d base_i), both shaped like `base`.

        The map must be triangular in some order. After `finish`, only the sum of the log-slopes is used.
        """

    @property
    def inverse(self) -> Callable[[PyTree, PyTree], PyTree]:
        """`(parameters, position)` to the base point. Only jumps call it."""

    @property
    def surrogate(self) -> Callable[[PyTree], Array]:
        """A cheap log-density of a position that resembles the target. It may ignore parts of the position."""

    @property
    def finish(self) -> Callable[[PyTree], PyTree]:
        """Completes the fitted parameters, on the host, with any that follow from them."""


def normal_like(key: Array, tree: PyTree) -> PyTree:
    leaves, structure = jax.tree.flatten(tree)
    keys = jax.random.split(key, len(leaves))
    return jax.tree.unflatten(
        structure, [jax.random.normal(k, jnp.shape(x)) for k, x in zip(keys, leaves, strict=True)]
    )


def fit_transport(key: Array, transport: Transport, schedule: Schedule) -> tuple[PyTree, Descent]:
    """Parameters that carry a standard normal close to the surrogate."""
    adam = optax.scale_by_adam(b2=0.99)

    def step(key: Array, index: Array, rate: Array, state: tuple[PyTree, PyTree]) -> tuple[PyTree, Array]:
        parameters, memory = state
        # Successive steps use opposite draws, which cancels some noise in Adam's running mean.
        base = normal_like(jax.random.fold_in(key, index // 2), transport.base)
        elbo, gradient = path_gradient(transport, parameters, jax.tree.map(lambda x: jnp.where(index % 2, -x, x), base))
        updates, memory = adam.update(jax.tree.map(_clip_rows, gradient), memory)
        return (optax.tree.add_scale(parameters, -rate, updates), memory), elbo

    @jax.jit
    def start(parameters: PyTree) -> tuple[PyTree, PyTree]:
        parameters = jax.tree.map(lambda x: jnp.asarray(x, float), parameters)
        return parameters, adam.init(parameters)

    state, descent = start(transport.parameters), Descent(0, True)
    if jax.tree.leaves(state[0]):
        state, descent = descend(key, step, state, schedule)
    return transport.finish(state[0]), descent


def path_gradient(transport: Transport, parameters: PyTree, base: PyTree) -> tuple[Array, PyTree]:
    """The bound at one draw, and the divergence's gradient through the position alone, whose noise vanishes as the fit
    becomes exact.

    This is the estimator of Roeder et al. 2017 (arXiv:1703.09194). It needs the score s of the fitted density,
    which solves J's = -base - d ln det J / d base. J is triangular, so each Jacobi sweep settles one more level.
    """
    (position, log_slopes), pull = jax.vjp(transport.forward, parameters, base)

    def sweep(state: tuple[int, PyTree, Array]) -> tuple[int, PyTree, Array]:
        count, score, _ = state
        error = optax.tree.add(pull((score, optax.tree.ones_like(log_slopes)))[1], base)
        score = jax.tree.map(lambda s, e, d: s - e * jnp.exp(-d), score, error, log_slopes)
        return count + 1, score, optax.tree.norm(error) > 1e-2

    first = (0, optax.tree.zeros_like(position), jnp.array(True))
    score = jax.lax.while_loop(lambda state: state[2] & (state[0] < MAX_SWEEPS), sweep, first)[1]
    value, slopes = jax.value_and_grad(transport.surrogate)(position)
    # What the surrogate ignores would only add noise to the bound.
    entropy = jax.tree.map(lambda x, d, slope: jnp.where(slope == 0, 0, x**2 / 2 + d), base, log_slopes, slopes)
    gradient = pull((optax.tree.sub(score, slopes), optax.tree.zeros_like(log_slopes)))[0]
    return value + optax.tree.sum(entropy), gradient


def _clip_rows(gradient: Array) -> Array:
    """Clip each row's norm, and zero a row that is not finite."""
    norms = jnp.sqrt(jnp.sum(gradient**2, axis=tuple(range(1, gradient.ndim)), keepdims=True))
    return jnp.where(jnp.isfinite(norms), gradient * (CLIP_NORM / jnp.maximum(norms, CLIP_NORM)), 0)

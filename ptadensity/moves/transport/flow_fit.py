"""Fit a flow to draws of the posterior, and to the posterior's gradient at them.

The loss has two parts. The draws' likelihood under the flow makes it cover every mode, each with its right mass. The
other is the force that is left on a sampler: the gradient of the log-density by the base coordinates u, less a standard
normal's, -u. That is what limits a Hamiltonian step, and it has no sampling noise where the fit is exact.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ptadensity.moves.transport.flow import Flow, FlowWeights

STEPS = 2000  # of Adam
AT_ONCE = 100  # steps between returns to the host, which reports the progress
BATCH = 128  # draws in each step
LEARNING_RATE = 0.02  # at the peak of its schedule
WEIGHT_DECAY = 0.02
FORCE_WEIGHT = 0.5  # more makes the map smoother, at the expense of its minor modes
SOFT_FORCE = 2.0  # beyond this the loss grows only linearly, so that a few draws on a cliff do not decide the fit

Draws = Float[Any, "draws parameters"]


def fit_flow(
    flow: Flow, points: Draws, scores: Draws, random: np.random.Generator, advance: Callable[[int], object]
) -> Flow:
    """Fit the flow to draws of the posterior, by Adam.

    `scores` are the gradients of the log-density at the `points`. `advance` is told of the steps that are done.
    """
    memory = _optimizer().init(flow.weights)
    points, scores = jnp.asarray(points), jnp.asarray(scores)
    for _ in range(STEPS // AT_ONCE):
        batches = random.integers(len(points), size=(AT_ONCE, BATCH))
        flow, memory = jax.block_until_ready(_some_steps(flow, memory, points, scores, batches))
        advance(AT_ONCE)
    return flow


def _optimizer() -> Any:
    import optax

    rates = optax.warmup_cosine_decay_schedule(0, LEARNING_RATE, AT_ONCE // 2, STEPS)
    adam = optax.adamw(rates, b2=0.99, weight_decay=WEIGHT_DECAY)
    return optax.chain(optax.zero_nans(), adam)


@jax.jit
def _some_steps(
    flow: Flow, memory: Any, points: Draws, scores: Draws, batches: Int[Array, "steps batch"]
) -> tuple[Flow, Any]:
    import optax

    def mean_loss(weights: FlowWeights, chosen: Array) -> Array:
        return jax.vmap(_loss, (None, 0, 0))(replace(flow, weights=weights), points[chosen], scores[chosen]).mean()

    def step(state: tuple[FlowWeights, Any], chosen: Array) -> tuple[tuple[FlowWeights, Any], None]:
        weights, memory = state
        updates, memory = _optimizer().update(jax.grad(mean_loss)(weights, chosen), memory, weights)
        return (optax.apply_updates(weights, updates), memory), None

    (weights, memory), _ = jax.lax.scan(step, (flow.weights, memory), batches)
    return replace(flow, weights=weights), memory


def _loss(flow: Flow, point: Float[Array, " parameters"], score: Float[Array, " parameters"]) -> Float[Array, ""]:
    """One draw's negative log-likelihood under the flow, plus a penalty on the force that is left there."""
    base = flow.inverse(point)
    (_, log_jacobian), pull_back = jax.vjp(flow.forward, base)
    (gradient,) = pull_back((score, jnp.ones_like(log_jacobian)))
    of_force = SOFT_FORCE * jnp.sqrt(SOFT_FORCE**2 + (gradient + base) ** 2)
    return jnp.sum(base**2) / 2 + log_jacobian + FORCE_WEIGHT * of_force.sum()

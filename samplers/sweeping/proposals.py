"""Proposals for many small blocks at once, each from a mixture of normals of its own."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from samplers.runtime.trees import AnyArray, Scalar

FRESH, WALK, REDRAW = range(3)  # the kinds of proposal
UNIFORMS = 4  # that a proposal takes in each block
# The longest step of a walk in one dimension, in widths, is above the 2.4 that is best for a normal. The steps range
# over some decades below that, since a conditional can be far narrower than the draws that a mixture was fitted to.
LONGEST_STEP, STEP_DECADES = 4.0, 1.5
WIDENING = 2.0  # of the mixture's last part but one, which then covers the draws' range with room to spare

Points = Float[AnyArray, "blocks size"]


class Mixture(NamedTuple):
    """A mixture of normals for each block. In the coordinates that it does not use, every part is a standard normal."""

    weights: Float[AnyArray, "blocks parts"]
    means: Float[AnyArray, "blocks parts size"]
    roots: Float[AnyArray, "blocks parts size size"]  # of the covariances
    inverse_roots: Float[AnyArray, "blocks parts size size"]
    log_heights: Float[AnyArray, "blocks parts"]  # ln(weight / det root)

    def log_ratio(self, points: Points) -> Float[Array, " blocks"]:
        """ln(standard normal / mixture)."""
        white = jnp.sum(self.inverse_roots * (points[:, None] - self.means)[:, :, None], axis=3)
        exponents = self.log_heights - jnp.sum(white**2, axis=2) / 2
        return -jnp.sum(points**2, axis=1) / 2 - jax.nn.logsumexp(exponents, axis=1)


def propose(
    mixture: Mixture,
    labels: Int[AnyArray, "blocks size"],
    chances: Float[AnyArray, " 3"],
    points: Points,
    normals: Points,
    uniforms: Float[Array, "4 blocks"],
) -> tuple[Points, Int[Array, " blocks"]]:
    """A trial in each block, and its kind, which is chosen by the `chances`.

    FRESH is a draw from the mixture. WALK is a step in the shape of one of its parts, at a random scale. REDRAW takes
    one group of coordinates from the standard normal, which finds modes that the mixture does not know.
    """
    kind = choose(chances, uniforms[0])
    # Half of the walks take the shape of all the draws, which is the last part but one.
    is_wide = (kind == WALK) & (uniforms[3] < 0.5)
    part = jnp.where(is_wide, mixture.weights.shape[1] - 2, choose(mixture.weights, uniforms[1]))
    rows = np.arange(len(points))
    spread = jnp.sum(mixture.roots[rows, part] * normals[:, None], axis=2)
    fresh = mixture.means[rows, part] + spread
    longest = jnp.where(is_wide, LONGEST_STEP / WIDENING, LONGEST_STEP) / jnp.sqrt(
        jnp.maximum((labels >= 0).sum(axis=1), 1)
    )
    walked = points + spread * (longest * 10 ** (-STEP_DECADES * uniforms[2] ** 2))[:, None]
    group = jnp.floor(uniforms[3] * (labels.max(axis=1) + 1))
    redrawn = jnp.where(labels == group[:, None], normals, points)
    trial = jnp.where(kind[:, None] == FRESH, fresh, jnp.where(kind[:, None] == WALK, walked, redrawn))
    return jnp.where(labels >= 0, trial, 0), kind


def log_correction(
    kind: Int[Array, " blocks"], points: Points, trial: Points, rise_in_log_ratio: Float[Array, " blocks"]
) -> Float[Array, " blocks"]:
    """The Hastings term of a trial, plus the rise in the standard normal's logarithm."""
    of_walk = jnp.sum(points**2 - trial**2, axis=1) / 2
    return jnp.where(kind == FRESH, rise_in_log_ratio, jnp.where(kind == WALK, of_walk, 0))


def choose(weights: Float[AnyArray, "*blocks options"], uniforms: Float[Array, "*blocks"]) -> Int[Array, "*blocks"]:
    """An option in proportion to its weight, for each uniform number in [0, 1)."""
    totals = jnp.sum(weights[..., None, :] * np.tri(weights.shape[-1]), axis=-1)
    return jnp.sum(totals[..., :-1] <= (uniforms * totals[..., -1])[..., None], axis=-1)


def accept(uniforms: Array, present: Array, trial: Array, correction: Array) -> Bool[Array, "*blocks"]:
    """Metropolis-Hastings, which is BlackJAX's slice rule with a fresh slice. From outside the density, any trial."""
    from blackjax.mcmc.proposal import nonreversible_slice_sampling, safe_energy_diff

    def decide(uniform: Scalar, present: Scalar, trial: Scalar) -> Bool[Array, ""]:
        return nonreversible_slice_sampling(uniform, safe_energy_diff(-present, -trial), False, True)[0]

    return jnp.vectorize(decide)(uniforms, present, trial + correction) | (present == -jnp.inf)


def random_numbers(key: PRNGKeyArray, like: Points, uniforms: int) -> tuple[Points, Float[Array, "uniforms blocks"]]:
    """Standard normals like `like`, and uniform numbers for each block. One call for both compiles faster."""
    blocks, size = like.shape
    drawn = jax.random.uniform(key, (size + uniforms, blocks), minval=2.0**-53)
    return np.sqrt(2) * lax.erf_inv(2 * drawn[:size].T - 1), drawn[size:]

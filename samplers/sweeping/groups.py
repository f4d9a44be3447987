"""Proposals for a few groups of a block's slow coordinates at a time, each from a small mixture of its own."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from samplers.runtime.trees import AnyArray, Index, Scalar
from samplers.sweeping.blocks import Slow
from samplers.sweeping.mixtures import Draws, correlation_times, fit_mixture
from samplers.sweeping.proposals import REDRAW, UNIFORMS, Mixture, Points, log_correction, propose, random_numbers

AT_ONCE = 2  # groups in a try at the full price. Two give 1.5 times the effective samples of one.
ANY_TIME = 0.8  # the correlation time above which a group gets such tries. Even independent draws have more.


class Groups(NamedTuple):
    """Slow coordinates that are proposed together, one group to a row."""

    labels: Int[AnyArray, "groups size"]  # as `propose` takes them
    blocks: Int[AnyArray, " groups"]
    follow: Callable[[Points, Points], tuple[Array, Array]] | None = None  # as `Slow` describes it


class GroupTuning(NamedTuple):
    mixture: Mixture  # of each group
    # Its part of a unit circle that the groups of its block share, by how often each is tried.
    arcs: Float[AnyArray, "groups 2"]

    def chosen(self, offset: Scalar, number: Index, count: Index) -> Bool[Array, " groups"]:
        """Those of one of `count` tries, which take evenly spaced points of the circle."""
        spacing = 1 / jnp.maximum(count, 1)
        points = (offset + number * spacing + np.arange(AT_ONCE) * (1 + spacing) / AT_ONCE) % 1
        return jnp.any((self.arcs[:, :1] <= points) & (points < self.arcs[:, 1:]), axis=1)


class Trial(NamedTuple):
    points: Points
    corrections: Float[Array, " terms"]  # the sums of `log_correction`
    uniforms: Float[Array, " terms"]  # to decide each term by


def trial_of(
    groups: Groups,
    tuning: GroupTuning,
    chances: AnyArray,
    key: PRNGKeyArray,
    present: Points,
    moves: Bool[Array, " groups"],
    count: int,
) -> Trial:
    """New coordinates in the groups that it `moves`, each of which is decided by its block, among `count`."""
    normals, uniforms = random_numbers(key, present, UNIFORMS + 1)
    points, kind = propose(tuning.mixture, groups.labels, chances, present, normals, uniforms)
    rise = jnp.diff(jax.vmap(tuning.mixture.log_ratio)(jnp.stack([present, points])), axis=0)[0]
    of_groups = log_correction(kind, present, points, rise)
    if groups.follow is not None:
        followed, log_jacobians = groups.follow(present, points)
        of_shift = log_jacobians + jnp.sum(points**2 - followed**2, axis=1) / 2
        # Where the ridge ends, the group stays as it is.
        moves, follows = moves & ((kind != REDRAW) | jnp.isfinite(of_shift)), kind == REDRAW
        points, of_groups = jnp.where(follows[:, None], followed, points), jnp.where(follows, of_shift, of_groups)
    corrections = jax.ops.segment_sum(jnp.where(moves, of_groups, 0), groups.blocks, count)
    # The fractional part of a sum of uniform numbers is uniform.
    by_term = jax.ops.segment_sum(uniforms[-1], groups.blocks, count) % 1
    return Trial(jnp.where(moves[:, None], points, present), corrections, by_term)


def swapped(
    pairs: Int[AnyArray, "pairs 2"], blocks: Int[AnyArray, " groups"], key: PRNGKeyArray, present: Points, count: int
) -> Trial:
    """One of each block's pairs, at random, exchange their values. The standard normal does not change."""
    uniforms, owners = jax.random.uniform(key, (len(pairs) + count,)), blocks[pairs[:, 0]]
    scores = uniforms[: len(pairs)]
    is_chosen = scores == jax.ops.segment_max(scores, owners, count)[owners]
    targets = jnp.where(is_chosen[:, None], pairs, len(present))
    points = jnp.asarray(present).at[targets].set(present[pairs[:, ::-1]], mode="drop")
    return Trial(points, jnp.zeros(count), uniforms[len(pairs) :])


def fitted_groups(slow: Slow, draws: Draws, weights: Float[np.ndarray, " draws"], width: float) -> GroupTuning:
    used, blocks = np.asarray(slow.labels) >= 0, np.asarray(slow.blocks)
    times = np.max(correlation_times(draws.swapaxes(0, 1)) * used, axis=1).clip(1)
    arcs = np.zeros((len(used), 2))
    for block in np.unique(blocks):
        own = np.flatnonzero(blocks == block)
        shares = times[own] - ANY_TIME
        ends = np.cumsum(shares) / shares.sum()
        arcs[own] = np.column_stack([np.append(0, ends[:-1]), ends])
    return GroupTuning(fit_mixture(draws, weights, used, width, clusters=True), arcs)

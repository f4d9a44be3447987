"""Weigh the regions of a density by importance sampling, so that no chain's share of them takes part.

Given the shared coordinates, each block's integral is a mean over draws from its own mixture. The latents are put at
the guess of their mean, with the volume of their widths, and any slow coordinates at one point. With either,
the masses are approximate.
"""

import math

import jax
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from samplers.runtime.programs import Program
from samplers.runtime.trees import AnyArray, PyTree
from samplers.sweeping.kernel import Tuning, log_shared_part
from samplers.sweeping.mixtures import draw_from
from samplers.sweeping.target import BlockedTarget, BlockState

OWN_DRAWS, SHARED_DRAWS = 8, 32  # in one call of the program. An own draw costs a summary, and so they are fewer.
MOST_GROUPS, MOST_SHARED = 3, 12  # of the shared coordinates, for the reason that `can_weigh` gives


def can_weigh(target: BlockedTarget) -> bool:
    """Whether the shared coordinates are few. With more, importance sampling misses by several powers of ten."""
    return len(target.shared_labels) <= MOST_GROUPS and len(target.shared_places) <= MOST_SHARED


def weigh(
    target: BlockedTarget,
    tuning: Tuning,
    own: Float[AnyArray, "own_draws blocks size"],
    shared: Float[AnyArray, "shared_draws groups size"],
    slow: Float[AnyArray, "slow_groups size"] | None,
) -> tuple[Float[Array, "own_draws shared_draws blocks"], Float[Array, " shared_draws"]]:
    """The logarithms of the importance weights: of the blocks, and of the shared part."""
    target = target._replace(settled=target.settled_at(slow))

    def prepare(point: Array) -> tuple[PyTree, Array]:
        mean, scale = target.guess_latents(tuning.guide, point)
        log_part = log_shared_part(target, tuning, BlockState(own[0], point, mean, slow), scale)
        return target.common_at(point, mean), log_part + tuning.shared.log_ratio(point).sum()

    commons, of_shared = lax.map(prepare, shared)

    def of_blocks(point: Array) -> Array:
        summaries = target.summaries_at(point)
        return lax.map(lambda common: target.terms_at(summaries, common).values, commons) + tuning.own.log_ratio(point)

    return lax.map(of_blocks, own), of_shared


def log_mass(
    program: Program, target: BlockedTarget, tuning: Tuning, slow: np.ndarray | None, seed: list[int], repeats: int
) -> float:
    """ln(mass) of `tuning.region`, up to a constant. `program` is `weigh`, and is called `repeats` squared times."""
    random = np.random.default_rng(seed)
    placed = jax.device_put(tuning)
    log_weights = []
    for _ in range(repeats):
        shared = draw_from(tuning.shared, target.shared_labels >= 0, random, SHARED_DRAWS)
        owns = draw_from(tuning.own, target.own_labels >= 0, random, repeats * OWN_DRAWS)
        found = jax.device_get([program(placed, own, shared, slow) for own in np.split(owns, repeats)])
        of_blocks = _log_mean(np.concatenate([each for each, _ in found]))
        log_weights.append(of_blocks.sum(axis=1) + found[0][1])
    return float(_log_mean(np.concatenate(log_weights)))


def _log_mean(log_values: np.ndarray) -> np.ndarray:
    """Along the first axis. What is not finite counts as zero."""
    finite = np.where(np.isfinite(log_values), log_values, -np.inf)
    return np.logaddexp.reduce(finite, axis=0) - math.log(len(finite))

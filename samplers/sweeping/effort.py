"""How much of each step a sweep has, in each phase of a run."""

import math
from enum import Enum

import numpy as np
from jaxtyping import Float

from samplers.sweeping.kernel import Effort, Tuning
from samplers.sweeping.target import BlockedTarget

SWEEPS_PER_DRAW = 3  # without slow coordinates. Successive draws are then nearly independent, so few need be stored.
# Of the latents' trajectory: a quarter of a standard normal's period, and a bound for a step size that has collapsed.
DURATION, MOST_STEPS = 1.5, 100
POOL = 3  # points of each block. Each costs an evaluation in every shared try.
# A chain crosses to another region only if every block's pool has a point that suits it. So where over CROSSED of the
# mass lies outside the main region, the pools are as large as MOST_POOL, or as a processor's cache holds.
CROSSED, MOST_POOL, POOL_BYTES = 0.02, 8, 4e6
MOST_SHARED_TRIES = 6  # there is one for each shared coordinate, until they would take most of a sweep
# The power of the tempered terms, at which a mode with 1% of the mass is visited a quarter as often as the main one;
# and the tries of a tempered sweep, which are as many as the evaluations of any other.
HOT_BETA, HOT_TRIES = 0.3, 4


class Phase(Enum):
    SEARCH = "the mixtures are still poor"
    LEARN = "they are being refined"
    TEMPER = "the blocks alone move, with tempered terms, to find their minor modes"
    SAMPLE = "they are fixed"


def pool_capacity(summary_bytes: int) -> int:
    return int(np.clip(POOL_BYTES // max(summary_bytes, 1), POOL, MOST_POOL))


def effort_for(
    target: BlockedTarget, phase: Phase, tuning: Tuning, shares: Float[np.ndarray, " regions"], capacity: int
) -> Effort:
    """The effort of one transition.

    Its chances are those of a fresh draw from the mixture, a walk, and a redraw from the standard normal. Fresh draws
    do best once the mixture is good. A block's searches have none, since the tries that fill its pool are all fresh.
    """
    if phase is Phase.TEMPER:
        return Effort.none()._replace(searches=HOT_TRIES, own_chances=np.array([0.35, 0.4, 0.25]), beta=HOT_BETA)
    searching = phase is Phase.SEARCH
    unscheduled = SWEEPS_PER_DRAW if phase is Phase.SAMPLE else 1
    return Effort(
        sweeps=unscheduled if tuning.schedule is None else int(tuning.schedule.sweeps),
        jumps=1,
        searches=(3 if searching else 1) if target.own_size else 0,
        pool=(capacity if shares.max() < 1 - CROSSED else POOL) if target.own_size else 1,
        shared_tries=_shared_tries(target, searching),
        latent_steps=0 if target.latents is None else min(math.ceil(DURATION / tuning.step_size), MOST_STEPS),
        own_chances=np.array([0.0, 0.7, 0.3]),
        shared_chances=np.array([0.3, 0.5, 0.2] if searching else [0.85, 0.15, 0.0]),
        moves_slow=True,
        slow_chances=np.array([0.3, 0.4, 0.3] if searching else [0.55, 0.2, 0.25]),
    )


def evaluations_in_sweep(target: BlockedTarget) -> int:
    """About how often one sweep finds the blocks' terms, once warm-up is over."""
    pool = POOL if target.own_size else 1
    return Effort.none()._replace(searches=1, pool=pool, shared_tries=_shared_tries(target, False)).evaluations


def _shared_tries(target: BlockedTarget, searching: bool) -> int:
    size = len(target.shared_places)
    tries = int(np.clip(size, 2, MOST_SHARED_TRIES)) if size else 0
    if target.jump is not None:  # it is there to move the shared coordinates
        return min(tries, 1 if searching else 2)
    return 2 * tries if searching else tries

"""How much of each step a transition has, in each phase of a run."""

import math
from enum import Enum

import numpy as np
from jaxtyping import Float

from samplers.sweeping.kernel import ONLY_FRESH, Effort, Tuning
from samplers.sweeping.rivals import Rivals
from samplers.sweeping.slow import SlowEffort
from samplers.sweeping.target import BlockedTarget

SWEEPS_PER_DRAW = 3
DURATION, MOST_STEPS = 1.5, 100  # of the latents' trajectory: a quarter of a standard normal's period
POOL = 3
CROSSED = 0.02  # with this share outside the main region, the pools are as large as they can be
MOST_POOL, POOL_BYTES = 8, 4e6
MOST_SHARED_TRIES = 6
CHEAP_TRIES, LEAST_FULL_TRIES, MOST_FULL_TRIES, GROUPS_PER_TRY = 6, 2, 4, 4  # of the slow coordinates
TIME_PER_DEAR_TRY, MOST_DEAR_TRIES = 7, 3  # where those are dear: one for so many transitions of correlation time
HOT_BETA, HOT_TRIES = 0.3, 4


class Phase(Enum):
    SEARCH = "the mixtures are still poor"
    LEARN = "they are being refined"
    HEAT = "the blocks alone move, with flattened terms, to find their minor modes"
    SAMPLE = "they are fixed"


def pool_capacity(summary_bytes: int) -> int:
    return int(np.clip(POOL_BYTES // max(summary_bytes, 1), POOL, MOST_POOL))


def effort_for(
    target: BlockedTarget, phase: Phase, tuning: Tuning, shares: Float[np.ndarray, " regions"], capacity: int
) -> Effort:
    """The chances are those of a fresh draw, a walk and a redraw."""
    if phase is Phase.HEAT:
        return Effort.none()._replace(searches=HOT_TRIES, own_chances=np.array([0.35, 0.4, 0.25]), beta=HOT_BETA)
    shared_size = len(target.shared_places)
    searching = phase is Phase.SEARCH
    tries = int(np.clip(shared_size, 2, MOST_SHARED_TRIES)) if shared_size else 0
    if target.jump is not None:  # it is there to move the shared coordinates
        tries = min(tries, 1 if searching else 2)
    elif searching:
        tries *= 2
    return Effort(
        sweeps=(SWEEPS_PER_DRAW if phase is Phase.SAMPLE else 1) * (target.slow.sweeps if target.slow else 1),
        jumps=1,
        searches=(3 if searching else 1) if target.own_size else 0,
        pool=(capacity if shares.max() < 1 - CROSSED else POOL) if target.own_size else 1,
        shared_tries=tries,
        latent_steps=0 if target.latents is None else min(math.ceil(DURATION / tuning.step_size), MOST_STEPS),
        own_chances=np.array([0.0, 0.7, 0.3]),
        shared_chances=np.array([0.3, 0.5, 0.2] if searching else [0.85, 0.15, 0.0]),
        slow=_slow_effort(target, phase, tuning),
    )


def _slow_effort(target: BlockedTarget, phase: Phase, tuning: Tuning) -> SlowEffort:
    if target.slow is None or tuning.slow is None:
        return Effort.none().slow
    if target.slow.is_dear:  # none in warm-up, which must see how the stages fare alone
        slowest = np.max(tuning.slow.dear.times) if phase is Phase.SAMPLE and tuning.slow.dear else 0
        full_tries = min(math.ceil(slowest / TIME_PER_DEAR_TRY), MOST_DEAR_TRIES)
    elif phase is Phase.SEARCH:
        full_tries = LEAST_FULL_TRIES
    else:
        groups = np.bincount(target.slow.blocks).max()
        full_tries = int(np.clip(math.ceil(groups / GROUPS_PER_TRY), LEAST_FULL_TRIES, MOST_FULL_TRIES))
    if phase is Phase.SEARCH:
        return SlowEffort(CHEAP_TRIES, full_tries, np.array([0.3, 0.4, 0.3]), np.array([0.3, 0.4, 0.3]))
    # A cheap redraw of one coordinate finds a plateau that warm-up has missed.
    chances = np.array([0.55, 0.1, 0.35]), ONLY_FRESH if target.slow.is_dear else np.array([0.85, 0.1, 0.05])
    return SlowEffort(CHEAP_TRIES, full_tries, *chances, rival_sets=_sets_of(tuning.slow.cheap))


def _sets_of(rivals: Rivals | None) -> int:
    """In the block that has most."""
    return 0 if rivals is None else int(np.any(rivals.times, axis=1).sum())

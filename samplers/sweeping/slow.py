"""Move the slow coordinates of every block. Each step leaves the density invariant.

1. In each of the user's stages, auxiliary variables are drawn, given which some groups have cheap terms. Those groups
   then try new coordinates several times.
2. That is sluggish where the auxiliary variables pin a group down. So each block also tries a few of its groups without
   them, at the full price of its term. The groups that warm-up found slowest are tried most.

The stages need what the slow coordinates settle, and then outdate it. So they come last in a transition, and their
result waits in the state for the next, which settles it once.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from samplers.runtime.trees import AnyArray, Index, PyTree
from samplers.sweeping.blocks import Stage
from samplers.sweeping.groups import GroupTuning, swapped, trial_of
from samplers.sweeping.proposals import Points, accept
from samplers.sweeping.target import BlockedTarget, BlockState

SWAP_ROUNDS = 2  # tries for each pair of the block that has most


class SlowEffort(NamedTuple):
    cheap_tries: Index  # of a stage with one round; one with more takes half as many of each
    full_tries: Index
    cheap_chances: Float[AnyArray, " 3"]  # of the kinds of proposal
    full_chances: Float[AnyArray, " 3"]


def through_stages(
    target: BlockedTarget, tuning: GroupTuning, effort: SlowEffort, key: PRNGKeyArray, state: BlockState
) -> BlockState:
    """The state, with the coordinates for the next transition waiting in it."""
    assert target.slow is not None
    stages = target.slow.stages
    keys = jax.random.split(key, (len(stages), 3))

    def moved(state: BlockState) -> BlockState:
        auxiliary = None
        for stage, (draw_key, tries_key, jump_key) in zip(stages, keys, strict=True):
            auxiliary = target.auxiliary_at(stage, draw_key, auxiliary, state)
            state = state._replace(slow=_in_stage(target, tuning, effort, stage, tries_key, auxiliary, state))
            state = target.after_jump(stage, jump_key, auxiliary, state)
        return state

    after = lax.cond(effort.cheap_tries > 0, moved, lambda same: same, state)
    return state._replace(next_slow=after.slow, next_own=None if state.next_own is None else after.own)


def taken_up(effort: SlowEffort, state: BlockState) -> BlockState:
    """With the moves that the stages left waiting, unless this transition has no stages."""
    own = state.own if state.next_own is None else state.next_own
    waiting = state._replace(own=own, slow=state.next_slow)
    return jax.tree.map(partial(jnp.where, effort.cheap_tries > 0), waiting, state)


def _in_stage(
    target: BlockedTarget,
    tuning: GroupTuning,
    effort: SlowEffort,
    stage: Stage,
    key: PRNGKeyArray,
    auxiliary: PyTree,
    state: BlockState,
) -> Points:
    """Try 0 moves nothing: it finds the terms at the present point. Any swaps come last."""
    rounds = jnp.max(stage.rounds) + 1  # 0 if it tries no group
    blocks, everyone = target.slow_groups.blocks, jnp.ones(len(state.own), bool)
    count = len(jax.eval_shape(lambda: target.stage_terms_at(stage, auxiliary, jnp.asarray(state.slow), everyone)))
    groups = target.slow_groups._replace(blocks=stage.deciders)
    by_group = jnp.where(rounds > 1, effort.cheap_tries // 2, effort.cheap_tries) * rounds * stage.effort
    tries = jnp.max(by_group * (stage.rounds >= 0)).astype(int)
    swaps = SWAP_ROUNDS * jnp.bincount(stage.deciders[stage.swaps[:, 0]], length=count).max()

    def attempt(number: Index, carried: tuple[Points, Array]) -> tuple[Points, Array]:
        present, terms = carried
        moves = (stage.rounds == number % jnp.maximum(rounds, 1)) & (number > 0) & (number <= by_group)
        trial = trial_of(groups, tuning, effort.cheap_chances, jax.random.fold_in(key, number), present, moves, count)
        if len(stage.swaps):
            swap = swapped(stage.swaps, stage.deciders, jax.random.fold_in(key, 2**30 + number), present, count)
            trial = jax.tree.map(partial(jnp.where, number > tries), swap, trial)
        asked = jnp.where((number == 0) | (number > tries), stage.rounds >= 0, moves)
        found = target.stage_terms_at(stage, auxiliary, trial.points, _any_by(blocks, asked, len(everyone)))
        accepted = accept(trial.uniforms, terms, found, trial.corrections) & (terms > -jnp.inf)
        taken = (number == 0) | (accepted & _any_by(stage.deciders, asked, count))
        return jnp.where(taken[stage.deciders, None], trial.points, present), jnp.where(taken, found, terms)

    return lax.fori_loop(0, tries + swaps + 1, attempt, (state.slow, jnp.zeros(count)))[0]


def _any_by(owners: Int[AnyArray, " groups"], chosen: Bool[Array, " groups"], count: int) -> Bool[Array, " owners"]:
    return jnp.zeros(count, bool).at[owners].max(chosen)


def settle_and_try(
    target: BlockedTarget, tuning: GroupTuning, effort: SlowEffort, key: PRNGKeyArray, state: BlockState
) -> tuple[Points, PyTree]:
    """The slow coordinates after the tries at the full price, and what they settle. Try 0 moves nothing."""
    assert target.slow is not None
    start = jnp.asarray(state.slow)
    if target.slow.is_dear and target.slow.pinned is None:
        return start, target.settled_at(start)
    groups, count = target.slow_groups, len(state.own)
    common = target.common_at(state.shared, state.latent)
    offset_key, tries_key = jax.random.split(key)
    offset = jax.random.uniform(offset_key)

    def attempt(number: Index, carried: tuple[Points, Array, PyTree]) -> tuple[Points, Array, PyTree]:
        present, terms, settled = carried
        moves = tuning.chosen(offset, number, effort.full_tries) & (number > 0)
        own_key = jax.random.fold_in(tries_key, number)
        trial = trial_of(groups, tuning, effort.full_chances, own_key, present, moves, count)
        proposed = target.settled_at(trial.points)
        found = target.terms_at(target._replace(settled=proposed).summaries_at(state.own), common)
        taken = (number == 0) | accept(trial.uniforms, terms, found, trial.corrections)
        settled = target.selected(taken, proposed, settled)
        return jnp.where(taken[groups.blocks, None], trial.points, present), jnp.where(taken, found, terms), settled

    shapes = jax.eval_shape(lambda: target.settled_at(state.slow))
    blank = jax.tree.map(lambda array: jnp.zeros(array.shape, array.dtype), shapes)
    slow, _, settled = lax.fori_loop(0, effort.full_tries + 1, attempt, (start, jnp.zeros(count), blank))
    return slow, settled

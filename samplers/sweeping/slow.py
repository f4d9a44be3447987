"""Move the slow coordinates of every block. Each step leaves the density invariant.

1. Where groups have cheap terms together, the sets of rivals that warm-up has found try new coordinates several times.
2. In each of the user's stages, auxiliary variables are drawn, given which some groups have cheap terms. Those groups
   then try new coordinates several times.
3. That is sluggish where the auxiliary variables pin a group down. So each block also tries a few of its groups without
   them, at the full price of its term. The groups that warm-up found slowest are tried most.

The stages need what the slow coordinates settle, and then outdate it. So they come last in a transition, and their
result waits in the state for the next, which settles it once.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from samplers.runtime.trees import AnyArray, Index, PyTree, Scalar
from samplers.sweeping.blocks import Stage
from samplers.sweeping.groups import GroupTuning, fitted_groups, swapped, trial_of
from samplers.sweeping.mixtures import Draws
from samplers.sweeping.proposals import Points, accept, choose
from samplers.sweeping.rivals import BlockTrial, Rivals, cheap_rivals, dear_rivals, rival_trial
from samplers.sweeping.target import BlockedTarget, BlockState, Count

SWAP_ROUNDS = 2  # tries for each pair of the block that has most
TRIES_PER_TIME, MOST_RIVAL_TRIES = 2.0, 24  # of a set: for each transition of its correlation time, and in all
RIVAL_CHANCES = np.array([0.7, 0.3, 0.0])


class SlowTuning(NamedTuple):
    groups: GroupTuning
    cheap: Rivals | None
    dear: Rivals | None


class SlowEffort(NamedTuple):
    cheap_tries: Index  # of a stage with one round; one with more takes half as many of each
    full_tries: Index
    cheap_chances: Float[AnyArray, " 3"]  # of the kinds of proposal
    full_chances: Float[AnyArray, " 3"]
    rival_sets: Index = 0  # that are tried with cheap terms


def through_stages(
    target: BlockedTarget, tuning: SlowTuning, effort: SlowEffort, key: PRNGKeyArray, state: BlockState
) -> tuple[BlockState, Count]:
    """The state, with the coordinates for the next transition waiting in it; and the terms that failed."""
    assert target.slow is not None
    stages = target.slow.stages
    keys = jax.random.split(key, (len(stages), 3))

    def moved(state: BlockState, failed: Count) -> tuple[BlockState, Count]:
        auxiliary = None
        if tuning.cheap is not None:
            move_set = partial(_among_rivals, target, tuning.cheap, jax.random.fold_in(key, 2**30))
            state, failed = lax.fori_loop(0, effort.rival_sets, move_set, (state, failed))
        for stage, (draw_key, tries_key, jump_key) in zip(stages, keys, strict=True):
            auxiliary = target.auxiliary_at(stage, draw_key, auxiliary, state)
            slow, more_failed = _in_stage(target, tuning.groups, effort, stage, tries_key, auxiliary, state)
            state = target.after_jump(stage, jump_key, auxiliary, state._replace(slow=slow))
            failed += more_failed
        return state, failed

    after, failed = lax.cond(effort.cheap_tries > 0, moved, lambda *same: same, state, jnp.zeros((), int))
    return state._replace(next_slow=after.slow, next_own=None if state.next_own is None else after.own), failed


def taken_up(effort: SlowEffort, state: BlockState) -> BlockState:
    """With the moves that the stages left waiting, unless this transition has no stages."""
    own = state.own if state.next_own is None else state.next_own
    waiting = state._replace(own=own, slow=state.next_slow)
    return jax.tree.map(partial(jnp.where, effort.cheap_tries > 0), waiting, state)


def _among_rivals(
    target: BlockedTarget, rivals: Rivals, key: PRNGKeyArray, number: Index, start: tuple[BlockState, Count]
) -> tuple[BlockState, Count]:
    """The set with this number, in each block that has one. Try 0 moves nothing. The count is of failed terms."""
    state, failed = start
    assert state.slow is not None
    tries = jnp.ceil(TRIES_PER_TIME * jnp.asarray(rivals.times)[number]).clip(max=MOST_RIVAL_TRIES).astype(int)
    prepared = target.prepared_together(rivals.slow_groups_in(number, state.slow), tries > 0, state)
    key, numbers = jax.random.fold_in(key, number), jnp.full(len(tries), number)

    def attempt(count: Index, carried: tuple[BlockState, Array, Count]) -> tuple[BlockState, Array, Count]:
        present, terms, failed = carried
        assert present.slow is not None
        wanted = (tries > 0) & (count <= tries)
        own_key = jax.random.fold_in(key, count)
        trial = rival_trial(rivals, RIVAL_CHANCES, numbers, own_key, present.slow, present.own, wanted & (count > 0))
        found, has_failed = target.terms_together(prepared, wanted, present._replace(slow=trial.slow, own=trial.own))
        failed += jnp.sum(has_failed & wanted)
        taken = wanted & ((count == 0) | (accept(trial.uniforms, terms, found, trial.corrections) & (terms > -jnp.inf)))
        return _with_trial(target, taken, trial, present), jnp.where(taken, found, terms), failed

    state, _, failed = lax.fori_loop(0, tries.max() + 1, attempt, (state, jnp.zeros(len(tries)), failed))
    return state, failed


def _with_trial(
    target: BlockedTarget, taken: Bool[Array, " blocks"], trial: BlockTrial, state: BlockState
) -> BlockState:
    assert state.slow is not None
    slow = jnp.where(taken[target.slow_groups.blocks, None], trial.slow, state.slow)
    return state._replace(slow=slow, own=jnp.where(taken[:, None], trial.own, state.own))


def _in_stage(
    target: BlockedTarget,
    tuning: GroupTuning,
    effort: SlowEffort,
    stage: Stage,
    key: PRNGKeyArray,
    auxiliary: PyTree,
    state: BlockState,
) -> tuple[Points, Count]:
    """The slow coordinates, and the terms that failed.

    Try 0 moves nothing: it finds the terms at the present point. Any swaps come last.
    """
    rounds = jnp.max(stage.rounds) + 1  # 0 if it tries no group
    blocks, everyone = target.slow_groups.blocks, jnp.ones(len(state.own), bool)
    count = len(
        jax.eval_shape(lambda: target.stage_terms_at(stage, auxiliary, jnp.asarray(state.slow), everyone)).values
    )
    groups = target.slow_groups._replace(blocks=stage.deciders)
    by_group = jnp.where(rounds > 1, effort.cheap_tries // 2, effort.cheap_tries) * rounds * stage.effort
    tries = jnp.max(by_group * (stage.rounds >= 0)).astype(int)
    swaps = SWAP_ROUNDS * jnp.bincount(stage.deciders[stage.swaps[:, 0]], length=count).max()

    def attempt(number: Index, carried: tuple[Points, Array, Count]) -> tuple[Points, Array, Count]:
        present, terms, failed = carried
        moves = (stage.rounds == number % jnp.maximum(rounds, 1)) & (number > 0) & (number <= by_group)
        trial = trial_of(groups, tuning, effort.cheap_chances, jax.random.fold_in(key, number), present, moves, count)
        if len(stage.swaps):
            swap = swapped(stage.swaps, stage.deciders, jax.random.fold_in(key, 2**30 + number), present, count)
            trial = jax.tree.map(partial(jnp.where, number > tries), swap, trial)
        asked = jnp.where((number == 0) | (number > tries), stage.rounds >= 0, moves)
        wanted = _any_by(blocks, asked, len(everyone))
        found, has_failed = target.stage_terms_at(stage, auxiliary, trial.points, wanted)
        accepted = accept(trial.uniforms, terms, found, trial.corrections) & (terms > -jnp.inf)
        decides = _any_by(stage.deciders, asked, count)
        taken = (number == 0) | (accepted & decides)
        points = jnp.where(taken[stage.deciders, None], trial.points, present)
        return points, jnp.where(taken, found, terms), failed + jnp.sum(has_failed & decides)

    slow, _, failed = lax.fori_loop(0, tries + swaps + 1, attempt, (state.slow, jnp.zeros(count), jnp.zeros((), int)))
    return slow, failed


def _any_by(owners: Int[AnyArray, " groups"], chosen: Bool[Array, " groups"], count: int) -> Bool[Array, " owners"]:
    return jnp.zeros(count, bool).at[owners].max(chosen)


def settle_and_try(
    target: BlockedTarget, tuning: SlowTuning, effort: SlowEffort, key: PRNGKeyArray, state: BlockState
) -> tuple[BlockState, PyTree, Count]:
    """The state after the tries at the full price, what its slow coordinates settle, and the terms that failed.

    Try 0 moves nothing.
    """
    assert target.slow is not None
    if target.slow.is_dear and tuning.dear is None:
        return state, target.settled_at(state.slow), jnp.zeros((), int)
    common = target.common_at(state.shared, state.latent)
    offset_key, tries_key = jax.random.split(key)
    offset = jax.random.uniform(offset_key)

    def attempt(number: Index, carried: tuple) -> tuple:
        present, terms, settled, failed = carried
        trial = _full_trial(target, tuning, effort, jax.random.fold_in(tries_key, number), offset, number, present)
        proposed = target.settled_at(trial.slow)
        found, has_failed = target.terms_at(target._replace(settled=proposed).summaries_at(trial.own), common)
        taken = (number == 0) | accept(trial.uniforms, terms, found, trial.corrections)
        settled = target.selected(taken, proposed, settled)
        following = _with_trial(target, taken, trial, present)
        return following, jnp.where(taken, found, terms), settled, failed + has_failed.sum()

    shapes = jax.eval_shape(lambda: target.settled_at(state.slow))
    blank = jax.tree.map(lambda array: jnp.zeros(array.shape, array.dtype), shapes)
    start = state, jnp.zeros(len(state.own)), blank, jnp.zeros((), int)
    state, _, settled, failed = lax.fori_loop(0, effort.full_tries + 1, attempt, start)
    return state, settled, failed


def _full_trial(
    target: BlockedTarget,
    tuning: SlowTuning,
    effort: SlowEffort,
    key: PRNGKeyArray,
    offset: Scalar,
    number: Index,
    state: BlockState,
) -> BlockTrial:
    """Of a few groups, or where tries are dear, of one set of rivals. `offset` is uniform, and chooses which."""
    assert state.slow is not None
    count = len(state.own)
    if tuning.dear is not None:
        times = jnp.asarray(tuning.dear.times).T
        numbers = choose(times**2, jnp.full(count, (offset + number / jnp.maximum(effort.full_tries, 1)) % 1))
        return rival_trial(
            tuning.dear, effort.full_chances, numbers, key, state.slow, state.own, (times[:, 0] > 0) & (number > 0)
        )
    moves = tuning.groups.chosen(offset, number, effort.full_tries) & (number > 0)
    trial = trial_of(target.slow_groups, tuning.groups, effort.full_chances, key, state.slow, moves, count)
    return BlockTrial(trial.points, state.own, trial.corrections, trial.uniforms)


def fitted_slow(
    target: BlockedTarget, slow: Draws | None, own: Draws, weights: Float[np.ndarray, " draws"], least_width: float
) -> SlowTuning | None:
    """From draws of the slow and the own coordinates; None if there are no slow ones."""
    if target.slow is None or slow is None:
        return None
    of_rivals = target.slow, np.asarray(target.own_labels), slow, own, weights, least_width
    groups = fitted_groups(target.slow, slow, weights, least_width)
    return SlowTuning(groups, cheap_rivals(*of_rivals), dear_rivals(*of_rivals))

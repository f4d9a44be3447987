"""One sweep over the blocks, the shared coordinates and the latents. Each of its steps leaves the density invariant.

1. Every block tries new coordinates several times, and accepts or rejects them alone. After a try from its mixture q,
   the point that lost is a draw from q too. With the present point, those make up the block's pool.
2. The shared coordinates move, with each block's term summed over its pool, weighted by 1 / q (Neal 2011,
   arXiv:1101.0387). So they are not held back by blocks that would have to move with them. The latents keep their
   distance from a guess at their mean, in units of their widths. Each block then draws its point from its pool.
3. The latents take a Hamiltonian step.

A transition has several sweeps. Any slow coordinates move before and after those, as `tries` describes.

BlackJAX is imported late, as it starts JAX's backend.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from samplers.runtime.trees import AnyArray, Index, PyTree, Scalar, row_of, zeros_like
from samplers.sweeping.proposals import (
    UNIFORMS,
    Mixture,
    Points,
    accept,
    choose,
    log_correction,
    propose,
    random_numbers,
)
from samplers.sweeping.schedule import SlowSchedule
from samplers.sweeping.target import BlockedTarget, BlockState, Count
from samplers.sweeping.tries import Turn, settle_and_try, through_conditionals

EVERYWHERE = -1
ONLY_FRESH = np.array([1.0, 0.0, 0.0])


class Effort(NamedTuple):
    """How much of each step a transition has. These are arguments of the program, so one serves all of a run."""

    sweeps: Index
    jumps: Index
    searches: Index  # tries of any kind in each block
    pool: Index  # its size: the tries from the mixture, and the present point
    shared_tries: Index
    latent_steps: Index
    own_chances: Float[AnyArray, " 3"]  # of the kinds of proposal in a search
    shared_chances: Float[AnyArray, " 3"]
    beta: float = 1.0  # the power of the blocks' terms in their own tries; below 1 in a part of warm-up alone
    moves_slow: bool = False
    slow_chances: Float[AnyArray, " 3"] = ONLY_FRESH

    @classmethod
    def none(cls) -> "Effort":
        """A sweep that moves nothing, and so finds the log-density."""
        return cls(1, 0, 0, 1, 0, 0, ONLY_FRESH, ONLY_FRESH)

    @property
    def evaluations(self) -> int:
        """How often a transition's sweeps find all the blocks' terms."""
        of_sweep = self.searches + self.pool + self.shared_tries * self.pool
        return int(self.sweeps * of_sweep)


class Tuning(NamedTuple):
    """What warm-up learns."""

    own: Mixture
    shared: Mixture
    group_weights: Float[AnyArray, " groups"]  # how often a shared try is of each group
    guide: PyTree  # the mean of what `Latents.condition` gave
    step_size: Float[AnyArray, ""]
    borders: PyTree
    used: Bool[AnyArray, " regions"]
    region: Int[AnyArray, ""]  # to which the chain is confined, or EVERYWHERE
    schedule: SlowSchedule | None = None


class Member(NamedTuple):
    """A point in each block. A pool has one more axis in front."""

    own: Points
    summaries: PyTree
    log_ratios: Float[Array, " blocks"]  # of the standard normal to the mixture
    terms: Float[Array, " blocks"]


class SweepReport(NamedTuple):
    logdensity: Scalar
    own_accepted: Scalar  # the share of the tries from the mixtures
    shared_accepted: Scalar
    conditioned: PyTree  # what `Latents.condition` gave
    latent: dict[str, Array]  # the statistics of the latents' step
    failed_terms: Count  # in all the tries of the transition


def transition(
    target: BlockedTarget,
    capacity: int,
    tuning: Tuning,
    effort: Effort,
    key: PRNGKeyArray,
    number: Index,
    state: BlockState,
) -> tuple[BlockState, SweepReport]:
    """The chain's transition with this number, and the report of its draw."""
    key = jax.random.fold_in(key, number)
    if tuning.schedule is None:
        return _sweeps(target, capacity, tuning, effort, key, state)
    turn = Turn(tuning.schedule, number, effort.slow_chances, effort.moves_slow)
    full_price_key, sweeps_key, conditionals_key = jax.random.split(key, 3)
    state, settled, failed_before = settle_and_try(target, turn, full_price_key, state._replace(drawn=None))
    target = target._replace(settled=settled)
    drawn, report = _sweeps(target, capacity, tuning, effort, sweeps_key, state)
    state, failed_after = lax.cond(
        effort.moves_slow,
        lambda: through_conditionals(target, turn, conditionals_key, drawn),
        lambda: (drawn, jnp.zeros((), int)),
    )
    return state._replace(drawn=drawn), report._replace(failed_terms=report.failed_terms + failed_before + failed_after)


def _sweeps(
    target: BlockedTarget, capacity: int, tuning: Tuning, effort: Effort, key: PRNGKeyArray, state: BlockState
) -> tuple[BlockState, SweepReport]:
    """Some sweeps, and the report of the last."""
    summaries = jax.eval_shape(lambda: target.summaries_at(state.own))
    blocks = jnp.zeros(len(state.own))
    member = Member(state.own, zeros_like(summaries), blocks, blocks)
    pool = jax.tree.map(lambda array: jnp.zeros((capacity, *array.shape), array.dtype), member)
    nothing = jnp.zeros(())
    report = SweepReport(nothing, nothing, nothing, zeros_like(tuning.guide), _no_latent_step(), jnp.zeros((), int))

    def sweep(number: Index, carried: tuple) -> tuple:
        state, member, pool, before = carried
        jump_key, own_key, shared_key, choice_key, latent_key = jax.random.split(jax.random.fold_in(key, number), 5)
        if target.jump is not None:
            state = lax.cond(effort.jumps > 0, partial(_jump, target, tuning, jump_key), lambda same: same, state)
        is_stale = number == 0  # the summaries are not part of the state
        pool, own_accepted, own_failed = _move_blocks(target, tuning, effort, own_key, state, member, pool, is_stale)
        moved, shared_accepted, shared_failed = _move_shared(target, tuning, effort, shared_key, state, pool)
        member = _draw_from(pool._replace(terms=moved.terms), effort.pool, choice_key)
        state = state._replace(own=member.own, shared=moved.shared, latent=moved.latent)
        latent, rise, conditioned, statistics = _move_latents(
            target, tuning.step_size, effort.latent_steps, latent_key, state, member.summaries, moved.scale
        )
        state = state._replace(latent=latent)
        logdensity = member.terms.sum() + rise + _log_normal(state)
        failed = before.failed_terms + own_failed + shared_failed
        report = SweepReport(logdensity, own_accepted, shared_accepted, conditioned, statistics, failed)
        return state, member, pool, report

    state, _, _, report = lax.fori_loop(0, effort.sweeps, sweep, (state, member, pool, report))
    return state, report._replace(logdensity=report.logdensity - target.log_hidden(report.conditioned, state))


def _jump(target: BlockedTarget, tuning: Tuning, key: PRNGKeyArray, state: BlockState) -> BlockState:
    """The user's move. It knows nothing of regions, so in warm-up one that leaves the chain's is undone."""
    moved = target.jumped(key, state)
    leaves = _log_confinement(target, tuning, moved) < _log_confinement(target, tuning, state) - 1
    return jax.tree.map(partial(jnp.where, leaves), state, moved)


def _move_blocks(
    target: BlockedTarget,
    tuning: Tuning,
    effort: Effort,
    key: PRNGKeyArray,
    state: BlockState,
    member: Member,
    pool: Member,
    is_stale: Array | bool,
) -> tuple[Member, Scalar, Count]:
    """The pool with the present point first, the share of its tries that were accepted, and the terms that failed.

    Try 0 moves nothing: it finds the terms at the present point.
    """
    common = target.common_at(state.shared, state.latent)
    last = effort.searches + effort.pool - 1

    def attempt(number: Index, carried: tuple) -> tuple:
        present, pool, accepted, failed = carried
        fills_pool = number > effort.searches
        chances = jnp.where(fills_pool, ONLY_FRESH, effort.own_chances)
        normals, uniforms = random_numbers(jax.random.fold_in(key, number), present.own, UNIFORMS + 1)
        own, kind = propose(tuning.own, target.own_labels, chances, present.own, normals, uniforms)
        own = jnp.where(number == 0, present.own, own)
        summaries = lax.cond((number > 0) | is_stale, lambda: target.summaries_at(own), lambda: present.summaries)
        found = target.terms_at(summaries, common)
        trial = Member(own, summaries, tuning.own.log_ratio(own), found.values)
        correction = log_correction(kind, present.own, own, trial.log_ratios - present.log_ratios)
        taken = (number == 0) | accept(uniforms[-1], effort.beta * present.terms, effort.beta * trial.terms, correction)
        slot = jnp.maximum(number - effort.searches, 0)
        pool = _with_row(pool, slot, _where(taken, present, trial))
        accepted += fills_pool * taken.mean(dtype=float)
        return _where(taken, trial, present), pool, accepted, failed + found.failed.sum()

    start = member, pool, jnp.zeros(()), jnp.zeros((), int)
    member, pool, accepted, failed = lax.fori_loop(0, last + 1, attempt, start)
    return _with_row(pool, 0, member), accepted / jnp.maximum(effort.pool - 1, 1), failed


class _Shared(NamedTuple):
    """The shared part, while it moves."""

    shared: Points
    latent: PyTree
    standardized: PyTree  # the latents, less their mean and over their widths
    scale: PyTree  # those widths
    log_ratios: Float[Array, " groups"]
    terms: Float[Array, "pool blocks"]
    log_value: Scalar


def _move_shared(
    target: BlockedTarget, tuning: Tuning, effort: Effort, key: PRNGKeyArray, state: BlockState, pool: Member
) -> tuple[_Shared, Scalar, Count]:
    """Move the shared coordinates, with each block summed over its pool. Try 0 moves nothing.

    Returns the new shared part, the share of the tries that were accepted, and the number of terms that failed.
    """
    groups = len(state.shared)
    in_use = np.arange(len(pool.own))[:, None] < effort.pool

    def attempt(number: Index, carried: tuple[_Shared, Array, Count]) -> tuple[_Shared, Array, Count]:
        present, accepted, failed = carried
        normals, uniforms = random_numbers(jax.random.fold_in(key, number), present.shared, UNIFORMS + 2)
        shared, kind = propose(
            tuning.shared, target.shared_labels, effort.shared_chances, present.shared, normals, uniforms
        )
        moves = (np.arange(groups) == choose(tuning.group_weights, uniforms[-1, 0])) & (number > 0)
        shared = jnp.where(moves[:, None], shared, present.shared)

        mean, scale = target.guess_latents(tuning.guide, shared)
        first = partial(jax.tree.map, partial(jnp.where, number == 0))
        standardized = first(
            jax.tree.map(lambda z, m, s: (z - m) / s, present.latent, mean, scale), present.standardized
        )
        latent = first(present.latent, jax.tree.map(lambda u, m, s: m + s * u, standardized, mean, scale))
        common = target.common_at(shared, latent)
        terms, more_failed = _for_pool(target, pool, common, jnp.where(number == 0, 0, effort.pool))
        of_blocks = jax.nn.logsumexp(jnp.where(in_use, terms + pool.log_ratios, -jnp.inf), axis=0).sum()
        log_value = of_blocks + log_shared_part(target, tuning, state._replace(shared=shared, latent=latent), scale)

        trial = _Shared(shared, latent, standardized, scale, tuning.shared.log_ratio(shared), terms, log_value)
        corrections = log_correction(kind, present.shared, shared, trial.log_ratios - present.log_ratios)
        correction = jnp.sum(corrections, where=moves)
        taken = (number == 0) | accept(uniforms[-2, 0], present.log_value, log_value, correction)
        following = jax.tree.map(partial(jnp.where, taken), trial, present)
        return following, accepted + (taken & (number > 0)), failed + more_failed

    start = _Shared(
        state.shared, state.latent, state.latent, state.latent, jnp.zeros(groups), pool.terms, jnp.zeros(())
    )
    last, accepted, failed = lax.fori_loop(
        0, effort.shared_tries + 1, attempt, (start, jnp.zeros(()), jnp.zeros((), int))
    )
    return last, accepted / jnp.maximum(effort.shared_tries, 1), failed


def log_shared_part(target: BlockedTarget, tuning: Tuning, state: BlockState, scale: PyTree) -> Scalar:
    """The latents' prior, the Jacobian of their widths, and the membership of the region that confines the chain."""
    log_jacobian = sum(jnp.log(each).sum() for each in jax.tree.leaves(scale))
    return _log_normal(state.latent) + log_jacobian + _log_confinement(target, tuning, state)


def _log_confinement(target: BlockedTarget, tuning: Tuning, state: BlockState) -> Scalar:
    memberships = target.log_memberships(tuning.borders, tuning.used, state)
    return jnp.where(tuning.region == EVERYWHERE, 0, memberships[tuning.region])


def _for_pool(
    target: BlockedTarget, pool: Member, common: PyTree, count: Index
) -> tuple[Float[Array, "pool blocks"], Count]:
    """The pool's terms, of which the first `count` are found anew; and how many of those failed."""

    def renew(i: Index, carried: tuple[Array, Count]) -> tuple[Array, Count]:
        terms, failed = carried
        found = target.terms_at(row_of(pool.summaries, i), common)
        return terms.at[i].set(found.values), failed + found.failed.sum()

    return lax.fori_loop(0, count, renew, (pool.terms, jnp.zeros((), int)))


def _draw_from(pool: Member, size: Index, key: PRNGKeyArray) -> Member:
    """A block with no finite term keeps its present point."""
    log_weights = jnp.where(np.arange(len(pool.own))[:, None] < size, pool.terms + pool.log_ratios, -jnp.inf).T
    weights = jnp.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    chosen = choose(weights, jax.random.uniform(key, weights.shape[:1]))
    return jax.tree.map(lambda array: array[chosen, np.arange(len(chosen))], pool)


def _move_latents(
    target: BlockedTarget,
    step_size: AnyArray,
    steps: Index,
    key: PRNGKeyArray,
    state: BlockState,
    summaries: PyTree,
    scale: PyTree,
) -> tuple[PyTree, Scalar, PyTree, dict[str, Array]]:
    """The new latents, the rise in the blocks' terms, what `condition` gave, and the step's statistics."""
    import blackjax

    if target.latents is None:
        return None, jnp.zeros(()), None, _no_latent_step()
    conditioned = target.conditioned(summaries, state.shared)
    flat, unravel = ravel_pytree(state.latent)

    def logdensity(point: Array) -> Scalar:
        return target.terms_of_latents(conditioned, state.shared, unravel(point)) + _log_normal(point)

    start = blackjax.hmc.init(flat, logdensity)
    metric = ravel_pytree(scale)[0] ** 2
    moved, info = blackjax.hmc.build_kernel()(key, start, logdensity, step_size, metric, steps)
    rise = moved.logdensity - _log_normal(moved.position) - start.logdensity + _log_normal(flat)
    statistics = {"latent_acceptance_rate": info.acceptance_rate, "diverging": info.is_divergent}
    return unravel(moved.position), jnp.nan_to_num(rise), conditioned, statistics


def _no_latent_step() -> dict[str, Array]:
    return {"latent_acceptance_rate": jnp.ones(()), "diverging": jnp.zeros((), bool)}


def _log_normal(tree: PyTree) -> Scalar:
    return -sum((jnp.sum(array**2) for array in jax.tree.leaves(tree)), jnp.zeros(())) / 2


def _where(condition: Bool[Array, " blocks"], first: PyTree, second: PyTree) -> PyTree:
    return jax.tree.map(lambda a, b: jnp.where(condition.reshape(-1, *[1] * (a.ndim - 1)), a, b), first, second)


def _with_row(pool: Member, slot: Int[Array, ""] | int, member: Member) -> Member:
    return jax.tree.map(lambda rows, row: lax.dynamic_update_index_in_dim(rows, row, slot, 0), pool, member)

"""Move the slow coordinates by a schedule: at the full price, and then down the tree of conditionals.

All of it is Metropolis-Hastings. Which set is tried when follows from the number of the transition, and never from the
chain's point. So each step leaves the density invariant, and vectorized chains take the same path through the program.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from samplers.runtime.trees import AnyArray, Index, PyTree, row_of, zeros_like
from samplers.sweeping.conditionals import ALL_BLOCKS, HELD, Chosen, Conditional
from samplers.sweeping.plans import Plan
from samplers.sweeping.proposals import UNIFORMS, accept, log_correction, propose, random_numbers
from samplers.sweeping.schedule import FULL_PRICE, SlowSchedule
from samplers.sweeping.sets import Sets
from samplers.sweeping.target import BlockedTarget, BlockState, Count, Terms
from samplers.sweeping.tree import TOP

# Multiples of an irrational number fill the unit circle evenly. These two do so independently of each other.
ROUNDING_STEP, CHOICE_STEP = np.sqrt(2) - 1, (np.sqrt(5) - 1) / 2
WITHOUT_REDRAWS = np.array([1.0, 1.0, 0.0])

Vector = Float[Array, " coordinates"]  # the slow coordinates, and then the own ones
Owners = Int[Array, " coordinates"]  # the term that decides each, or HELD


class Turn(NamedTuple):
    """What the tries of one transition have in common."""

    schedule: SlowSchedule
    number: Index  # of the transition
    chances: Float[AnyArray, " 3"]  # of a fresh draw, a walk and a redraw
    is_on: Bool[AnyArray, ""] | bool  # whether the slow coordinates move at all


class _Trial(NamedTuple):
    vector: Vector
    corrections: Float[Array, " terms"]  # the Hastings term, plus the rise in the standard normal's logarithm
    uniforms: Float[Array, " terms"]  # to decide by
    moved: Bool[Array, " terms"]
    blocks: Bool[Array, " blocks"]  # whose terms are needed


class _Entry:
    """The tries that one plan makes with one cache."""

    def __init__(self, target: BlockedTarget, turn: Turn, plan: Plan, entry: Index, *, are_redraws: bool) -> None:
        self._turn, self._plan, self._are_redraws = turn, plan, are_redraws
        self._block_count = len(target.own_labels)
        rounded = jnp.floor(plan.tries + turn.number * ROUNDING_STEP % 1).astype(int)
        self._tries = jnp.where((plan.entries == entry) & turn.is_on, rounded, 0)  # for each set, those of its decider
        self.count = self._tries.max()

    def chosen(self, slow: Float[AnyArray, "groups size"]) -> Chosen:
        """The groups and the blocks that have any tries."""
        is_tried = self._tries > 0
        groups = jnp.asarray(self._turn.schedule.sets.places) // slow.shape[1]
        return Chosen(_any_by(groups, is_tried[:, None], len(slow)), self._blocks_of(is_tried))

    def trial(self, terms: int, owners: Owners, step: Index, key: PRNGKeyArray, vector: Vector) -> _Trial:
        """Each term that has tries left proposes new values for one of its sets.

        A step that is not one of the tries, which count from 1, moves nothing and asks for every term that has any.
        """
        plan, sets = self._plan, self._turn.schedule.sets
        is_a_try = (step >= 1) & (step <= self.count)
        on_circle = (self._turn.number * self._tries + step) * CHOICE_STEP % 1
        is_due = (step <= self._tries) & (plan.arcs[:, 0] <= on_circle) & (on_circle < plan.arcs[:, 1])
        is_due = jnp.where(is_a_try, is_due, self._tries > 0)
        is_due_in_term = is_due & (plan.deciders == np.arange(terms)[:, None])
        numbers = jnp.max(jnp.where(is_due_in_term, np.arange(len(is_due)), -1), axis=1)
        due: Sets = row_of(jax.tree.map(jnp.asarray, sets), numbers)

        # A redraw from the standard normal finds modes that a mixture lacks, but is seldom accepted. So it is made only
        # where tries are cheap, and by the sets of one group, which are the first half of the table.
        may_redraw = (numbers < len(is_due) // 2) & self._are_redraws
        chances = jnp.where(may_redraw[:, None], self._turn.chances, self._turn.chances * WITHOUT_REDRAWS)
        present = vector.at[due.places].get(mode="fill", fill_value=0)
        normals, uniforms = random_numbers(key, present, UNIFORMS + 1)
        points, kind = propose(due.mixture, due.labels, chances, present, normals, uniforms)
        before, after = jax.vmap(due.mixture.log_ratio)(jnp.stack([present, points]))
        corrections = log_correction(kind, present, points, after - before)

        places = jnp.where((is_a_try & (numbers >= 0))[:, None], due.places, len(vector))
        vector = _with_entries(vector, places, points, owners)
        return _Trial(vector, corrections, uniforms[-1], numbers >= 0, self._blocks_of(is_due))

    def _blocks_of(self, sets: Bool[Array, " sets"]) -> Bool[Array, " blocks"]:
        blocks = self._turn.schedule.sets.blocks
        return _any_by(blocks, sets, self._block_count) | jnp.any(sets & (blocks == ALL_BLOCKS))


def settle_and_try(
    target: BlockedTarget, turn: Turn, key: PRNGKeyArray, state: BlockState
) -> tuple[BlockState, PyTree, Count]:
    """Make the tries at the full price. Returns the state, what `settle` gives there, and the terms that failed."""
    assert target.slow is not None
    entry = _Entry(target, turn, turn.schedule.plans[FULL_PRICE], 0, are_redraws=False)
    count, common = len(state.own), target.common_at(state.shared, state.latent)

    def evaluate(trial: BlockState, wanted: Bool[Array, " blocks"]) -> tuple[Terms, PyTree]:
        settled = target.settled_at(trial.slow)
        terms = lax.cond(
            entry.count > 0,
            lambda: target.terms_at(target._replace(settled=settled).summaries_at(trial.own), common),
            lambda: Terms(jnp.zeros(count), jnp.zeros(count, bool)),
        )
        return terms, settled

    blank = zeros_like(jax.eval_shape(lambda: target.settled_at(state.slow)))
    owners = _owners(state, jnp.where(target.slow.blocks == ALL_BLOCKS, HELD, target.slow.blocks), True)
    return _metropolis(entry, (), owners, count, evaluate, target.selected, blank, key, state, entry.count + 1)


def through_conditionals(
    target: BlockedTarget, turn: Turn, key: PRNGKeyArray, state: BlockState
) -> tuple[BlockState, Count]:
    """Enter each conditional in turn. Returns the state, and the number of terms that failed."""
    assert target.slow is not None and state.slow is not None
    caches, failed = {TOP: target.settled}, jnp.zeros((), int)
    keys = jax.random.split(key, len(target.slow.conditionals))
    for number, conditional in enumerate(target.slow.conditionals):
        parent, plan = caches[target.parents[number]], turn.schedule.plans[FULL_PRICE + 1 + number]
        enter = partial(_enter, target, turn, conditional, plan, parent, keys[number])
        if conditional.room is None:
            (state, failed), caches[number] = enter(0, (state, failed))
        else:
            (state, failed) = lax.fori_loop(
                0, jnp.max(plan.entries) + 1, lambda *each, enter=enter: enter(*each)[0], (state, failed)
            )
    return state, failed


def _enter(
    target: BlockedTarget,
    turn: Turn,
    conditional: Conditional,
    plan: Plan,
    parent: PyTree,
    key: PRNGKeyArray,
    number: Index,
    so_far: tuple[BlockState, Count],
) -> tuple[tuple[BlockState, Count], PyTree]:
    """Make the cache of this number, and the tries that use it. Returns the new `so_far`, and the cache."""
    state, failed = so_far
    assert state.slow is not None
    entry, key = _Entry(target, turn, plan, number, are_redraws=True), jax.random.fold_in(key, number)
    everything = Chosen(jnp.ones(len(state.slow), bool), jnp.ones(len(state.own), bool))
    chosen = everything if conditional.room is None else entry.chosen(state.slow)
    cache_key, tries_key, *proposal_keys = jax.random.split(key, 2 + len(conditional.proposals))
    cache = target.cache_of(conditional, cache_key, parent, state, chosen)
    if conditional.log_terms is None:
        return so_far, cache

    def evaluate(trial: BlockState, wanted: Bool[Array, " blocks"]) -> tuple[Terms, None]:
        return target.conditional_terms(conditional, cache, trial, wanted), None

    count = len(jax.eval_shape(lambda: evaluate(state, chosen.blocks))[0].values)
    owners = _owners(state, conditional.deciders, False if conditional.own is None else conditional.own)

    def proposed(proposal: Callable[..., tuple], key: PRNGKeyArray, unmoved: _Trial) -> _Trial:
        moved, log_hastings = target.proposed(proposal, key, cache, _with_vector(state, unmoved.vector))
        vector = _vector_of(moved)
        rise = jnp.sum(jnp.where(owners == np.arange(count)[:, None], unmoved.vector**2 - vector**2, 0), axis=1) / 2
        moves_held = jnp.any((vector != unmoved.vector) & (owners == HELD))
        return unmoved._replace(vector=vector, corrections=jnp.where(moves_held, -jnp.inf, log_hastings + rise))

    proposals = [partial(proposed, *each) for each in zip(conditional.proposals, proposal_keys, strict=True)]
    steps = jnp.where(entry.count > 0, 1 + entry.count + len(proposals), 0)
    state, _, more = _metropolis(entry, proposals, owners, count, evaluate, None, None, tries_key, state, steps)
    return (state, failed + more), cache


def _metropolis(
    entry: _Entry,
    proposals: Sequence[Callable[[_Trial], _Trial]],
    owners: Owners,
    count: int,
    evaluate: Callable[[BlockState, Bool[Array, " blocks"]], tuple[Terms, PyTree]],
    select: Callable[..., PyTree] | None,
    blank: PyTree,
    key: PRNGKeyArray,
    state: BlockState,
    steps: Index,
) -> tuple[BlockState, PyTree, Count]:
    """The loop of tries, in which each of `count` terms accepts or rejects alone.

    Step 0 moves nothing: it finds the terms at the present point, so that `evaluate` is compiled only once. The entry's
    tries follow, and then the proposals. Beside its terms `evaluate` gives a result like `blank`, of which `select`
    keeps the part that belongs to each accepted trial.
    """

    def attempt(step: Index, carried: tuple) -> tuple:
        vector, terms, kept, failed = carried
        trial = entry.trial(count, owners, step, jax.random.fold_in(key, step), vector)
        trial = lax.switch(jnp.maximum(step - entry.count, 0), [lambda same: same, *proposals], trial)
        found, result = evaluate(_with_vector(state, trial.vector), trial.blocks)

        accepted = accept(trial.uniforms, terms, found.values, trial.corrections)
        taken = (step == 0) | (trial.moved & accepted & (found.values > -jnp.inf))
        vector = jnp.where(taken[owners] & (owners != HELD), trial.vector, vector)
        kept = select and select(taken, result, kept)
        return vector, jnp.where(taken, found.values, terms), kept, failed + jnp.sum(found.failed & trial.moved)

    start = _vector_of(state), jnp.zeros(count), blank, jnp.zeros((), int)
    vector, _, kept, failed = lax.fori_loop(0, steps, attempt, start)
    return _with_vector(state, vector), kept, failed


def _owners(state: BlockState, deciders: Int[AnyArray, " groups"], own: Bool[AnyArray, "blocks size"] | bool) -> Owners:
    assert state.slow is not None
    of_own = jnp.where(jnp.broadcast_to(own, state.own.shape), np.arange(len(state.own))[:, None], HELD)
    return jnp.concatenate([jnp.repeat(jnp.asarray(deciders), state.slow.shape[1]), of_own.ravel()])


def _vector_of(state: BlockState) -> Vector:
    return jnp.concatenate([jnp.ravel(state.slow), jnp.ravel(state.own)])  # type: ignore[arg-type]


def _with_vector(state: BlockState, vector: Vector) -> BlockState:
    assert state.slow is not None
    slow, own = jnp.split(vector, [state.slow.size])
    return state._replace(slow=slow.reshape(state.slow.shape), own=own.reshape(state.own.shape))


def _any_by(owners: Int[AnyArray, "..."], flags: Bool[Array, "..."], count: int) -> Bool[Array, " owners"]:
    """For each of `count` owners, whether any of its flags is set. Owners outside that range are left out."""
    return jnp.any(
        (jnp.ravel(owners) == np.arange(count)[:, None]) & jnp.broadcast_to(flags, owners.shape).ravel(), axis=1
    )


def _with_entries(
    vector: Vector, places: Int[Array, "terms size"], values: Float[AnyArray, "terms size"], owners: Owners
) -> Vector:
    """The vector with each term's values in their places. A scatter would be far slower on a CPU."""
    is_its_own = places[owners] == np.arange(len(vector))[:, None]
    return jnp.where(is_its_own.any(axis=1), jnp.sum(jnp.asarray(values)[owners], axis=1, where=is_its_own), vector)

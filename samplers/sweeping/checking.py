"""Test that the parts of a declaration in blocks describe one density.

Sweeps trust each cheap function of a declaration. If one disagrees with the blocks' terms, the chains still converge,
but to another density. So each is evaluated before and after a random move of the coordinates that it serves, and its
change is compared with that of the terms.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Bool, Float, PRNGKeyArray

from samplers.runtime.parallel import single_threaded_blas
from samplers.runtime.programs import Program, mark_data, trace_program
from samplers.runtime.trees import AnyArray, PyTree, Scalar
from samplers.sweeping.blocks import Blocks
from samplers.sweeping.conditionals import ALL_BLOCKS, HELD, Chosen, Conditional
from samplers.sweeping.target import BlockedTarget, BlockState, blocked_target
from samplers.sweeping.tree import TOP

STEP = 0.3  # in units of the standard normal: the terms change clearly, and stay within the bulk of a prior
# Auxiliary variables give only the slope of the density, on average. Its third derivative must not show in this step.
SLOPE_STEP = 0.01
AUXILIARY_DRAWS = 200  # their mean then has an error of 7% of their scatter
STANDARD_ERRORS = 5.0  # a right declaration of a thousand groups fails once in 1,000 checks
ROUNDINGS = 64  # of the user's floats, which a function may lose on its way
RELATIVE = 1e-3  # of a change


class Comparison(NamedTuple):
    """Changes in the log-density, in all or by block."""

    claim: str  # what would be wrong if they differed
    found: Float[np.ndarray, " *blocks"]
    expected: Float[np.ndarray, " *blocks"]
    standard_error: Float[np.ndarray, " *blocks"] | float = 0.0


@single_threaded_blas()
def check(blocks: Blocks, key: PRNGKeyArray, *, logdensity: Callable[[PyTree], Scalar] | None = None) -> None:
    """Raise a ValueError that names each part of a declaration which disagrees with the blocks' terms.

    It tests that the blocks are independent, the functions of any `latents` and `slow` coordinates, and each
    conditional, with its parents' caches as stale as they can be in a run. It does not test moves, such as `jump` and
    a conditional's `proposals`. Auxiliary variables are tested statistically, and so only for large faults.

    Args:
        blocks: The declaration, as `sweeps` takes it.
        key: A JAX random key, which chooses the points.
        logdensity: The whole density as a function of the position, written in another way. It is compared too.

    Example:
        A mean about which three blocks scatter. The second declaration lets each block feel its neighbour.

        >>> from types import SimpleNamespace
        >>> import jax, jax.numpy as jnp, numpy as np, samplers
        >>> labels = {"own": np.zeros((3, 1), int), "shared": np.zeros(1, int)}
        >>> right = SimpleNamespace(log_terms=lambda own, shared: -((own[:, 0] - shared) ** 2), **labels)
        >>> samplers.check(right, jax.random.key(0))
        >>> wrong = SimpleNamespace(log_terms=lambda own, shared: own[:, 0] * jnp.roll(own[:, 0], 1), **labels)
        >>> try:
        ...     samplers.check(wrong, jax.random.key(0))
        ... except ValueError as error:
        ...     print(str(error).partition(":")[0])
        a block's term depends on another block's coordinates
    """
    target, zeros = blocked_target(blocks, None)
    (whole,) = mark_data(logdensity)
    with jax.enable_x64():
        probe = _Probe(target, zeros, key)
        comparisons = [*probe.independence()]
        if whole is not None:
            comparisons.append(probe.whole_density(whole))
        if target.latents is not None:
            comparisons.append(probe.latents())
        if target.slow is not None:
            comparisons.append(probe.selection())
            for number, conditional in enumerate(target.slow.conditionals):
                comparisons += probe.conditional(number) if conditional.log_terms else []

    rounding = ROUNDINGS * np.finfo(np.float64 if target.x64 else np.float32).eps * (1 + np.abs(probe.at_start))
    faults = {each.claim: words for each in comparisons if (words := _disagreement(each, rounding))}
    if faults:
        raise ValueError("; ".join(f"{claim}: {words}" for claim, words in faults.items()))


def _disagreement(comparison: Comparison, rounding: Float[np.ndarray, " blocks"]) -> str | None:
    """The largest one in words, or None if all are within the errors."""
    is_by_block = np.ndim(comparison.expected) > 0
    found, expected = np.atleast_1d(comparison.found, comparison.expected)
    allowed = RELATIVE * np.abs(expected) + STANDARD_ERRORS * comparison.standard_error
    allowed += rounding if is_by_block else rounding.sum()
    excess = np.nan_to_num(np.abs(found - expected) / allowed, nan=np.inf)
    worst = int(np.argmax(excess))
    if excess[worst] <= 1:
        return None
    where = f" in block {worst}" if is_by_block else ""
    return f"a move gives a change of {found[worst]:.4g}{where}, where it should give {expected[worst]:.4g}"


class _Probe:
    """Moves from one random point. Each public method compares one part of the declaration with the terms."""

    def __init__(self, target: BlockedTarget, zeros: BlockState, key: PRNGKeyArray) -> None:
        self._target = target
        self._random = np.random.default_rng(jax.random.key_data(key).tolist())
        self._keys = (jax.random.fold_in(key, number) for number in count())
        self._all_blocks = np.ones(len(zeros.own), bool)
        self._start = self._all_moved(zeros._replace(drawn=None))
        self._terms_program = _compiled(Partial(_terms, target), (self._start,))
        self.at_start = self._terms(self._start)
        if not np.isfinite(self.at_start).all():
            block = np.argmin(np.isfinite(self.at_start))
            raise ValueError(f"the term of block {block} is not finite near the start, so nothing can be compared")

    def independence(self) -> Iterator[Comparison]:
        """Move each block without each other one. Some bit of their numbers differs, so a move for each bit will do."""
        numbers = np.arange(len(self._all_blocks))
        for bit in range(int(numbers[-1]).bit_length()):
            has_bit = (numbers >> bit) % 2 == 1
            for moved in (has_bit, ~has_bit):
                change = self._change(self._blocks_moved(self._start, moved))
                claim = "a block's term depends on another block's coordinates"
                yield Comparison(claim, np.where(moved, 0, change), np.zeros(len(moved)))

    def whole_density(self, logdensity: Callable[[PyTree], Scalar]) -> Comparison:
        moved = self._all_moved(self._start)
        program = _compiled(Partial(_less_standard_normal, self._target, logdensity), (moved,))
        found = np.asarray(program(moved) - program(self._start))
        return Comparison("logdensity is not the terms' sum on a standard normal", found, self._change(moved).sum())

    def latents(self) -> Comparison:
        moved = self._latents_moved(self._start)
        found = self._evaluate(_change_by_latents, moved)
        return Comparison("latents.logdensity is not the sum of the terms", found, self._change(moved).sum())

    def selection(self) -> Comparison:
        taken = np.arange(len(self._all_blocks)) % 2 == 0
        moved = self._groups_moved(self._start, self._groups_of(self._all_blocks))
        found = self._evaluate(_terms_of_selection, moved, taken) - self.at_start
        expected = np.where(taken, self._change(moved), 0)
        return Comparison("slow.select does not take the first result in just the chosen blocks", found, expected)

    def conditional(self, number: int) -> Iterator[Comparison]:
        """Move each group that it frees, with one for each term at a time.

        If its cache is random, its terms hold only given that. Averaged over the draws, their slope is that of the
        density (Fisher's identity).
        """
        assert self._target.slow is not None
        conditional, blocks = self._target.slow.conditionals[number], self._target.slow.blocks
        entered = self._on_the_way_to(number)
        start, claim = entered[-1], f"conditional {number} disagrees with the blocks' terms"
        function = Partial(_change_in_conditional, self._target, number)
        everything = np.ones(len(blocks), bool)
        program = _compiled(function, (next(self._keys), entered, everything, start, start))

        def by_block(groups: Bool[np.ndarray, " groups"], low: BlockState, high: BlockState) -> np.ndarray:
            """The change in its terms, with a new cache. It is their sum if a group is of several blocks."""
            changes = np.asarray(program(next(self._keys), entered, groups, low, high))
            if np.any(blocks[groups] == ALL_BLOCKS):
                return changes.sum()
            owners = dict(zip(conditional.deciders[groups], blocks[groups], strict=True))
            owners |= {} if conditional.own is None else {block: block for block in range(len(start.own))}
            return np.bincount(list(owners.values()), changes[list(owners)], len(start.own))

        def expected(like: np.ndarray, low: BlockState, high: BlockState) -> np.ndarray:
            change = self._terms(high) - self._terms(low)
            return change if np.ndim(like) else change.sum()

        for groups in self._rounds_of(conditional):
            moved = self._own_moved(self._groups_moved(start, groups), conditional)
            first = by_block(groups, start, moved)
            if np.array_equal(first, by_block(groups, start, moved), equal_nan=True):
                change = expected(first, start, moved)
                yield Comparison(claim, np.where(np.isneginf(first), change, first), change)  # a refusal is no fault
                continue
            low, high = (_towards(start, moved, sign * SLOPE_STEP / STEP) for sign in (-1, 1))
            found = np.array([by_block(groups, low, high) for _ in range(AUXILIARY_DRAWS)])
            error = found.std(axis=0, ddof=1) / np.sqrt(len(found))
            yield Comparison(claim, found.mean(axis=0), expected(first, low, high), error)

    def _on_the_way_to(self, number: int) -> list[BlockState]:
        """The points at which `settle` is called, and at which each conditional up to this one is entered.

        Each of the earlier ones has moved its groups. But an auxiliary draw would then need a draw of those groups
        too, to stay exact. So nothing moves after the first one that this conditional builds on.
        """
        assert self._target.slow is not None
        conditionals = self._target.slow.conditionals
        auxiliary = [each for each in _ancestry(self._target, number) if conditionals[each].is_auxiliary]
        states = [self._start, self._start]
        for earlier, conditional in enumerate(conditionals[:number]):
            moved = self._own_moved(self._groups_moved(states[-1], conditional.deciders != HELD), conditional)
            states.append(moved if earlier < min(auxiliary, default=number) else states[-1])
        return states

    def _rounds_of(self, conditional: Conditional) -> Iterator[Bool[np.ndarray, " groups"]]:
        """Masks that take each of its groups once. Each has one group for a term, or as many as fit in its room."""
        assert self._target.slow is not None
        is_left = (conditional.deciders != HELD) & (self._target.slow.labels >= 0).any(axis=1)
        sizes = np.ones(len(is_left), int) if conditional.sizes is None else conditional.sizes
        while is_left.any():
            groups = np.zeros(len(is_left), bool)
            for group in self._random.permutation(np.flatnonzero(is_left)):
                room = 1 if conditional.room is None else conditional.room[self._target.slow.blocks[group]]
                taken = sizes[groups & (conditional.deciders == conditional.deciders[group])].sum()
                groups[group] = taken + sizes[group] <= room
                is_left[group] = not groups[group] and sizes[group] <= room
            yield groups

    def _own_moved(self, state: BlockState, conditional: Conditional) -> BlockState:
        if conditional.own is None:
            return state
        return state._replace(own=self._stepped(state.own, (self._target.own_labels >= 0) & conditional.own))

    def _terms(self, state: BlockState) -> Float[np.ndarray, " blocks"]:
        return np.asarray(self._terms_program(state))

    def _change(self, moved: BlockState) -> Float[np.ndarray, " blocks"]:
        return self._terms(moved) - self.at_start

    def _evaluate(self, function: Callable[..., Array], *arguments: PyTree) -> np.ndarray:
        """`function(target, start, *arguments)`."""
        arguments = self._start, *arguments
        return np.asarray(_compiled(Partial(function, self._target), arguments)(*arguments))

    def _stepped(self, array: PyTree, where: Bool[AnyArray, "..."] | bool = True) -> np.ndarray:
        return array + STEP * self._random.normal(size=array.shape) * where

    def _all_moved(self, state: BlockState) -> BlockState:
        state = self._latents_moved(self._blocks_moved(state, self._all_blocks))
        if self._target.slow is not None:
            state = self._groups_moved(state, self._target.slow.blocks == ALL_BLOCKS)
        return state._replace(shared=self._stepped(state.shared, self._target.shared_labels >= 0))

    def _latents_moved(self, state: BlockState) -> BlockState:
        return state._replace(latent=jax.tree.map(self._stepped, state.latent))

    def _blocks_moved(self, state: BlockState, blocks: Bool[np.ndarray, " blocks"]) -> BlockState:
        state = state._replace(own=self._stepped(state.own, (self._target.own_labels >= 0) & blocks[:, None]))
        if self._target.slow is None:
            return state
        return self._groups_moved(state, self._groups_of(blocks))

    def _groups_of(self, blocks: Bool[np.ndarray, " blocks"]) -> Bool[np.ndarray, " groups"]:
        """The slow groups that belong to one of these blocks alone."""
        assert self._target.slow is not None
        return blocks[self._target.slow.blocks] & (self._target.slow.blocks != ALL_BLOCKS)

    def _groups_moved(self, state: BlockState, groups: Bool[np.ndarray, " groups"]) -> BlockState:
        assert self._target.slow is not None
        is_used = self._target.slow.labels >= 0
        return state._replace(slow=self._stepped(state.slow, is_used & groups[:, None]))


def _compiled(function: Partial, arguments: Sequence[PyTree]) -> Program:
    """Compile a function with the options that the sweeps use."""
    return trace_program(function, arguments, light=True)()


def _settled(target: BlockedTarget, state: BlockState) -> BlockedTarget:
    return target._replace(settled=target.settled_at(state.slow))


def _terms_given_settled(target: BlockedTarget, state: BlockState) -> Float[Array, " blocks"]:
    return target.terms_at(target.summaries_at(state.own), target.common_at(state.shared, state.latent)).values


def _terms(target: BlockedTarget, state: BlockState) -> Float[Array, " blocks"]:
    return _terms_given_settled(_settled(target, state), state)


def _less_standard_normal(target: BlockedTarget, logdensity: Callable[[PyTree], Scalar], state: BlockState) -> Scalar:
    position = target.position_at(state)
    with jax.enable_x64(target.x64):
        value = logdensity(position)
    conditioned = target.conditioned(_settled(target, state).summaries_at(state.own), state.shared)
    squares = sum(jnp.sum(array**2) for array in jax.tree.leaves(state))
    return jnp.asarray(value, float) + target.log_hidden(conditioned, state) + squares / 2


def _change_by_latents(target: BlockedTarget, start: BlockState, moved: BlockState) -> Scalar:
    conditioned = target.conditioned(_settled(target, start).summaries_at(start.own), start.shared)
    before = target.terms_of_latents(conditioned, start.shared, start.latent)
    return target.terms_of_latents(conditioned, start.shared, moved.latent) - before


def _terms_of_selection(
    target: BlockedTarget, start: BlockState, moved: BlockState, taken: Bool[Array, " blocks"]
) -> Float[Array, " blocks"]:
    selected = target.selected(taken, target.settled_at(moved.slow), target.settled_at(start.slow))
    return _terms_given_settled(target._replace(settled=selected), start)


def _towards(start: BlockState, end: BlockState, fraction: float) -> BlockState:
    return jax.tree.map(lambda first, last: first + fraction * (last - first), start, end)


def _ancestry(target: BlockedTarget, number: int) -> list[int]:
    """The conditionals from the top of the tree down to this one."""
    return [] if number == TOP else [*_ancestry(target, target.parents[number]), number]


def _change_in_conditional(
    target: BlockedTarget,
    number: int,
    key: PRNGKeyArray,
    entered: Sequence[BlockState],
    groups: Bool[Array, " groups"],
    low: BlockState,
    high: BlockState,
) -> Float[Array, " terms"]:
    """The change in its terms from `low` to `high`. Each cache is made at the point that `entered` has for it."""
    assert target.slow is not None
    cache, blocks = target.settled_at(entered[0].slow), jnp.ones(len(low.own), bool)
    for each in _ancestry(target, number):
        conditional = target.slow.conditionals[each]
        chosen = Chosen(jnp.ones_like(groups) if conditional.room is None else groups, blocks)
        cache = target.cache_of(conditional, jax.random.fold_in(key, each), cache, entered[1 + each], chosen)
    before, after = (target.conditional_terms(conditional, cache, state, blocks) for state in (low, high))
    change = jnp.where(after.values == -jnp.inf, -jnp.inf, after.values - before.values)
    return jnp.where(before.failed | after.failed, jnp.nan, change)

"""Test that the parts of a declaration in blocks describe one density.

Sweeps trust each cheap function of a declaration. If one disagrees with the blocks' terms, the chains still converge,
but to another density. So each is evaluated before and after a random move of the coordinates that it serves, and its
change is compared with that of the terms.
"""

from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Bool, Float, PRNGKeyArray

from samplers.runtime.parallel import single_threaded_blas
from samplers.runtime.programs import compile_program, mark_data
from samplers.runtime.trees import AnyArray, PyTree, Scalar
from samplers.sweeping.blocks import Blocks
from samplers.sweeping.target import BlockedTarget, BlockState, blocked_target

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

    It tests that the blocks are independent, and the functions of any `latents` and `slow` coordinates. It does not
    test moves, such as `jump`. Auxiliary variables are tested statistically, and so only for large faults.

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
            for number in range(len(target.slow.stages)):
                comparisons += probe.stage(number)
        if target.slow is not None and target.slow.together is not None:
            comparisons.append(probe.together())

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
        self._start = self._all_moved(zeros)
        self._terms_program = compile_program(Partial(_terms, target), (self._start,))
        self.at_start = self._terms(self._start)
        if not np.isfinite(self.at_start).all():
            block = np.argmin(np.isfinite(self.at_start))
            raise ValueError(f"the term of block {block} is not finite near the start, so nothing can be compared")

    def independence(self) -> Iterator[Comparison]:
        """For any two blocks, some bit of their numbers differs. So these moves take each without the other."""
        numbers = np.arange(len(self._all_blocks))
        for bit in range(int(numbers[-1]).bit_length()):
            has_bit = (numbers >> bit) % 2 == 1
            for moved in (has_bit, ~has_bit):
                change = self._change(self._blocks_moved(self._start, moved))
                claim = "a block's term depends on another block's coordinates"
                yield Comparison(claim, np.where(moved, 0, change), np.zeros(len(moved)))

    def whole_density(self, logdensity: Callable[[PyTree], Scalar]) -> Comparison:
        moved = self._all_moved(self._start)
        program = compile_program(Partial(_less_standard_normal, self._target, logdensity), (moved,))
        found = np.asarray(program(moved) - program(self._start))
        return Comparison("logdensity is not the terms' sum on a standard normal", found, self._change(moved).sum())

    def latents(self) -> Comparison:
        moved = self._latents_moved(self._start)
        found = self._evaluate(_change_by_latents, moved)
        return Comparison("latents.logdensity is not the sum of the terms", found, self._change(moved).sum())

    def selection(self) -> Comparison:
        taken = np.arange(len(self._all_blocks)) % 2 == 0
        moved = self._groups_moved(self._start, self._all_blocks[self._target.slow_groups.blocks])
        found = self._evaluate(_terms_of_selection, moved, taken) - self.at_start
        expected = np.where(taken, self._change(moved), 0)
        return Comparison("slow.select does not take the first result in just the chosen blocks", found, expected)

    def stage(self, number: int) -> Iterator[Comparison]:
        """Each of its rounds in turn.

        If the stage's variables are random, its terms hold only given those. Averaged over them, their slope is that of
        the density (Fisher's identity).
        """
        assert self._target.slow is not None
        stage, blocks = self._target.slow.stages[number], self._target.slow_groups.blocks
        start, key = self._start, next(self._keys)
        program = compile_program(Partial(_change_in_stage, self._target, number), (key, start, start, start))

        def changes(groups: Bool[np.ndarray, " groups"], low: BlockState, high: BlockState, draws: int) -> np.ndarray:
            """By block, for each draw of the variables."""
            of_terms = [np.asarray(program(next(self._keys), start, low, high)) for _ in range(draws)]
            deciders = np.asarray(stage.deciders)[groups]
            return np.array([np.bincount(blocks[groups], each[deciders], len(start.own)) for each in of_terms])

        claim = f"slow.stages[{number}].terms disagrees with the blocks' terms"
        for tried_in in np.unique(stage.rounds[stage.rounds >= 0]):
            groups = stage.rounds == tried_in
            moved = self._groups_moved(start, groups)
            first, second = changes(groups, start, moved, 2)
            if np.array_equal(first, second):
                yield Comparison(claim, first, self._change(moved))
                continue
            assert moved.slow is not None and start.slow is not None
            shift = SLOPE_STEP / STEP * (moved.slow - start.slow)
            low, high = start._replace(slow=start.slow - shift), start._replace(slow=start.slow + shift)
            found = changes(groups, low, high, AUXILIARY_DRAWS)
            error = found.std(axis=0, ddof=1) / np.sqrt(len(found))
            yield Comparison(claim, found.mean(axis=0), self._terms(high) - self._terms(low), error)

    def together(self) -> Comparison:
        """As many groups of each block as fit in its room, with the own coordinates that may join them."""
        assert self._target.slow is not None and self._target.slow.together is not None
        together, blocks = self._target.slow.together, self._target.slow_groups.blocks
        rooms, chosen = np.array(together.rooms), np.zeros(len(blocks), bool)
        for group in self._random.permutation(len(blocks)):
            if 0 <= together.widths[group] <= rooms[blocks[group]]:
                chosen[group] = True
                rooms[blocks[group]] -= together.widths[group]
        may_move = (self._target.own_labels >= 0) & (together.own if np.size(together.own) else False)
        moved = self._groups_moved(self._start, chosen)._replace(own=self._stepped(self._start.own, may_move))
        found = self._evaluate(_change_together, moved, chosen)
        return Comparison("slow.together.terms disagrees with the blocks' terms", found, self._change(moved))

    def _terms(self, state: BlockState) -> Float[np.ndarray, " blocks"]:
        return np.asarray(self._terms_program(state))

    def _change(self, moved: BlockState) -> Float[np.ndarray, " blocks"]:
        return self._terms(moved) - self.at_start

    def _evaluate(self, function: Callable[..., Array], *arguments: PyTree) -> np.ndarray:
        """`function(target, start, *arguments)`."""
        arguments = self._start, *arguments
        return np.asarray(compile_program(Partial(function, self._target), arguments)(*arguments))

    def _stepped(self, array: PyTree, where: Bool[AnyArray, "..."] | bool = True) -> np.ndarray:
        return array + STEP * self._random.normal(size=array.shape) * where

    def _all_moved(self, state: BlockState) -> BlockState:
        state = self._latents_moved(self._blocks_moved(state, self._all_blocks))
        return state._replace(shared=self._stepped(state.shared, self._target.shared_labels >= 0))

    def _latents_moved(self, state: BlockState) -> BlockState:
        return state._replace(latent=jax.tree.map(self._stepped, state.latent))

    def _blocks_moved(self, state: BlockState, blocks: Bool[np.ndarray, " blocks"]) -> BlockState:
        state = state._replace(own=self._stepped(state.own, (self._target.own_labels >= 0) & blocks[:, None]))
        if self._target.slow is None:
            return state
        return self._groups_moved(state, blocks[self._target.slow_groups.blocks])

    def _groups_moved(self, state: BlockState, groups: Bool[np.ndarray, " groups"]) -> BlockState:
        is_used = np.asarray(self._target.slow_groups.labels) >= 0
        return state._replace(slow=self._stepped(state.slow, is_used & groups[:, None]))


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
    coordinates = jax.tree.leaves((state.own, state.shared, state.latent, state.slow))
    return jnp.asarray(value, float) + sum(jnp.sum(array**2) for array in coordinates) / 2


def _change_by_latents(target: BlockedTarget, start: BlockState, moved: BlockState) -> Scalar:
    conditioned = target.conditioned(_settled(target, start).summaries_at(start.own), start.shared)
    before = target.terms_of_latents(conditioned, start.shared, start.latent)
    return target.terms_of_latents(conditioned, start.shared, moved.latent) - before


def _terms_of_selection(
    target: BlockedTarget, start: BlockState, moved: BlockState, taken: Bool[Array, " blocks"]
) -> Float[Array, " blocks"]:
    selected = target.selected(taken, target.settled_at(moved.slow), target.settled_at(start.slow))
    return _terms_given_settled(target._replace(settled=selected), start)


def _change_in_stage(
    target: BlockedTarget, number: int, key: PRNGKeyArray, start: BlockState, low: BlockState, high: BlockState
) -> Float[Array, " terms"]:
    """From `low` to `high`, given variables that are drawn at `start`, after those of all earlier stages."""
    assert target.slow is not None and low.slow is not None and high.slow is not None
    stages = target.slow.stages[: number + 1]
    target = _settled(target, start)
    auxiliary = None
    for stage, stage_key in zip(stages, jax.random.split(key, len(stages)), strict=True):
        auxiliary = target.auxiliary_at(stage, stage_key, auxiliary, start)
    wanted = jnp.ones(len(start.own), bool)
    before = target.stage_terms_at(stages[-1], auxiliary, low.slow, wanted).values
    return target.stage_terms_at(stages[-1], auxiliary, high.slow, wanted).values - before


def _change_together(
    target: BlockedTarget, start: BlockState, moved: BlockState, chosen: Bool[Array, " groups"]
) -> Float[Array, " blocks"]:
    wanted = jnp.ones(len(start.own), bool)
    prepared = _settled(target, start).prepared_together(chosen, wanted, start)
    before = target.terms_together(prepared, wanted, start).values
    return target.terms_together(prepared, wanted, moved).values - before

"""A user's `Blocks` as the sweeps see it.

The sweeps compute with JAX's x64 mode on, since they add up terms of very different sizes. The user's functions are
traced in the user's own mode: JAX 0.10 fails on a NumPy array that it has seen in the other.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from samplers.maps.regions import Membership, log_memberships, membership_of
from samplers.maps.target import Keep
from samplers.runtime.programs import mark_data
from samplers.runtime.trees import AnyArray, PyTree, Scalar
from samplers.sweeping.blocks import Blocks, Latents, Slow, Stage, Together
from samplers.sweeping.groups import Groups
from samplers.sweeping.spelling import refuse_misspellings

UNUSED = -1

Shared = Float[AnyArray, "groups size"]
Count = Int[Array, ""]
Declared = TypeVar("Declared", Slow, Stage, Together)


class BlockState(NamedTuple):
    """A chain's point. The shared coordinates have a row for each group, and unused coordinates are zero."""

    own: Float[AnyArray, "blocks size"]
    shared: Float[AnyArray, "groups size"]
    latent: PyTree
    slow: Float[AnyArray, "slow_groups size"] | None = None
    next_slow: Float[AnyArray, "slow_groups size"] | None = None  # where the stages have moved them since
    next_own: Float[AnyArray, "blocks size"] | None = None  # likewise, if a stage has a jump or there are rivals

    def with_own(self, own: Float[AnyArray, "blocks size"]) -> "BlockState":
        """With no move of those coordinates left waiting."""
        return self._replace(own=own, next_own=None if self.next_own is None else own)


class Terms(NamedTuple):
    """A term that is not finite counts as outside the density. One that is NaN or +inf has failed, and is counted."""

    values: Float[Array, " terms"]
    failed: Bool[Array, " terms"]


class BlockedTarget(NamedTuple):
    """With every default filled in, as a pytree for `compile_program`. Its methods take and give float64."""

    x64: bool  # the user's mode
    own_labels: Int[AnyArray, "blocks size"]
    shared_labels: Int[AnyArray, "groups size"]  # 0 or UNUSED
    own_size: int  # the user's, which may be 0
    shared_places: Int[AnyArray, " shared"]  # of the user's coordinates, in the flattened groups
    summarize: Callable[..., PyTree]
    prepare: Callable[[Array, PyTree], PyTree]
    log_terms: Callable[[PyTree, PyTree], Array]
    latents: Latents | None
    jump: Callable[..., tuple[Array, PyTree]] | None
    position: Callable[..., PyTree]
    keep: Keep | None
    membership: Membership | None
    slow: Slow | None
    settled: PyTree = None  # what the present slow coordinates settle

    @property
    def slow_groups(self) -> Groups:
        assert self.slow is not None
        return Groups(self.slow.labels, self.slow.blocks, self.slow.follow and self._followed)

    def summaries_at(self, own: Float[AnyArray, "blocks size"]) -> PyTree:
        return self._call(self.summarize, *self._typed(own[:, : self.own_size]), *self._if_slow(self.settled))

    def settled_at(self, slow: Float[AnyArray, "slow_groups size"] | None) -> PyTree:
        return self.slow and self._call(self.slow.settle, *self._typed(slow))

    def selected(self, taken: Bool[Array, " blocks"], first: PyTree, second: PyTree) -> PyTree:
        assert self.slow is not None
        return self._call(self.slow.select, taken, first, second)

    def _followed(self, present: AnyArray, trial: AnyArray) -> tuple[Array, Float[Array, " slow_groups"]]:
        assert self.slow is not None and self.slow.follow is not None
        return _widened(self._call(self.slow.follow, *self._typed(present, trial)))

    def auxiliary_at(self, stage: Stage, key: PRNGKeyArray, earlier: PyTree, state: BlockState) -> PyTree:
        return self._call(stage.draw, key, earlier, self.settled, *self._typed(state.slow), *self._arguments(state))

    def stage_terms_at(self, stage: Stage, auxiliary: PyTree, slow: AnyArray, wanted: Bool[Array, " blocks"]) -> Terms:
        return _finite_or_outside(self._call(stage.terms, auxiliary, *self._typed(slow), wanted))

    def prepared_together(
        self, chosen: Bool[Array, " slow_groups"], wanted: Bool[Array, " blocks"], state: BlockState
    ) -> PyTree:
        assert self.slow is not None and self.slow.together is not None
        point = *self._typed(state.slow), *self._arguments(state)
        return self._call(self.slow.together.prepare, chosen, wanted, self.settled, *point)

    def terms_together(self, prepared: PyTree, wanted: Bool[Array, " blocks"], state: BlockState) -> Terms:
        assert self.slow is not None and self.slow.together is not None
        point = *self._typed(state.slow), *self._arguments(state)
        return _finite_or_outside(self._call(self.slow.together.terms, prepared, wanted, *point))

    def after_jump(self, stage: Stage, key: PRNGKeyArray, auxiliary: PyTree, state: BlockState) -> BlockState:
        if stage.jump is None:
            return state
        slow, own = _widened(self._call(stage.jump, key, auxiliary, *self._typed(state.slow), *self._arguments(state)))
        return state._replace(slow=slow, own=jnp.asarray(state.own).at[:, : self.own_size].set(own))

    def common_at(self, shared: Shared, latent: PyTree) -> PyTree:
        return self._call(self.prepare, *self._typed(self._vector(shared), latent))

    def terms_at(self, summaries: PyTree, common: PyTree) -> Terms:
        found = _finite_or_outside(self._call(self.log_terms, summaries, common))
        if (shape := found.values.shape) != self.own_labels.shape[:1]:
            raise ValueError(f"log_terms must give one value for each block, not an array of shape {shape}")
        return found

    def conditioned(self, summaries: PyTree, shared: Shared) -> PyTree:
        """What fixes the latents' density; None if there are none."""
        return self.latents and self._call(self.latents.condition, summaries, *self._typed(self._vector(shared)))

    def terms_of_latents(self, conditioned: PyTree, shared: Shared, latent: PyTree) -> Scalar:
        assert self.latents is not None
        return _widened(self._call(self.latents.logdensity, conditioned, *self._typed(self._vector(shared), latent)))

    def guess_latents(self, conditioned: PyTree, shared: Shared) -> tuple[PyTree, PyTree]:
        """Their mean and their widths."""
        if self.latents is None:
            return None, None
        return _widened(self._call(self.latents.mean_and_scale, conditioned, *self._typed(self._vector(shared))))

    def jumped(self, key: PRNGKeyArray, state: BlockState) -> BlockState:
        assert self.jump is not None
        vector, latent = _widened(self._call(self.jump, key, *self._arguments(state), *self._if_slow(self.settled)))
        shared = jnp.zeros(self.shared_labels.size).at[self.shared_places].set(vector)
        return state._replace(shared=shared.reshape(self.shared_labels.shape), latent=latent)

    def position_at(self, state: BlockState) -> PyTree:
        """In the user's dtypes, like `kept_at`."""
        return self._call(self.position, *self._arguments(state), *self._if_slow(*self._typed(state.slow)))

    def kept_at(self, state: BlockState) -> PyTree:
        position = self.position_at(state)
        return position if self.keep is None else self._call(self.keep, position)

    def log_memberships(
        self, borders: PyTree, used: Bool[AnyArray, " regions"], state: BlockState
    ) -> Float[Array, " regions"]:
        arguments = self.membership, *self._typed(borders), used, self.position_at(state)
        return _widened(self._call(log_memberships, *arguments))

    def _call(self, function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
        with jax.enable_x64(self.x64):
            return function(*arguments)

    def _if_slow(self, argument: PyTree) -> tuple[PyTree, ...]:
        return () if self.slow is None else (argument,)

    def _typed(self, *trees: PyTree) -> tuple[PyTree, ...]:
        return jax.tree.map(lambda array: jnp.asarray(array, np.float64 if self.x64 else np.float32), trees)

    def _vector(self, shared: Shared) -> Float[Array, " shared"]:
        """The shared coordinates in the user's order."""
        return jnp.ravel(shared)[self.shared_places]

    def _arguments(self, state: BlockState) -> tuple[PyTree, ...]:
        return self._typed(state.own[:, : self.own_size], self._vector(state.shared), state.latent)


def blocked_target(blocks: Blocks, keep: Keep | None) -> tuple[BlockedTarget, BlockState]:
    """The target, and a state of zeros but for the slow coordinates' start. Call it in the user's x64 mode."""
    refuse_misspellings(blocks)
    own, shared = np.asarray(blocks.own), np.asarray(blocks.shared)
    for name, labels, dimensions in (("own", own, 2), ("shared", shared, 1)):
        least = UNUSED if name == "own" else 0
        if labels.ndim != dimensions or (labels.size and (labels.dtype.kind not in "iu" or labels.min() < least)):
            raise ValueError(f"{name} must be a {dimensions}-dimensional array of integer labels, from {least} up")
    if not len(own):
        raise ValueError("there must be at least one block")
    own_labels = own.astype(int) if own.size else np.full((len(own), 1), UNUSED)
    shared_labels, places = _by_group(shared)
    latents = getattr(blocks, "latents", None)
    given = getattr(blocks, "slow", None)
    slow = None if given is None else _with_defaults(Slow, given)
    slow = slow and slow._replace(stages=tuple(_with_defaults(Stage, stage) for stage in slow.stages))
    together = None if slow is None or slow.together is None else _with_defaults(Together, slow.together)
    own_used = np.nonzero(own >= 0) if (own < 0).any() else None
    functions: list[PyTree] = [
        getattr(blocks, "summarize", Partial(_own_alone)),
        getattr(blocks, "prepare", Partial(_both)),
        blocks.log_terms,
        None if latents is None else Latents(None, latents.condition, latents.logdensity, latents.mean_and_scale),
        getattr(blocks, "jump", None),
        getattr(blocks, "position", Partial(_by_name, own_used, slow and np.nonzero(slow.labels >= 0))),
        keep,
        membership_of(blocks),
        slow and (slow.settle, slow.select, slow.follow, [(each.draw, each.terms, each.jump) for each in slow.stages]),
        together and {"prepare": together.prepare, "terms": together.terms},
    ]
    *marked, of_slow, of_together = mark_data(*jax.tree.map(_in_default_dtype, functions))
    if slow is not None:
        settle, select, follow, of_stages = of_slow
        stages = [
            stage._replace(draw=draw, terms=terms, jump=jump)
            for stage, (draw, terms, jump) in zip(slow.stages, of_stages, strict=True)
        ]
        slow = slow._replace(settle=settle, select=select, stages=tuple(stages), follow=follow)
        slow = slow._replace(together=together and together._replace(**of_together))
    marked.append(slow)
    target = BlockedTarget(jax.enable_x64.value, own_labels, shared_labels, own.shape[1], places, *marked)
    latent = None if latents is None else jax.tree.map(lambda array: np.zeros(np.shape(array)), latents.zeros)
    start = None if slow is None else np.where(slow.labels >= 0, slow.start, 0.0)
    zeros = np.zeros(own_labels.shape)
    next_own = zeros if slow is not None and (together or any(stage.jump for stage in slow.stages)) else None
    return target, BlockState(zeros, np.zeros(shared_labels.shape), latent, start, start, next_own)


def _with_defaults(kind: type[Declared], given: object) -> Declared:
    return kind(**{name: getattr(given, name) for name in kind._fields if hasattr(given, name)})


def _by_group(labels: Int[np.ndarray, " shared"]) -> tuple[Int[np.ndarray, "groups size"], Int[np.ndarray, " shared"]]:
    """Which places are used when each group has a row, and each coordinate's place."""
    members = [np.flatnonzero(labels == label) for label in np.unique(labels)] or [np.zeros(0, int)]
    size = max(1, *map(len, members))
    places = np.zeros(len(labels), int)
    for row, own in enumerate(members):
        places[own] = row * size + np.arange(len(own))
    return np.array([np.where(np.arange(size) < len(own), 0, UNUSED) for own in members]), places


def _own_alone(own: Array, settled: PyTree = None) -> PyTree:
    return own if settled is None else (own, settled)


def _both(shared: Array, latent: PyTree) -> PyTree:
    return shared if latent is None else (shared, latent)


def _by_name(
    used: tuple[Array, Array] | None,
    slow_used: tuple[Array, Array] | None,
    own: Array,
    shared: Array,
    latent: PyTree,
    slow: Array | None = None,
) -> PyTree:
    """An unused coordinate never moves, and so would never converge."""
    named = {"own": own if used is None else own[used], "shared": shared, "latent": latent}
    named["slow"] = None if slow is None else slow[slow_used]
    return {name: part for name, part in named.items() if part is not None}


def _finite_or_outside(terms: Array) -> Terms:
    return Terms(jnp.where(jnp.isfinite(terms), _widened(terms), -jnp.inf), ~(terms < jnp.inf))


def _widened(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda array: jnp.asarray(array, np.float64), tree)


def _in_default_dtype(leaf: PyTree) -> PyTree:
    """A NumPy array as JAX would take it in the present mode."""
    if isinstance(leaf, np.ndarray | np.generic) and leaf.dtype.kind in "iufc":
        return leaf.astype(jax.dtypes.canonicalize_dtype(leaf.dtype), copy=False)
    return leaf

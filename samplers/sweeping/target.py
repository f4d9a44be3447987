"""A user's `Blocks` as the sweeps see it.

The sweeps compute with JAX's x64 mode on, since they add up terms of very different sizes. The user's functions are
traced in the user's own mode: JAX 0.10 fails on a NumPy array that it has seen in the other.
"""

from collections.abc import Callable
from typing import NamedTuple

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
from samplers.sweeping.blocks import Blocks, Latents
from samplers.sweeping.conditionals import BlockPoint, Chosen, Conditional, SlowPart
from samplers.sweeping.spelling import refuse_misspellings
from samplers.sweeping.tree import flattened

UNUSED = -1

Shared = Float[AnyArray, "groups size"]
Count = Int[Array, ""]


class BlockState(NamedTuple):
    """A chain's point. The shared coordinates have a row for each group, and unused coordinates are zero."""

    own: Float[AnyArray, "blocks size"]
    shared: Float[AnyArray, "groups size"]
    latent: PyTree
    slow: Float[AnyArray, "slow_groups size"] | None = None
    # A draw is taken before the conditionals move the slow coordinates, since its log-density is known only then.
    drawn: "BlockState | None" = None

    @property
    def last_draw(self) -> "BlockState":
        return self if self.drawn is None else self.drawn

    def as_start(self) -> "BlockState":
        """The state of a chain whose last draw was this point."""
        return self if self.slow is None else self._replace(drawn=self._replace(drawn=None))


class Terms(NamedTuple):
    """A term that is not finite counts as outside the density. One that is NaN or +inf has failed, and is counted."""

    values: Float[Array, " terms"]
    failed: Bool[Array, " terms"]


class BlockedTarget(NamedTuple):
    """A declaration with its defaults filled in, as a pytree for `compile_program`. Its methods work in float64."""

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
    slow: SlowPart | None  # its `conditionals` are the whole tree, in the order of entry
    parents: tuple[int, ...]  # of each of those
    settled: PyTree = None  # what the present slow coordinates settle

    def summaries_at(self, own: Float[AnyArray, "blocks size"]) -> PyTree:
        return self._call(self.summarize, *self._typed(own[:, : self.own_size]), *self._if_slow(self.settled))

    def settled_at(self, slow: Float[AnyArray, "slow_groups size"] | None) -> PyTree:
        return self.slow and self._call(self.slow.settle, *self._typed(slow))

    def selected(self, taken: Bool[Array, " blocks"], first: PyTree, second: PyTree) -> PyTree:
        assert self.slow is not None
        return self._call(self.slow.select, taken, first, second)

    def cache_of(
        self, conditional: Conditional, key: PRNGKeyArray, parent: PyTree, state: BlockState, chosen: Chosen
    ) -> PyTree:
        return self._call(conditional.condition, key, parent, self._point(state), chosen)

    def conditional_terms(
        self, conditional: Conditional, cache: PyTree, state: BlockState, wanted: Bool[Array, " blocks"]
    ) -> Terms:
        assert conditional.log_terms is not None
        return _finite_or_outside(self._call(conditional.log_terms, cache, self._point(state), wanted))

    def proposed(
        self, proposal: Callable[..., tuple], key: PRNGKeyArray, cache: PyTree, state: BlockState
    ) -> tuple[BlockState, Float[Array, " terms"]]:
        """The state that one of a conditional's proposals leads to, and its Hastings terms."""
        given = self._point(state)
        moved, log_hastings = self._call(proposal, key, cache, given)
        # The user saw the coordinates rounded. Those that it left keep all their digits.
        own = jnp.where(moved.own == given.own, state.own[:, : self.own_size], moved.own)
        slow = jnp.where(moved.slow == given.slow, jnp.asarray(state.slow), moved.slow)
        own = jnp.asarray(state.own).at[:, : self.own_size].set(own)
        return state._replace(own=own, slow=slow), _widened(log_hastings)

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

    def log_hidden(self, conditioned: PyTree, state: BlockState) -> Scalar | float:
        """The logarithm of the density of the latents that the position leaves out."""
        if self.latents is None or self.latents.log_hidden is None:
            return 0.0
        return _widened(self._call(self.latents.log_hidden, conditioned, *self._arguments(state)[1:]))

    def jumped(self, key: PRNGKeyArray, state: BlockState) -> BlockState:
        assert self.jump is not None
        vector, latent = _widened(self._call(self.jump, key, *self._arguments(state), *self._if_slow(self.settled)))
        shared = jnp.zeros(self.shared_labels.size).at[self.shared_places].set(vector)
        return state._replace(shared=shared.reshape(self.shared_labels.shape), latent=latent)

    def position_at(self, state: BlockState) -> PyTree:
        """The user's position at a state, in the user's dtypes."""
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

    def _point(self, state: BlockState) -> BlockPoint:
        return BlockPoint(*self._arguments(state), *self._typed(state.slow))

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
    slow, parents = flattened(getattr(blocks, "slow", None), own_labels)
    own_used = np.nonzero(own >= 0) if (own < 0).any() else None
    functions: list[PyTree] = [
        getattr(blocks, "summarize", Partial(_own_alone)),
        getattr(blocks, "prepare", Partial(_both)),
        blocks.log_terms,
        None if latents is None else _without_zeros(latents),
        getattr(blocks, "jump", None),
        getattr(blocks, "position", Partial(_by_name, own_used, slow and np.nonzero(slow.labels >= 0))),
        keep,
        membership_of(blocks),
        slow and _functions_of(slow),
    ]
    *marked, of_slow = mark_data(*jax.tree.map(_in_default_dtype, functions))
    marked += [slow and _with_functions(slow, *of_slow), parents]
    target = BlockedTarget(jax.enable_x64.value, own_labels, shared_labels, own.shape[1], places, *marked)
    latent = None if latents is None else jax.tree.map(lambda array: np.zeros(np.shape(array)), latents.zeros)
    start = None if slow is None else np.where(slow.labels >= 0, slow.start, 0.0)
    return target, BlockState(np.zeros(own_labels.shape), np.zeros(shared_labels.shape), latent, start).as_start()


def _without_zeros(latents: Latents) -> Latents:
    log_hidden = getattr(latents, "log_hidden", None)
    return Latents(None, latents.condition, latents.logdensity, latents.mean_and_scale, log_hidden)


def _functions_of(slow: SlowPart) -> tuple[PyTree, ...]:
    """Only these are marked as data. The scheduler reads the other members on the host."""
    return slow.settle, slow.select, [(each.condition, each.log_terms, each.proposals) for each in slow.conditionals]


def _with_functions(slow: SlowPart, settle: PyTree, select: PyTree, of_conditionals: list[tuple]) -> SlowPart:
    conditionals = [
        each._replace(condition=condition, log_terms=log_terms, proposals=proposals)
        for each, (condition, log_terms, proposals) in zip(slow.conditionals, of_conditionals, strict=True)
    ]
    return slow._replace(settle=settle, select=select, conditionals=tuple(conditionals))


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

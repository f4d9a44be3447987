"""How a density declares its slow coordinates, and the cheap ways in which they can move.

Some coordinates of a block cost far more to change than others. But once all the rest is held, much of that work can be
done beforehand, so that a try of a few of them is cheap again. A `Conditional` is one such shortcut. They form a tree,
since one shortcut can build on the work of another.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from samplers.runtime.trees import PyTree

HELD = -1  # in place of a term, for a group that a conditional does not move
ALL_BLOCKS = -1  # in place of a block, for a group on which the terms of several blocks depend


class BlockPoint(NamedTuple):
    """All the coordinates, as a conditional's functions get them."""

    own: Float[Array, "blocks size"]
    shared: Float[Array, " shared"]
    latent: PyTree
    slow: Float[Array, "groups size"]


class Chosen(NamedTuple):
    """What is about to move. Without a `room`, that is everything."""

    groups: Bool[Array, " groups"]
    blocks: Bool[Array, " blocks"]


class Cost(NamedTuple):
    """Floating-point operations, of which only the ratios matter. They are not seconds, so a seed fixes the draws.

    Each is one number if all blocks are always done together, or one for each block if the others can be skipped.
    """

    to_condition: Float[np.ndarray, " blocks"] | float
    to_try: Float[np.ndarray, " blocks"] | float


class Conditional(NamedTuple):
    """Some groups of coordinates, with their exact log-density while all the others are held.

    On entering it, `condition` makes a cache. Its groups are then tried, its children are entered in their order, and
    the cache is dropped. Only its own groups and those of its descendants move in that time, so nothing else can make
    the cache stale. A child gets the cache as it was made, with the point as it now is.

    Attributes:
        deciders: For each slow group, the number of the term that decides its tries, or -1 if it is held. A group may
            change no other term. All the terms are tried at once, each with one set of groups at a time.
        condition: `(key, the parent's cache, point, chosen)` to the cache, which is any pytree. `point` has the
            attributes `own`, `shared`, `latent` and `slow`. `chosen.groups` and `chosen.blocks` are booleans that
            say which are about to move. At the top of the tree, the parent's cache is what `settle` gave.
        log_terms: `(cache, point, a boolean for each block)` to a vector whose sum is that of the blocks' terms, up
            to a constant. The terms of a block whose boolean is false are not read, and so need not be found.
            A term of -inf refuses a try. So a conditional can leave out a part of the space, if all that it gives
            from a point in that part is -inf too. It is None if all groups are held, and only the children use
            the cache.
        cost: A pair: the operations of `condition`, and those of `log_terms`. Each is one number, or one for each
            block if the work of the others is skipped.
        own: Booleans like the blocks' `own`: which of those coordinates may move here too. The terms must then be
            those of the blocks.
        sizes: With `room`, how much of it each slow group takes up.
        room: For each block, the largest sum of `sizes` that one cache can serve. The conditional is then entered
            several times, with other `chosen` groups, and can have no children.
        is_auxiliary: Whether the cache holds an exact draw of auxiliary variables, given which the terms hold. Those
            can pin a group down, so one that mixes slowly here is also tried without them.
        proposals: Moves that no fitted mixture can stand for, such as a swap. Each is `(key, cache, point)` to a new
            point and, for each term, ln q(back) - ln q(forth). Each is tried once, after the mixtures. One that
            changes a coordinate which is held here is rejected.
        children: Conditionals that build on this cache.
    """

    deciders: Int[np.ndarray, " groups"]
    condition: Callable[[PRNGKeyArray, PyTree, BlockPoint, Chosen], PyTree]
    log_terms: Callable[[PyTree, BlockPoint, Bool[Array, " blocks"]], Float[Array, " terms"]] | None
    cost: tuple[Float[np.ndarray, " blocks"] | float, Float[np.ndarray, " blocks"] | float]
    own: Bool[np.ndarray, "blocks size"] | None = None
    sizes: Int[np.ndarray, " groups"] | None = None
    room: Int[np.ndarray, " blocks"] | None = None
    is_auxiliary: bool = False
    proposals: tuple[Callable[[PRNGKeyArray, PyTree, BlockPoint], tuple[BlockPoint, Float[Array, " terms"]]], ...] = ()
    children: tuple["Conditional", ...] = ()


class SlowPart(NamedTuple):
    """The `slow` member of `Blocks`: coordinates that cost far more to change than a block's own.

    They lie in groups of a few, with a row for each. The terms are relative to a standard normal in them too. Any group
    of one block can be tried at the full price, which is a call of `settle`. Warm-up finds which groups should move
    together, where, and how often.

    Attributes:
        labels: For each coordinate of each group, a number from 0, or -1 where the group has none. Those with one
            label are redrawn together.
        blocks: The block of each group, or -1 if several depend on it. Only a conditional can move such a group.
        start: Where the chains start, in the shape of `labels`.
        settle: `(slow)` to the result of the work that needs no other coordinate.
        select: `(a boolean for each block, one such result, another)` to a result that has the first one's part in
            the blocks where the boolean is true, and the other's elsewhere.
        cost: A pair: the operations of `settle`, and those of `summarize` and `log_terms` together.
        conditionals: The top of the tree. They are entered in their order, all with one result of `settle`. So none
            may use a part of it that an earlier one's moves have made stale.

    Example:
        Each of three blocks has one slow coordinate, which is measured as 2 with an error of 1. The posterior's mean
        is 1. The conditional has nothing to save here, and only shows the form.

        >>> from types import SimpleNamespace
        >>> import jax, jax.numpy as jnp, numpy as np, samplers
        >>> def terms(slow):
        ...     return -((slow[:, 0] - 2) ** 2) / 2
        >>> shortcut = samplers.Conditional(
        ...     deciders=np.arange(3),
        ...     condition=lambda key, settled, point, chosen: None,
        ...     log_terms=lambda cache, point, wanted: terms(point.slow),
        ...     cost=(0, 10),
        ... )
        >>> slow = samplers.SlowPart(
        ...     np.zeros((3, 1), int), np.arange(3), np.zeros((3, 1)), terms, jnp.where, (1e6, 10), (shortcut,)
        ... )
        >>> blocks = SimpleNamespace(own=np.zeros((3, 0), int), shared=np.zeros(0, int), slow=slow)
        >>> blocks.summarize = lambda own, settled: settled
        >>> blocks.log_terms = lambda summaries, common: summaries
        >>> samplers.check(blocks, jax.random.key(0))
        >>> result = samplers.sweeps(jax.random.key(0), blocks, chains=2, progress=False)
        >>> print(f"{result.draws['slow'].mean():.0f}")
        1
    """

    labels: Int[np.ndarray, "groups size"]
    blocks: Int[np.ndarray, " groups"]
    start: Float[np.ndarray, "groups size"]
    settle: Callable[[Float[Array, "groups size"]], PyTree]
    select: Callable[[Bool[Array, " blocks"], PyTree, PyTree], PyTree]
    cost: tuple[float, float]
    conditionals: tuple[Conditional, ...] = ()

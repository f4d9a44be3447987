"""What `sweeps` asks of a density."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from samplers.runtime.trees import PyTree, Scalar


class Blocks(Protocol):
    """A density that is declared in blocks, which are independent given what they share.

    With a row of `own` coordinates for each block, `shared` ones, and maybe `latent` ones, it is

        ln p = sum_i term_i(own_i, shared, latent) - (|own|^2 + |shared|^2 + |latent|^2) / 2.

    So the terms are relative to a standard normal. That is best the prior, as modes are sought among draws from it.

    Any object with the attributes below will do. It may have these too:

    - `summarize(own)`: the slow work that needs no shared coordinate, as arrays with the blocks first. Its
      result is the `summaries` of `log_terms`, which are otherwise `own` itself.
    - `prepare(shared, latent)`: the work that needs no block. Its result is the `common` of `log_terms`, which is
      otherwise `shared` itself, or with latents `(shared, latent)`.
    - `latents`: many shared variables that are nearly normal, as `samplers.sweeping.blocks.Latents` describes.
    - `slow`: more coordinates of each block, which cost far more to change, as `samplers.sweeping.blocks.Slow`
      describes. `summarize` and `jump` then take what those settle as a last argument, and `position` takes them.
    - `jump(key, own, shared, latent)`: a new `(shared, latent)`, by a move that leaves p as it is.
    - `position(own, shared, latent)`: what `keep` takes. By default it is a dictionary of those, in which
      blocks of unequal sizes make one vector, of the coordinates that they use.
    - `regions`, as for a `Transport`, but with no `starts`, and `borders` of a list of `(own, shared)` draws. The
      memberships may depend on the shared coordinates only.

    The functions may be callable pytrees that hold data, as `nuts` describes. They get their coordinates in JAX's
    default float, and any float64 that they give is kept. A misspelt member is an error, and `check` tests that
    the members agree with each other.

    Example:
        A mean, about which eight blocks scatter. Each has one measurement with an error of 0.5.

        >>> from types import SimpleNamespace
        >>> import numpy as np
        >>> measured = np.linspace(1.0, 2.0, 8)
        >>> def log_terms(own, shared):
        ...     return -((shared[0] + own[:, 0] - measured) / 0.5) ** 2 / 2
        >>> blocks = SimpleNamespace(own=np.zeros((8, 1), int), shared=np.zeros(1, int), log_terms=log_terms)
        >>> print(blocks.log_terms(np.zeros((8, 1)), np.ones(1))[-1])
        -2.0
    """

    @property
    def own(self) -> Int[np.ndarray, "blocks size"]:
        """A label for each coordinate of each block: its group, from 0, or -1 where the block has none."""

    @property
    def shared(self) -> Int[np.ndarray, " size"]:
        """Likewise for the shared coordinates, whose groups are moved in turn."""

    @property
    def log_terms(self) -> Callable[[PyTree, PyTree], Float[Array, " blocks"]]:
        """`(summaries, common)` to each block's term."""


class Latents(NamedTuple):
    """Many shared variables that are nearly normal given all else. Any object with these attributes will do."""

    zeros: PyTree  # in their shape
    # `(summaries, shared)` to the numbers that fix their density. An average of those must still make sense.
    condition: Callable[[PyTree, Array], PyTree]
    # `(those numbers, shared, latent)` to the sum of the blocks' terms, exactly but for a constant.
    logdensity: Callable[[PyTree, Array, PyTree], Scalar]
    # `(those numbers, shared)` to a guess at their mean and their widths. It shapes the moves only.
    mean_and_scale: Callable[[PyTree, Array], tuple[PyTree, PyTree]]


class Stage(NamedTuple):
    """Auxiliary variables, given which some groups of slow coordinates have cheap terms."""

    # For each group: the round in which it is tried, from 0, or -1 for none; and the term that decides its tries.
    # A term may depend on several groups of the stage, but only on one in each round.
    rounds: Int[np.ndarray, " groups"]
    deciders: Int[np.ndarray, " groups"]
    # `(key, the last stage's variables or None, settled, slow, own, shared, latent)` to an exact draw of the variables.
    # `settled` is of the slow coordinates before the first stage.
    draw: Callable[..., PyTree]
    # `(those variables, slow, a boolean for each block)` to terms that sum to the log-density given them, up to a
    # constant. The terms of blocks whose boolean is false are not read, and so need not be found.
    terms: Callable[[PyTree, Array, Array], Float[Array, " terms"]]
    # Optional: pairs of its groups, alike in size and with one decider, that may do better with each other's values.
    swaps: Int[np.ndarray, "pairs 2"] = np.zeros((0, 2), int)
    effort: Float[np.ndarray, " groups"] | float = 1  # a factor on the tries
    # Optional: `(key, those variables, slow, own, shared, latent)` to a new `(slow, own)`, after the tries, by a move
    # that leaves the density given the variables as it is.
    jump: Callable[..., tuple[Array, Array]] | None = None


class Together(NamedTuple):
    """Cheap terms for any few groups of a block at once. Warm-up chooses those that can take each other's place.

    They move before the first stage, whose `settled` is from before that too.
    """

    widths: Int[np.ndarray, " groups"]  # what each takes up of its block's room; -1 if it has no such terms
    rooms: Int[np.ndarray, " blocks"]
    own: Bool[np.ndarray, "blocks size"]  # the own coordinates that may move with them, and take up no room
    # `(a boolean for each group, one for each block, settled, slow, own, shared, latent)` to what the terms need, if
    # those groups of those blocks are to move.
    prepare: Callable[..., PyTree]
    # `(that, a boolean for each block, slow, own, shared, latent)` to the terms of those blocks, up to constants.
    terms: Callable[..., Float[Array, " blocks"]]


class Slow(NamedTuple):
    """Coordinates of the blocks that cost far more to change than their own. Any object with these attributes will do.

    They lie in groups of a few, with a row for each. All terms are relative to a standard normal in them too.
    """

    labels: Int[np.ndarray, "groups size"]  # from 0, alike for those that are redrawn together; -1 for none
    blocks: Int[np.ndarray, " groups"]  # the block of each
    start: Float[np.ndarray, "groups size"]
    settle: Callable[[Array], PyTree]  # `(slow)` to the work that needs no other coordinate
    select: Callable[..., PyTree]  # `(a boolean for each block, one such result, another)` to the first's where true
    stages: tuple[Stage, ...]  # there may be none
    # Optional: `(slow, a trial in which one label of each group is redrawn)` to that trial with its other coordinates
    # shifted along a ridge, and each group's ln |det| of that shift. Redrawing the old values must undo it.
    follow: Callable[[Array, Array], tuple[Array, Float[Array, " groups"]]] | None = None
    is_dear: bool = False  # whether `settle` costs so much that the stages should move them, as far as they can
    # Optional, if so: the groups that a stage's variables may pin down. Those that warm-up finds sluggish are also
    # tried at the full price, together with the groups that they are most correlated with.
    pinned: Bool[np.ndarray, " groups"] | None = None
    sweeps: int = 1  # a factor on the sweeps between two moves of these coordinates
    together: Together | None = None

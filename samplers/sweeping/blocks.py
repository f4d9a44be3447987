"""What `sweeps` asks of a density."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from jax import Array
from jaxtyping import Float, Int

from samplers.runtime.trees import PyTree, Scalar
from samplers.sweeping.stages import Slow as Slow  # programs that were written for 9c0b8c8 find these three here
from samplers.sweeping.stages import Stage as Stage
from samplers.sweeping.stages import Together as Together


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
    - `slow`: more coordinates of each block, which cost far more to change, as a `samplers.SlowPart`.
      `summarize` and `jump` then take what its `settle` gives as a last argument, and `position` takes them.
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
        """A label for each shared coordinate: its group, from 0. The groups are moved in turn."""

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
    # Optional, if `position` leaves some of them out: `(those numbers, shared, latent)` to the logarithm of their
    # density given all else. It is taken off the reported log-density, which is then that of the position.
    log_hidden: Callable[[PyTree, Array, PyTree], Scalar] | None = None

"""What the samplers ask of a change of variables that they are to learn."""

from collections.abc import Callable
from typing import Protocol

from samplers.runtime.trees import PyTree, Scalar

Forward = Callable[[PyTree, PyTree], tuple[PyTree, PyTree]]
Inverse = Callable[[PyTree, PyTree], PyTree]


class Transport(Protocol):
    """A change of variables, learned before sampling, that makes a density nearly normal.

    It is a family of smooth invertible maps x = T(u), from base points u to positions x, and a density to fit them to.
    The samplers draw u from `p(T(u)) |det dT / du|`, so their x follow p exactly, however poor the fit.

    Any object with the attributes below will do. It may have two more:

    - `jumped`: booleans, like (a prefix of) `base`, that mark arrays whose wide moves are left to a jump. Their steps
      are sized to the mode that they are in, and not to the distance between modes.
    - `regions`, as `samplers.maps.regions` describes, where one map cannot cover the density. Each region that holds
      mass then gets a map of the same family.

    `forward`, `inverse`, `surrogate` and `regions.log_membership` are compiled, and may be callable pytrees that hold
    data, as `nuts` describes.

    Example:
        A shift and a scale, x = w[0] + exp(w[1]) u, learn a normal of mean 3 and width 0.5.

        >>> from types import SimpleNamespace
        >>> import jax, jax.numpy as jnp, samplers
        >>> def logdensity(x):
        ...     return -((x - 3) / 0.5) ** 2 / 2
        >>> transport = SimpleNamespace(
        ...     base=0.0,
        ...     parameters=jnp.zeros(2),
        ...     forward=lambda w, u: (w[0] + jnp.exp(w[1]) * u, w[1]),
        ...     inverse=lambda w, x: (x - w[0]) * jnp.exp(-w[1]),
        ...     surrogate=logdensity,
        ...     finish=lambda w: w,
        ... )
        >>> w = samplers.vi(jax.random.key(0), logdensity, transport=transport, draws=100, progress=False).fitted
        >>> print(f"{w[0]:.2f} {jnp.exp(w[1]):.2f}")
        3.00 0.50
    """

    @property
    def base(self) -> PyTree:
        """Zeros in the shape of a position, and of a base point."""

    @property
    def parameters(self) -> PyTree:
        """Where the fit starts. Each row's gradient is clipped alone: put independent blocks on the first axis."""

    @property
    def forward(self) -> Forward:
        """`(parameters, base)` to the position and to ln(d position_i / d base_i), both shaped like `base`.

        The map must be triangular in some order. After `finish`, only the sum of the log-slopes is used.
        """

    @property
    def inverse(self) -> Inverse:
        """`(parameters, position)` to the base point. Only jumps call it."""

    @property
    def surrogate(self) -> Callable[[PyTree], Scalar]:
        """A cheap log-density of a position that resembles the target. It may ignore parts of the position."""

    @property
    def finish(self) -> Callable[[PyTree], PyTree]:
        """Completes the fitted parameters, on the host, with any that follow from them."""

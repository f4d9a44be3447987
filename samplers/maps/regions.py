"""Regions of a density that need a map each, because no one map makes them all nearly normal.

Smooth memberships w_r(x), which sum to 1, cut the density p into pieces. A sampler's state is a region r and a point u
in the base space of that region's map T_r, with the density

    p(T_r(u)) |det dT_r / du| w_r(T_r(u)).

Summed over r, that is p whatever the maps and the memberships. Each piece is close to a standard normal times its
share of the mass, so a sampler can switch from one region to another and keep u.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from samplers.runtime.trees import AnyArray, PyTree, real, row_of, stack

LEAST_SHARE = 1e-3  # a region with less of the mass is left to its neighbours' maps

Membership = Callable[[PyTree, PyTree], Float[Array, " regions"]]


class Regions(Protocol):
    """The `regions` of a `Transport`."""

    @property
    def names(self) -> Sequence[str]:
        """Words that complete "the region where ...", for each."""

    @property
    def starts(self) -> Sequence[PyTree]:
        """The parameters at which each region's fit starts, like the transport's `parameters`."""

    @property
    def borders(self) -> Callable[[PyTree], PyTree]:
        """A function, run on the host, from the parameters of a rough fit to the numbers that place the borders."""

    @property
    def blank_borders(self) -> PyTree:
        """Any valid borders, for their shapes."""

    @property
    def log_membership(self) -> Membership:
        """`(borders, position)` to ln w_r for every region, up to a common term. It must be finite and smooth."""


class Atlas(NamedTuple):
    """The fitted maps of all regions. Without regions there is one, and without a transport its map is None."""

    maps: PyTree  # with the regions on the first axis of every array
    borders: PyTree
    # Each region's share of the mass, by the fits. A region with none is not used: the others cover it.
    shares: Float[np.ndarray, " regions"]

    @classmethod
    def of_one_map(cls, parameters: PyTree, regions: Regions | None) -> "Atlas":
        """The atlas in which the first region's map covers everything."""
        count = len(regions.names) if regions else 1
        borders = jax.tree.map(real, regions.blank_borders) if regions else None
        return cls(stack([parameters] * count), borders, real(np.arange(count) == 0))

    @property
    def main_map(self) -> PyTree:
        """The map of the region with the most mass."""
        return row_of(self.maps, int(np.argmax(self.shares)))

    def with_first_map(self, parameters: PyTree) -> "Atlas":
        """The atlas with another map for the first region, which is then used however little it holds."""
        maps = jax.tree.map(lambda first, rows: np.array([first, *rows[1:]]), parameters, self.maps)
        return self._replace(maps=maps, shares=real([self.shares[0] or LEAST_SHARE, *self.shares[1:]]))


def shares_within(log_masses: Sequence[float] | np.ndarray, margin: float) -> Float[np.ndarray, " regions"]:
    """The masses, normalized. Those whose logarithm is more than `margin` below the largest get none."""
    largest = np.max(log_masses)
    if not np.isfinite(largest):
        raise FloatingPointError("the log-density is not finite at the draws of any region")
    masses = np.where(np.greater(log_masses, largest - margin), np.exp(np.subtract(log_masses, largest)), 0)
    return masses / masses.sum()


def regions_of(transport: object) -> Regions | None:
    return getattr(transport, "regions", None)


def membership_of(transport: object) -> Membership | None:
    regions = regions_of(transport)
    return None if regions is None else regions.log_membership


def log_memberships(
    membership: Membership | None, borders: PyTree, used: Bool[AnyArray, " regions"], position: PyTree
) -> Float[Array, " regions"]:
    """ln w_r, normalized over the regions that are `used`, and -inf in the others. None stands for one region."""
    if membership is None:
        return jnp.zeros(1)
    return jax.nn.log_softmax(jnp.where(used, membership(borders, position), -jnp.inf)).astype(float)

"""Put Hamiltonian chains back where a checkpoint left them, when its fitted map is lost with its tuning."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from samplers.maps.regions import Atlas, log_memberships, membership_of
from samplers.maps.target import LogDensity
from samplers.maps.transport import Transport
from samplers.runtime.checkpoint import check_same_density
from samplers.runtime.hosts import Named
from samplers.runtime.named import under, unflatten
from samplers.runtime.trees import Point, PyTree, real, row_of


def go_to_last(
    chains: Sequence[Any], saved: Named, logdensity: LogDensity, like: PyTree, transport: Transport | None, atlas: Atlas
) -> None:
    """Check the density at each chain's last position, and move it there if the transport has an `inverse`."""
    inverse = getattr(transport, "inverse", None)

    @jax.jit
    def located(position: PyTree) -> tuple[Array, Array, Point]:
        """The log-density, the region that the position belongs to most, and its base point there."""
        memberships = log_memberships(membership_of(transport), atlas.borders, atlas.shares > 0, position)
        region = jnp.argmax(memberships).astype(np.int32)
        maps = jax.tree.map(jnp.asarray, atlas.maps)
        base = position if inverse is None else inverse(row_of(maps, region), position)
        return logdensity(position), region, ravel_pytree(base)[0]

    for i, chain in enumerate(chains):
        last = under(saved, f"chains/{i}/last")
        if "lp" not in last:  # it had made no draw
            continue
        positions = unflatten(like, last, "coordinates", leading=last["lp"].ndim)
        rows = [located(row_of(positions, row)) for row in np.ndindex(last["lp"].shape)]
        found, regions, points = map(np.array, zip(*rows, strict=True))
        check_same_density(last["lp"].ravel(), found)
        if transport is None or inverse is not None:
            chain.restart(regions, real(points))

"""A pytree density as a sampler sees it: over flat vectors, in the base space of a learned map."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.tree_util import Partial
from jaxtyping import Float, PRNGKeyArray

from samplers.maps.regions import Atlas, Membership, log_memberships, membership_of, regions_of
from samplers.maps.transport import Forward, Inverse, Transport
from samplers.runtime.programs import mark_data
from samplers.runtime.trees import Index, Point, PyTree, Scalar, real, row_of

LogDensity = Callable[[PyTree], Scalar]
Keep = Callable[[PyTree], PyTree]
Jump = Callable[[PRNGKeyArray, PyTree], tuple[PyTree, Scalar]]  # to a position, and ln q(back) - ln q(forth)


class Record(NamedTuple):
    """What is stored of one draw."""

    kept: PyTree
    position: PyTree
    log_factor: Scalar  # what the change of variables adds to the user's log-density


FlatLogDensity = Callable[[PyTree, Index, Point], Scalar]
FlatRecord = Callable[[PyTree, Index, Point], Record]
FlatJump = Callable[[PyTree, Index, PRNGKeyArray, Point], tuple[Index, Point, Scalar]]


class Target(NamedTuple):
    """The functions that a sampler compiles, as callable pytrees. Each takes the fitted maps and a region first."""

    logdensity: FlatLogDensity
    record: FlatRecord
    jump: FlatJump | None  # to a region, a point, and ln q(back) - ln q(forth)


def starting_point(position: PyTree, transport: Transport | None) -> PyTree:
    """The user's position, or the origin of the transport's base space."""
    if (position is None) == (transport is None):
        raise ValueError("give either a starting position or a transport")
    like = jax.tree.map(real, position if transport is None else transport.base)
    if not any(leaf.size for leaf in jax.tree.leaves(like)):
        raise ValueError("there is nothing to sample: the position has no elements")
    return like


def unfitted(transport: Transport | None) -> Atlas:
    """An atlas in the shape of the fitted one."""
    parameters = None if transport is None else transport.finish(jax.tree.map(real, transport.parameters))
    return Atlas.of_one_map(parameters, regions_of(transport))


def unraveller(like: PyTree) -> Callable[[Point], PyTree]:
    """The function that turns a vector into a pytree like `like`. It is a pytree, equal for equal shapes."""
    return Partial(ravel_pytree(like)[1])


def flatten_target(
    logdensity: LogDensity, like: PyTree, transport: Transport | None, keep: Keep | None, jump: Jump | None
) -> Target:
    """The target over positions like `like`, whose fitted parameters are an `Atlas`."""
    forward = None if transport is None else transport.forward
    inverse = getattr(transport, "inverse", None) if jump is not None else None
    if transport is not None and jump is not None and inverse is None:
        raise ValueError("a jump moves the position, so the transport needs an `inverse` to find its base point")
    functions: list[PyTree] = [logdensity, keep, jump, forward, inverse, membership_of(transport)]
    logdensity, keep, jump, forward, inverse, membership = mark_data(*functions)
    maps = _FlatMaps(unraveller(like), forward, membership)
    return Target(
        logdensity=Partial(_logdensity, maps, logdensity),
        record=Partial(_record, maps, keep),
        jump=None if jump is None else Partial(_jump, maps, inverse, jump),
    )


def propose(
    jump: FlatJump, fitted: PyTree, region: Index, key: PRNGKeyArray, point: Point
) -> tuple[Index, Point, Scalar]:
    """A jump's region and point, and the least rise in the log-density at which Metropolis-Hastings accepts them."""
    jump_key, accept_key = jax.random.split(key)
    region, moved, log_proposal_ratio = jump(fitted, region, jump_key, point)
    return region, moved, jnp.log(jax.random.uniform(accept_key)) - log_proposal_ratio


class _FlatMaps(NamedTuple):
    """The map from a flat base point to a position. Without a transport, the two are the same."""

    unravel: Callable[[Point], PyTree]
    forward: Forward | None
    membership: Membership | None

    def log_memberships(self, atlas: Atlas, position: PyTree) -> Float[Array, " regions"]:
        return log_memberships(self.membership, atlas.borders, atlas.shares > 0, position)

    def position(self, atlas: Atlas, region: Index, point: Point) -> tuple[PyTree, Scalar]:
        """The position, and the logarithm of the map's Jacobian times the region's membership."""
        base = self.unravel(point)
        if self.forward is None:
            return base, jnp.zeros((), point.dtype)
        position, log_slopes = self.forward(row_of(atlas.maps, region), base)
        log_factor = self.log_memberships(atlas, position)[region]
        for each in jax.tree.leaves(log_slopes):
            log_factor += jnp.sum(each)
        return position, log_factor


def _logdensity(maps: _FlatMaps, logdensity: LogDensity, atlas: Atlas, region: Index, point: Point) -> Scalar:
    position, log_factor = maps.position(atlas, region, point)
    return logdensity(position) + log_factor


def _record(maps: _FlatMaps, keep: Keep | None, atlas: Atlas, region: Index, point: Point) -> Record:
    position, log_factor = maps.position(atlas, region, point)
    return Record(position if keep is None else keep(position), position, log_factor)


def _jump(
    maps: _FlatMaps, inverse: Inverse | None, jump: Jump, atlas: Atlas, region: Index, key: PRNGKeyArray, point: Point
) -> tuple[Index, Point, Scalar]:
    """The user's jump, from a region and a base point to new ones, with ln q(back) - ln q(forth).

    That jump knows nothing of regions, so one is drawn afresh where it lands.
    """
    position, log_factor_before = maps.position(atlas, region, point)
    proposed, log_proposal_ratio = jump(key, position)
    region = jax.random.categorical(jax.random.fold_in(key, 2**30), maps.log_memberships(atlas, proposed))
    base = proposed if inverse is None else inverse(row_of(atlas.maps, region), proposed)
    moved = ravel_pytree(base)[0].astype(point.dtype)
    _, log_factor_after = maps.position(atlas, region, moved)
    return region, moved, log_proposal_ratio + log_factor_before - log_factor_after

"""The variational family: a normal, carried to positions by a learned map if there is one; one for each region.

The map follows the blocks and curves of its cheap surrogate. The normal is then fitted to the density itself. Its
coordinates are independent given a few leaders, those of the smallest arrays, which are what many others depend on:

    x = mean + scale (e + loadings e_leaders),    for a standard normal e.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float, Int, PRNGKeyArray

from samplers.maps.regions import Atlas
from samplers.maps.target import FlatJump, FlatLogDensity, FlatRecord, Record, Target
from samplers.runtime.trees import AnyArray, Index, Point, Scalar, row_of

MAX_LEADERS = 8  # each adds as many noisy parameters as there are coordinates

Leaders = Int[AnyArray, " leaders"]  # their indices among the coordinates


class Normal(NamedTuple):
    mean: Float[AnyArray, "*regions size"]
    log_scale: Float[AnyArray, "*regions size"]
    loadings: Float[AnyArray, "*regions size leaders"]  # strictly lower triangular in the leaders' own rows


class VariationalFit(NamedTuple):
    atlas: Atlas
    normals: Normal  # with the regions on the first axis of each array
    leaders: Leaders


def choose_leaders(sizes: Sequence[int]) -> Int[np.ndarray, " leaders"]:
    """The coordinates of the smallest arrays, from the sizes of all that make up a position."""
    order = np.argsort(sizes, kind="stable")
    chosen = order[np.cumsum(np.take(sizes, order)) <= MAX_LEADERS]
    array_of_coordinate = np.repeat(np.arange(len(sizes)), sizes)
    return np.flatnonzero(np.isin(array_of_coordinate, chosen))


def from_standard(normal: Normal, leaders: Leaders, noise: Point) -> Point:
    """The point x that the normal gives for the standard normal `noise` e."""
    mean, log_scale, loadings = normal
    correlated = noise + jnp.sum(loadings * noise[leaders], axis=1)
    return jnp.add(mean, jnp.exp(log_scale) * correlated)


def to_standard(normal: Normal, leaders: Leaders, point: Point) -> Point:
    """The standard normal noise e that gives the point x."""
    mean, log_scale, loadings = normal
    scaled = (point - mean) * jnp.exp(-log_scale)
    leading = scaled[leaders]
    for _ in range(len(leading) - 1):  # each sweep settles one more row of the triangle
        leading = scaled[leaders] - jnp.sum(loadings[leaders] * leading, axis=1)
    return scaled - jnp.sum(loadings * leading, axis=1)


def log_standard_normal(point: Point) -> Scalar:
    return -jnp.sum(point**2 + math.log(2 * math.pi)) / 2


def standardize(target: Target) -> Target:
    """The target over e, where the fit is a standard normal in each region. Its parameters are a `VariationalFit`."""
    return Target(
        logdensity=Partial(_logdensity, target.logdensity),
        record=Partial(_record, target.record),
        jump=None if target.jump is None else Partial(_jump, target.jump),
    )


def _base_point(fit: VariationalFit, region: Index, noise: Point) -> tuple[Point, Scalar]:
    """The point in the map's base space, and the log-Jacobian."""
    normal = row_of(fit.normals, region)
    return from_standard(normal, fit.leaders, noise), normal.log_scale.sum()


def _logdensity(logdensity: FlatLogDensity, fit: VariationalFit, region: Index, noise: Point) -> Scalar:
    base, log_jacobian = _base_point(fit, region, noise)
    return logdensity(fit.atlas, region, base) + log_jacobian


def _record(record: FlatRecord, fit: VariationalFit, region: Index, noise: Point) -> Record:
    base, log_jacobian = _base_point(fit, region, noise)
    kept, position, log_factor = record(fit.atlas, region, base)
    return Record(kept, position, log_factor + log_jacobian)


def _jump(
    jump: FlatJump, fit: VariationalFit, region: Index, key: PRNGKeyArray, noise: Point
) -> tuple[Index, Point, Scalar]:
    base, log_jacobian = _base_point(fit, region, noise)
    region, moved, log_proposal_ratio = jump(fit.atlas, region, key, base)
    normal = row_of(fit.normals, region)
    return region, to_standard(normal, fit.leaders, moved), log_proposal_ratio + log_jacobian - normal.log_scale.sum()

"""Paths of densities that lead from a normalized one, at the inverse temperature beta = 0, to the target, at 1."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.tree_util import Partial
from jaxtyping import Float, PRNGKeyArray

from samplers.maps.target import FlatLogDensity, Jump, Keep, Target, flatten_target, unraveller
from samplers.runtime.programs import mark_data
from samplers.runtime.trees import Index, Point, PyTree, Scalar
from samplers.variational.normals import VariationalFit, log_standard_normal, standardize

PathDensity = Callable[[PyTree, Index, Point, Scalar], Scalar]  # of the fitted parameters, a region, a point and beta
PathDraw = Callable[[PyTree, PRNGKeyArray], tuple[Index, Point]]  # from the fitted parameters and a key, at beta = 0


class TemperedPath(NamedTuple):
    """The densities from beta = 0 to 1, as callable pytrees over flat vectors, for `compile_program`."""

    logdensity: PathDensity
    draw: PathDraw
    target: Target  # at beta = 1


def path_from_fit(target: Target) -> TemperedPath:
    """The geometric path q^(1 - beta) p^beta, in coordinates where the fit q is a standard normal in each region."""
    standard = standardize(target)
    return TemperedPath(Partial(_geometric_logdensity, standard.logdensity), Partial(_draw_from_fit), standard)


def _log_starting_shares(fit: VariationalFit) -> Float[Array, " regions"]:
    """The logarithm of the share of the particles that starts in each region.

    The lesser regions start with more than their share of the mass, which makes their weights more precise.
    """
    return jax.nn.log_softmax(jnp.log(fit.atlas.shares) / 2)


def _geometric_logdensity(
    logdensity: FlatLogDensity, fit: VariationalFit, region: Index, point: Point, beta: Scalar
) -> Scalar:
    log_start = _log_starting_shares(fit)[region] + log_standard_normal(point)
    return jnp.where(beta > 0, beta * logdensity(fit, region, point), 0) + (1 - beta) * log_start


def _draw_from_fit(fit: VariationalFit, key: PRNGKeyArray) -> tuple[Index, Point]:
    region = jax.random.categorical(jax.random.fold_in(key, 2**30), _log_starting_shares(fit))
    return region, jax.random.normal(key, fit.normals.mean.shape[1:])


def given_path(
    logdensity: Callable[[PyTree, Scalar], Scalar],
    start: Callable[[PRNGKeyArray], PyTree],
    like: PyTree,
    keep: Keep | None,
    jump: Jump | None,
) -> TemperedPath:
    """The user's `logdensity(position, beta)`, over positions like `like`. It has one region, and nothing is fitted."""
    functions: list[PyTree] = [logdensity, start, keep, jump]
    logdensity, start, keep, jump = mark_data(*functions)
    return TemperedPath(
        logdensity=Partial(_given_logdensity, logdensity, unraveller(like)),
        draw=Partial(_given_draw, start),
        target=flatten_target(Partial(_untempered, logdensity), like, None, keep, jump),
    )


def _given_logdensity(
    logdensity: Callable[[PyTree, Scalar], Scalar],
    unravel: Callable[[Point], PyTree],
    fitted: PyTree,
    region: Index,
    point: Point,
    beta: Scalar,
) -> Scalar:
    return logdensity(unravel(point), beta)


def _given_draw(start: Callable[[PRNGKeyArray], PyTree], fitted: PyTree, key: PRNGKeyArray) -> tuple[Index, Point]:
    point, _ = ravel_pytree(start(key))
    return 0, point.astype(float)


def _untempered(logdensity: Callable[[PyTree, float], Scalar], position: PyTree) -> Scalar:
    return logdensity(position, 1.0)

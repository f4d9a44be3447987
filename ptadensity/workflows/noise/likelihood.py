"""The marginal likelihood of one pulsar, by programs that compile quickly, for a few hundred points after its run.

With A = R sqrt(phi) and L L' = C = I + A A',

    ln Z = -|L^-1 y|^2 / 2 - ln det L,    t = C^-1 y,    u = R' t,

and the coefficients have the mean phi u. `densities.pulsar_integral` has the same equations and their derivatives. It
factors C band by band, which suits many narrow pulsars in float32, but is slow to compile for a wide one. Here C is
factored by one call of LAPACK, in float64 whatever JAX's x64 mode.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import gram_of_rows, matmul
from ptadensity._base.linalg.lapack import cholesky_of_symmetric, qr_upper, solve_lower, solve_lower_transposed
from ptadensity._base.pytrees import Bound, jit_unoptimized
from ptadensity._base.units import NANOSECOND
from ptadensity.core.densities.density import Density
from ptadensity.core.densities.fields import correlated, independent_variances
from ptadensity.core.densities.marginal import refuse_non_gaussian
from ptadensity.core.parameters.evaluate import evaluate_prior
from ptadensity.model.model import Model
from samplers.runtime import trace_program

PIVOT_ERROR_LIMIT = 1e-5  # on the summed relative errors of C's pivots, beyond which it is factored without forming it
SMALL = 300_000  # numbers in a model's data. With fewer, optimizing a program takes longer than all its calls.

Parameters = tuple[Mapping[str, Any], Mapping[str, Any]]  # eta and theta
Roots = Float[Array, "rows columns"]
Rows = Float[Array, " rows"]
Columns = Float[Array, " columns"]
ValueAndScore = tuple[Float[Array, ""], Columns]  # ln Z and u


class AtPoint(NamedTuple):
    """A pulsar's model at one value of its parameters."""

    log_likelihood: Float[Any, ""]  # less the model's `marginal_offset`
    log_prior: Float[Any, ""]
    means: dict[str, Float[Any, "1 width"]]  # of each process's coefficients, s, like `Model.components`


def evaluator(model: Model) -> Callable[[Parameters], AtPoint]:
    """For a Gaussian model of one pulsar. Its results are on the host, and all that use it share one program."""
    return _compiled(_at_point, model)


def climber(model: Model) -> Callable[[Parameters], tuple[np.ndarray, Parameters]]:
    """Likewise: the log-posterior, up to a constant, and its gradient."""
    return _compiled(_log_posterior_and_slopes, model)


def _compiled(function: Callable[[Density, Parameters], Any], model: Model) -> Callable[[Parameters], Any]:
    def typed(point: Any) -> Parameters:
        return jax.tree.map(lambda values: np.asarray(values, model.dtype), tuple(point))

    program: Callable[[Parameters], Any]
    if sum(leaf.size for leaf in jax.tree.leaves(model.density)) < SMALL:
        program = Bound(_unoptimized(function), model.density)
    else:
        zeros = typed(jax.tree.map(lambda names: np.zeros(names.shape), model.names))
        program = trace_program(Bound(function, model.density), [zeros], light=True)()
    return lambda point: jax.device_get(program(typed(point)))


_unoptimized = cache(jit_unoptimized)


def _log_posterior_and_slopes(density: Density, point: Parameters) -> tuple[Array, Parameters]:
    def log_posterior(point: Parameters) -> Array:
        found = _at_point(density, point)
        return found.log_likelihood + found.log_prior

    return jax.value_and_grad(log_posterior)(point)


def _at_point(density: Density, point: Parameters) -> AtPoint:
    refuse_non_gaussian(density.layout)
    eta, theta = density.checked_parameters(*point)
    log_prior = density.hyperparameters.log_prior(eta, theta)
    prior = evaluate_prior(density.layout, eta)
    data, added = density.data_at(prior, eta, theta)
    assert density.layout.shape[0] == 1 and not correlated(prior)
    variances, width = independent_variances(prior)[0], int(density.layout.widths_without_copies[0])
    log_value, score = _integral(data.roots[0, :, :width], data.projections[0], variances[:width])
    score = jnp.pad(score, (0, len(variances) - width))

    means = {}
    for process in prior.processes:
        own = process.placement.take(independent_variances(prior, only=[process]) * score)
        means[process.name] = process.placement.to_own_units(process.unmixed(own)) * NANOSECOND
    log_likelihood = density.hyperparameters.where_computable(theta, log_value + added)
    return AtPoint(log_likelihood, log_prior, means)


@jax.custom_jvp
def _integral(roots: Roots, projections: Rows, variances: Columns) -> ValueAndScore:
    """Only ln Z has a derivative."""
    return _integral_and_slopes(roots, projections, variances)[0]


@_integral.defjvp
def _integral_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[ValueAndScore, ValueAndScore]:
    (log_value, score), slopes = _integral_and_slopes(*primals)
    change = jnp.stack([jnp.sum(slope * tangent) for slope, tangent in zip(slopes, tangents, strict=True)]).sum()
    return (log_value, score), (change, jnp.zeros_like(score))


def _integral_and_slopes(
    roots: Roots, projections: Rows, variances: Columns
) -> tuple[ValueAndScore, tuple[Roots, Rows, Columns]]:
    """ln Z and u, and the slopes of ln Z by R, y and phi. Under `jit`, they are computed only if they are used."""
    dtype = roots.dtype
    with jax.enable_x64():
        roots, projections, variances = (each.astype(float) for each in (roots, projections, variances))
        lower = _factor(roots * jnp.sqrt(variances))
        white = solve_lower(lower, projections)
        log_value = -jnp.sum(white**2) / 2 - jnp.log(jnp.abs(jnp.diagonal(lower))).sum()
        solved = solve_lower_transposed(lower, white)  # t
        score = matmul(solved, roots)

        white_roots = solve_lower(lower, roots)
        by_roots = (jnp.outer(solved, score) - solve_lower_transposed(lower, white_roots)) * variances
        by_variances = (score**2 - jnp.sum(white_roots**2, axis=0)) / 2
        return jax.tree.map(lambda each: each.astype(dtype), ((log_value, score), (by_roots, -solved, by_variances)))


def _factor(scaled: Roots) -> Float[Array, "rows rows"]:
    """L, but for its columns' signs. A very loud process needs a QR, which does not square the condition number."""
    identity = jnp.eye(len(scaled), dtype=scaled.dtype)
    covariance = identity + gram_of_rows(scaled)
    lower = cholesky_of_symmetric(covariance)
    error = np.finfo(float).eps * jnp.sum(jnp.diagonal(covariance) / jnp.diagonal(lower) ** 2)
    return lax.cond(error < PIVOT_ERROR_LIMIT, lambda: lower, lambda: qr_upper(jnp.vstack([scaled.T, identity])).T)

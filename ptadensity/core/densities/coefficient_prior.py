"""The prior of the coefficients, in units of the scales S that the standardizing transform assumes: b = a / S."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.errors import InputError
from ptadensity._base.linalg.cholesky import log_normal
from ptadensity.core.densities.fields import Fields, correlated
from ptadensity.core.layout.layout import Columns
from ptadensity.core.parameters.evaluate import CoefficientPrior, ProcessPrior


def laplace_moments(prior: CoefficientPrior) -> tuple[Columns, Columns]:
    """The prior's standard deviations S, ns, and its scaled means xi / S, without its correlations."""
    weighted, means = [], prior.layout.zeros()
    for process in prior.processes:
        mean, variance = _unit_moments(process)
        weighted.append((process, variance))
        if not process.placement.gaussian:
            means += process.placement.place(mean / jnp.sqrt(variance), prior.layout.shape)
    return jnp.sqrt(jnp.where(prior.layout.used, prior.total(weighted), 1)), means


def non_gaussian_fields(prior: CoefficientPrior, scaled: Columns) -> Fields:
    """Each non-Gaussian process's coefficients in units of its spectrum, x. It has its columns to itself."""
    others = [process for process in prior.processes if not process.placement.gaussian]
    return {p.name: p.placement.take(scaled) * jnp.sqrt(_unit_moments(p)[1]) for p in others}


def log_coefficient_prior(prior: CoefficientPrior, scaled: Columns, scales: Columns) -> Float[Array, ""]:
    """The log-prior of the scaled coefficients, without its constant: ln p(b | eta) + size(b) ln(2 pi) / 2."""
    fields = non_gaussian_fields(prior, scaled)
    gaussian = np.ones(prior.layout.shape, bool)
    total = jnp.zeros((), scaled.dtype)
    for process in prior.processes:
        if process.name in fields:
            gaussian[process.placement.pulsars[:, None], process.placement.indices] = False
            total += _log_non_gaussian(process, fields[process.name])
    return total + _log_gaussian(prior, scaled if gaussian.all() else scaled * gaussian, scales)


def _unit_moments(process: ProcessPrior) -> tuple[Array, Array]:
    """The mean and variance of x, which broadcast to (members, width)."""
    distribution, dtype = process.placement.process.distribution, process.placement.dtype
    if distribution and distribution.moments:
        mean, variance = distribution.moments(**process.shape_parameters)
        return jnp.asarray(mean, dtype), jnp.asarray(variance, dtype)
    return jnp.zeros((), dtype), jnp.asarray(process.diagonal, dtype)


def _log_non_gaussian(process: ProcessPrior, field: Float[Array, "members width"]) -> Float[Array, ""]:
    distribution = process.placement.process.distribution
    assert distribution is not None
    matrix = np.eye(len(field), dtype=field.dtype) if process.correlation is None else process.correlation.matrix
    value = distribution.logpdf(field, matrix, **process.shape_parameters)
    if jnp.shape(value) != ():
        raise InputError(f"{process.name}: the distribution's logpdf must give one number, not {jnp.shape(value)}")
    _, variance = _unit_moments(process)
    log_jacobian = jnp.log(2 * math.pi * variance).mean() * field.size / 2
    return jnp.asarray(value, field.dtype) + log_jacobian


def _log_gaussian(prior: CoefficientPrior, scaled: Columns, scales: Columns) -> Float[Array, ""]:
    """The Gaussian processes' part of `log_coefficient_prior`.

    A sine and its cosine share a factorization across pulsars, and uncorrelated bins need none.
    """
    processes = correlated(prior)
    if not processes:
        return -jnp.sum(scaled**2) / 2
    first = min(p.placement.columns.start for p in processes)
    last = max(p.placement.columns.stop for p in processes)
    per_bin = prior.layout.common_columns_per_bin
    identity = jnp.eye(len(scaled), dtype=scaled.dtype)

    between_pulsars = jnp.zeros(((last - first) // per_bin, *identity.shape), scaled.dtype)
    for process in processes:
        assert process.correlation is not None
        columns = process.placement.columns
        variances = jnp.pad(process.variances, (columns.start - first, last - columns.stop))[::per_bin]
        between_pulsars += variances[:, None, None] * (process.correlation.matrix * (1 - identity))
    weights = 1 / scales[:, first:last:per_bin].T
    covariances = identity + weights[:, :, None] * between_pulsars * weights[:, None]

    by_bin = scaled[:, first:last].reshape(len(scaled), -1, per_bin).swapaxes(0, 1)
    uncorrelated = jnp.sum(scaled[:, :first] ** 2) + jnp.sum(scaled[:, last:] ** 2)
    return log_normal(covariances, by_bin) - uncorrelated / 2

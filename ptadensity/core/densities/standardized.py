"""The paper's standardized form: a = a_hat + L z, with both taken under the CURN approximation.

    ln p = -|y - R a|^2 / 2 + ln p(a | eta) + ln det L.

It serves any prior. Where processes have columns of their own (split coefficients), L factors each pulsar's joint
block, so that it also undoes their anti-correlation.

`form.Form` describes the functions.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ptadensity._base.errors import InputError
from ptadensity._base.linalg.cholesky import matmul
from ptadensity.core.densities.coefficient_prior import laplace_moments, log_coefficient_prior, non_gaussian_fields
from ptadensity.core.densities.conditional import draw_coefficients
from ptadensity.core.densities.fields import Fields, correlated, draw_fields, field_means, independent_variances
from ptadensity.core.densities.standardizer import destandardize, standardize
from ptadensity.core.densities.tempering import RootBeta
from ptadensity.core.layout.data import Data
from ptadensity.core.layout.layout import Columns, Layout
from ptadensity.core.parameters.evaluate import CoefficientPrior
from ptadensity.core.parameters.naming import Arrays, Shapes


def log_joint(data: Data, prior: CoefficientPrior, z: Arrays, root_beta: RootBeta) -> Float[Array, ""]:
    scales, means = laplace_moments(prior)
    scaled, likelihood_and_jacobian = destandardize(data, scales, means, z["coefficients"], root_beta)
    return likelihood_and_jacobian.sum() + log_coefficient_prior(prior, scaled, scales)


def log_latent_prior(prior: CoefficientPrior, z: Arrays) -> Float[Array, ""]:
    """The log-prior of z. Without data, the standardizing transform is b = xi / S + z."""
    scales, means = laplace_moments(prior)
    return log_coefficient_prior(prior, means + z["coefficients"], scales)


def latent_shapes(layout: Layout) -> Shapes:
    return {"coefficients": layout.shape}


def expand(key: Array, data: Data, prior: CoefficientPrior, z: Arrays) -> tuple[Columns, Fields]:
    scales, means = laplace_moments(prior)
    scaled, _ = destandardize(data, scales, means, z["coefficients"], None)
    coefficients = jnp.where(prior.layout.used, scales * scaled, 0)
    return coefficients, draw_fields(key, prior, coefficients) | non_gaussian_fields(prior, scaled)


def contract(key: Array, data: Data, prior: CoefficientPrior, z: Arrays, fields: Fields) -> Arrays:
    scales, means = laplace_moments(prior)
    coefficients = draw_coefficients(key, data, prior, fields)
    drawn = standardize(data, scales, means, coefficients / scales)
    return {"coefficients": jnp.where(prior.layout.used, drawn, z["coefficients"])}


def from_prior(key: Array, prior: CoefficientPrior, z: Arrays) -> Arrays:
    """A draw of z from the prior. Without data z is a / S, which keeps the prior's correlations."""
    for process in prior.processes:
        if not process.placement.gaussian:
            raise InputError(f"{process.name} is not Gaussian, so its prior cannot be drawn in JAX; start from a fit")
    fields = {}
    for i, process in enumerate(correlated(prior)):
        shape = process.modes.shape[1], process.placement.width
        latents = jax.random.normal(jax.random.fold_in(key, i), shape, prior.layout.dtype)
        fields[process.name] = matmul(process.modes, latents)
    coefficients = field_means(prior, fields) + jnp.sqrt(independent_variances(prior)) * z["coefficients"]
    scales, _ = laplace_moments(prior)
    return {"coefficients": jnp.where(prior.layout.used, coefficients / scales, z["coefficients"])}


def fields_determine_z(layout: Layout) -> bool:
    return False

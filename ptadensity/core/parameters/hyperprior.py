"""The joint prior of a model's parameters, over their values and over the `normals` that samplers work in."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ptadensity.core.parameters.naming import Arrays, Parameter
from ptadensity.parts.priors.basic import TURN

BRANCHES = np.arange(-3, 4)  # turns of a periodic coordinate; its normal has 1e-27 of its mass beyond these


def from_normal(parameters: Sequence[Parameter], normals: Arrays) -> Arrays:
    """The parameters' values, from their unconstrained coordinates."""
    return {p.key: p.prior.from_normal(normals[p.key]) for p in parameters}


def to_normal(parameters: Sequence[Parameter], values: Arrays) -> Arrays:
    """The parameters' unconstrained coordinates, from their values."""
    return {p.key: p.prior.to_normal(values[p.key]) for p in parameters}


def log_prior(parameters: Sequence[Parameter], values: Arrays) -> Array:
    total = jnp.asarray(sum(p.prior.logpdf(values[p.key], **hyper(p, values)).sum() for p in parameters))
    # A population's density is NaN where its own sigma is negative, which is outside the prior too.
    return jnp.where(jnp.isnan(total), -jnp.inf, total)


def log_weights(parameters: Sequence[Parameter], normals: Arrays) -> Arrays:
    """ln(prior of the coordinates / a standard normal), for the entries where the two differ."""
    values = from_normal(parameters, normals)
    return {p.key: p.prior.log_weight(normals[p.key], **hyper(p, values)) for p in parameters if p.prior.log_weight}


def log_normal_prior(parameters: Sequence[Parameter], normals: Arrays) -> Array:
    """The log-prior of the unconstrained coordinates, which includes the Jacobian of `from_normal`."""
    standard = sum(-(normals[p.key] ** 2 + math.log(2 * math.pi)).sum() / 2 for p in parameters)
    return jnp.asarray(standard + sum(weights.sum() for weights in log_weights(parameters, normals).values()))


def draw(parameter: Parameter, normals: Array, earlier: Arrays) -> Array:
    """A draw from the prior, given standard normals and the values of the parameters before this one."""
    return (parameter.prior.quantile or parameter.prior.from_normal)(normals, **hyper(parameter, earlier))


def hyper(parameter: Parameter, values: Arrays) -> Arrays:
    """The values of the sampled mean and sigma of a parameter's population prior; empty for any other prior."""
    return {name: values[f"{parameter.key}_{name}"] for name in parameter.prior.hyperpriors}


def nearest_turn(u: Array) -> Array:
    """The periodic coordinate that is nearest to zero, of those at the same place on the circle as u."""
    return u - TURN * jnp.round(u / TURN)


def draw_branches(key: Array, parameters: Sequence[Parameter], normals: Arrays) -> Arrays:
    """`normals`, with each periodic coordinate drawn from its prior given its place on the circle."""
    periodic = [p.key for p in parameters if p.prior.period]
    return normals | {name: _draw_branch(jax.random.fold_in(key, i), normals[name]) for i, name in enumerate(periodic)}


def _draw_branch(key: Array, u: Array) -> Array:
    choices = nearest_turn(u)[..., None] + (TURN * BRANCHES).astype(u.dtype)
    return jnp.take_along_axis(choices, jax.random.categorical(key, -(choices**2) / 2)[..., None], axis=-1)[..., 0]

"""The prior of a t-process's factors: p(x) = exp(-1 / x) / x^2, whose distribution function is exp(-1 / x)."""

import math

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc, ndtri

from ptadensity.parts.priors.basic import Prior

REACH = 9.0  # of the coordinate, beyond which x stays as it is; the prior has 1e-19 there


def _logpdf(x: Array) -> Array:
    positive = jnp.where(x > 0, x, 1)
    return jnp.where(x > 0, -1 / positive - 2 * jnp.log(positive), -jnp.inf)


def _from_normal(u: Array) -> Array:
    """x = -1 / ln Phi(u). The smaller of Phi and 1 - Phi keeps its digits."""
    u = jnp.clip(u, -REACH, REACH)
    tail = erfc(jnp.where(u > 0, u, -u) / math.sqrt(2)) / 2
    return -1 / jnp.where(u > 0, jnp.log1p(-tail), jnp.log(tail))


def _to_normal(x: Array) -> Array:
    return jnp.where(x > 1, -ndtri(-jnp.expm1(-1 / x)), ndtri(jnp.exp(-1 / x)))


INVERSE_GAMMA = Prior(_logpdf, _from_normal, _to_normal, "InvGamma(alpha=1, gamma=1)", (0.0, math.inf))

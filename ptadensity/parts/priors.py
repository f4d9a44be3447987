"""Priors on single parameters. Each acts elementwise, so one prior serves a parameter of every pulsar."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri

from ptadensity.errors import InputError


@dataclass(frozen=True, repr=False)
class Prior:
    """A distribution of x, with the monotone map from a standard normal u that samplers work in."""

    logpdf: Callable[[Array], Array]
    from_normal: Callable[[Array], Array]
    to_normal: Callable[[Array], Array]
    description: str

    def __repr__(self) -> str:
        return self.description


def uniform(low: float, high: float) -> Prior:
    """The uniform prior on [low, high]."""
    low, high = float(low), float(high)
    if not -math.inf < low < high < math.inf:
        raise InputError(f"a uniform prior needs finite bounds with low < high, not [{low:g}, {high:g}]")

    def logpdf(x: Array) -> Array:
        return jnp.where((x >= low) & (x <= high), jnp.full_like(x, -math.log(high - low)), -jnp.inf)

    return Prior(
        logpdf=logpdf,
        from_normal=lambda u: jnp.clip(low + (high - low) * ndtr(u), low, high),
        to_normal=lambda x: normal_quantile((x - low) / (high - low)),
        description=f"Uniform(pmin={low!r}, pmax={high!r})",
    )


def normal_quantile(probability: Array) -> Array:
    """Finite on a prior's bounds, and NaN beyond them."""
    edge = jnp.finfo(probability.dtype).eps
    return jnp.where((probability >= 0) & (probability <= 1), ndtri(jnp.clip(probability, edge, 1 - edge)), jnp.nan)

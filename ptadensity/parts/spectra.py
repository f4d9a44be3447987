"""Spectra: the prior variance of a process's Fourier coefficients."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real

import jax.numpy as jnp
from jax import Array

from ptadensity.errors import InputError
from ptadensity.parts.priors import Prior, uniform
from ptadensity.units import YEAR

LN10 = math.log(10)
GAMMA_PRIOR = uniform(0, 7)


@dataclass(frozen=True)
class Spectrum:
    """A spectrum of one pulsar's process, or of a common one.

    Attributes:
        log_variance: `(frequencies, span, **parameters)` to ln(variance / s^2) of the sine, and of the cosine,
            at each of the (k,) frequencies (Hz) of a basis with that span (s).
        parameters: A prior or a fixed value for each. The learned map conditions each on those before it.
    """

    log_variance: Callable[..., Array]
    parameters: Mapping[str, Prior | float]

    def __post_init__(self) -> None:
        for name, value in self.parameters.items():
            fixed = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
            if not fixed and not isinstance(value, Prior):
                raise InputError(f"{name} must be a prior or a finite number, not {value!r}")


def power_law(*, log10_A: Prior | float, gamma: Prior | float = GAMMA_PRIOR) -> Spectrum:
    """variance = A^2 / (12 pi^2) yr^3 (f yr)^-gamma / span. A number fixes a parameter."""
    return Spectrum(_power_law, {"gamma": gamma, "log10_A": log10_A})


def _power_law(frequencies: Array, span: Array, *, log10_A: Array, gamma: Array) -> Array:
    # A is taken relative to 1e-14, which keeps the terms small and their float32 sum accurate.
    level = jnp.log(1e-28 * YEAR**3 / (12 * math.pi**2) / span)
    return 2 * LN10 * (log10_A + 14) - gamma * jnp.log(frequencies * YEAR) + level

"""From hyper-parameters to the prior variances of the Fourier coefficients, in ns^2."""

import math
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ptadensity.model.layout import Layout, Placement
from ptadensity.model.parameters import Arrays
from ptadensity.parts.priors import Prior
from ptadensity.units import NANOSECOND


def log_spectrum(placement: Placement, eta: Arrays, dtype: np.dtype) -> Array:
    """ln(variance / ns^2) at each frequency: (k,) for a common process, and (Q, k) for the others."""
    process = placement.process
    settings = process.spectrum.parameters
    fixed = {name: jnp.asarray(value, dtype) for name, value in settings.items() if not isinstance(value, Prior)}
    free = {name: eta[f"{process.name}_{name}"] for name in settings if name not in fixed}

    def one(frequencies: Array, span: Array, free: Arrays) -> Array:
        return process.spectrum.log_variance(frequencies, span, **fixed, **free) - 2 * math.log(NANOSECOND)

    frequencies, spans = jnp.asarray(placement.frequencies, dtype), jnp.asarray(placement.spans, dtype)
    return one(frequencies[0], spans[0], free) if process.common else jax.vmap(one)(frequencies, spans, free)


def spread(layout: Layout, placement: Placement, values: Array) -> Array:
    """(P, columns) from one value per frequency: each goes to its sine and cosine, and zero goes elsewhere."""
    pulsars, width = layout.shape
    if len(placement.pulsars) == pulsars and np.ptp(placement.starts) == np.ptp(placement.counts) == 0:
        doubled = jnp.broadcast_to(jnp.repeat(values, 2, axis=-1), (pulsars, 2 * values.shape[-1]))
        return jnp.pad(doubled, ((0, 0), (placement.columns.start, width - placement.columns.stop)))
    source = np.full(layout.shape, values.size)
    for row, (i, start, count) in enumerate(zip(placement.pulsars, placement.starts, placement.counts, strict=True)):
        source[i, start : start + 2 * count] = row * values.shape[1] + np.arange(2 * count) // 2
    return jnp.pad(values.ravel(), (0, 1))[source]


def total_variances(
    layout: Layout, weighted: Iterable[tuple[Placement, float | np.ndarray]], eta: Arrays, dtype: np.dtype
) -> Array:
    """(P, columns) the sum of the processes' variances, each times its weight: a number, or one per pulsar."""
    total = jnp.zeros(layout.shape, dtype)
    for placement, weight in weighted:
        variances = spread(layout, placement, jnp.exp(log_spectrum(placement, eta, dtype)))
        total += np.reshape(weight, (-1, 1)).astype(dtype) * variances
    return total


def own_variances(layout: Layout, eta: Arrays, dtype: np.dtype) -> Array:
    """(P, columns) the diagonal of phi, which is all of it under the paper's CURN approximation."""
    weights = [1.0 if (g := correlation_of(layout, p)) is None else np.diagonal(g) for p in layout.placements]
    return total_variances(layout, zip(layout.placements, weights, strict=True), eta, dtype)


def correlation_of(layout: Layout, placement: Placement) -> np.ndarray | None:
    """(P, P) Gamma of a common process."""
    correlation = placement.process.correlation
    return None if correlation is None else correlation(layout.positions)

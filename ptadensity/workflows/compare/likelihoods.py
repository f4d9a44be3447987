"""A model's marginal likelihood at the points of a bridge, by the cheaper of two exact ways.

One factors the precision of the fields' latents, at a cost that grows as the cube of the array. The other puts
`probes` in place of its determinant, each of which costs as the square.
"""

import math
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.pytrees import Bound
from ptadensity.core.densities.density import Density, offset_marginal
from ptadensity.model.model import Model
from ptadensity.workflows.compare.evaluation import Points, evaluate
from ptadensity.workflows.compare.points import Point
from ptadensity.workflows.compare.probes import Probed, ProbedValues, is_probed, probe, probed_values
from samplers.runtime import row_of

LEAST_PROBES = 4
MOST_VARIANCE = 0.2  # that the probes add to ln L. Alone, it would give ln B an error of 0.007 in 4,000 draws.
TRIAL_POINTS = 20  # at which that variance and the number of steps are measured
USUAL_STEPS = 10  # of conjugate gradients, until they have been measured
SLOWNESS = 4  # of an operation in their thin products, beside one in a large factorization
PIECE = 100  # points whose quadrature the host holds at once

Values = Float[np.ndarray, " points"]


class LogLikelihoods(NamedTuple):
    """They lack the model's `marginal_offset`. With probes they are random, and serve only a bridge."""

    at_own: Values
    at_other: Values


def log_likelihoods(key: Array, model: Model, own: Points, other: Points, progress: bool) -> LogLikelihoods:
    """At the draws of the model's posterior, and at those of the density at the bridge's other end."""
    trial_key, probe_key = jax.random.split(key)
    points = own.joined(other)
    values, is_open = np.full(points.size, np.nan), np.ones(points.size, bool)
    if probes := probe_count(trial_key, model.density, own):
        probed, _ = with_probes(probe_key, model.density, probes, points, progress)
        values = np.concatenate([probed.as_own[: own.size], probed.as_other[own.size :]])
        is_open = np.isnan(values)
    if is_open.any():
        values[is_open] = evaluate(key, Bound(_factored, model.density), points.at(np.flatnonzero(is_open)), progress)
    return LogLikelihoods(values[: own.size], values[own.size :])


def probe_count(key: Array, density: Density, draws: Points) -> int:
    """As many as keep their variance small at these draws of the posterior; or 0 if a factorization costs less."""
    if not _probes_pay(density, LEAST_PROBES, USUAL_STEPS):
        return 0
    trial = draws.at(np.linspace(0, draws.size - 1, TRIAL_POINTS).astype(int))
    probed, steps = with_probes(key, density, LEAST_PROBES, trial, progress=False)
    variance = np.median(np.where(np.isnan(probed.variances), np.inf, probed.variances))
    if not np.isfinite(variance):
        return 0
    probes = max(LEAST_PROBES, math.ceil(LEAST_PROBES * variance / MOST_VARIANCE))
    return probes if _probes_pay(density, probes, steps) else 0


def with_probes(
    key: Array, density: Density, probes: int, points: Points, progress: bool
) -> tuple[ProbedValues, float]:
    """The values, and the mean number of steps that a point took."""
    probed = evaluate(key, Bound(_probed, density, (None,) * probes), points, progress)
    pieces = [probed_values(row_of(probed, slice(start, start + PIECE))) for start in range(0, points.size, PIECE)]
    return ProbedValues(*np.concatenate(pieces, axis=1)), probed.iterations.steps.max(axis=1).mean()


def _probes_pay(density: Density, probes: int, steps: float) -> bool:
    """By counted operations, so that a seed fixes the result."""
    pulsars, common = density.layout.shape[0], density.layout.common_width
    probed = filter(is_probed, density.layout.placements)
    latents = sum(p.correlation.mode_count * p.width for p in probed if p.correlation)
    to_factor = latents**3 / 3 + 2 * pulsars * latents**2
    for_a_product = 4 * pulsars * latents + 2 * pulsars * common**2
    return SLOWNESS * steps * (probes + 2) * for_a_product < to_factor


def _probed(density: Density, probes: tuple[None, ...], key: Array, point: Point) -> Probed:
    """Their number is a tuple's length, which JAX takes as structure and not as data."""
    return probe(density, len(probes), key, point)


def _factored(density: Density, key: Array, point: Point) -> Array:
    return offset_marginal(density, *point)

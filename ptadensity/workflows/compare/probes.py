"""A marginal likelihood whose determinant is replaced by Gaussian variables, the probes. A bridge on it is exact.

The latents' integral is exp(b' H^-1 b / 2) / sqrt(det H), with H = I + N and b = B' u. Conjugate gradients give the
first factor. For the second, let p be a quadratic that is close to ln(1 + n) on the eigenvalues of N, and let
r(n) = ln(1 + n) - p(n). The trace of p(N) is known. With K probes x_k that are standard normal in the prior,

    1 / sqrt(det H) = exp(-tr p(N) / 2) E[exp(-sum_k x_k' (A - I) x_k / 2)],    A = exp(r(N) / K).

So a model with the probes as further parameters, and without that mean, has the same evidence, whatever p and K are.
In its posterior, x_k = A^(-1/2) e_k for a standard normal e_k. At the other density's draws, x_k = e_k.

The probes add a variance of about tr r(N)^2 / 2K to ln L. To make it small, p is fitted at each point, on the
eigenvalues that one more random vector finds. That vector, the pilot, is standard normal under both densities.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from ptadensity.core.densities.density import Density
from ptadensity.core.densities.fields import correlated, independent_variances
from ptadensity.core.densities.latent_integral import Loading, log_integral
from ptadensity.core.densities.pulsar_integral import pulsar_integral
from ptadensity.core.layout.placement import Placement
from ptadensity.core.parameters.evaluate import evaluate_prior
from ptadensity.workflows.compare.conjugate_gradients import MOST_STEPS, Iterations, Quadrature, iterate, quadrature
from ptadensity.workflows.compare.curvature import curvature_and_pull
from ptadensity.workflows.compare.points import Point

PULL, PILOT, PROBES = 0, 1, slice(2, None)  # the order of the vectors


class Probed(NamedTuple):
    """What the device finds at a point, or at each of several."""

    without_latents: Float[Any, " *points"]  # `offset_marginal`, but for the integral over the probed latents
    traces: Float[Any, "*points 3"]  # of I, N and N^2
    iterations: Iterations


class ProbedValues(NamedTuple):
    """The log-likelihood of the model with probes, less its `marginal_offset`. It is NaN where they failed."""

    as_own: Float[np.ndarray, " points"]  # with the probes drawn from that model's posterior
    as_other: Float[np.ndarray, " points"]  # with the probes drawn from their prior
    variances: Float[np.ndarray, " points"]  # that the probes add to either


def is_probed(placement: Placement) -> bool:
    """Whether a process has many latents. The few of a monopole or a dipole are integrated out by a factorization."""
    pattern = placement.correlation
    return pattern is not None and pattern.mode_count > 0 and not pattern.low_rank


def probe(density: Density, probes: int, key: Array, point: Point) -> Probed:
    """Run conjugate gradients at one point: on the pull b, on the pilot, and on so many standard normal vectors."""
    eta, theta = density.checked_parameters(*point)
    layout, hyperparameters = density.layout, density.hyperparameters
    prior = evaluate_prior(density.layout, eta)
    data, added = density.data_at(prior, eta, theta)
    pulsars = pulsar_integral(data, independent_variances(prior), layout.zeros(), layout.common_width)

    many = [Loading.of(process) for process in correlated(prior) if is_probed(process.placement)]
    few = [Loading.of(process) for process in correlated(prior) if not is_probed(process.placement)]
    value = pulsars.log_value.sum() + log_integral(pulsars, few) + added
    curvature, pull = curvature_and_pull(pulsars, many, few)

    vectors = []
    for own_key, part in zip(jax.random.split(key, len(pull)), pull, strict=True):
        modes, _, width = part.shape
        normals = jax.random.normal(own_key, (modes, 1 + probes, width), part.dtype)
        vectors.append(jnp.concatenate([part, normals], axis=1))
    traces = jnp.insert(curvature.traces(), 0, sum(part.size for part in pull))
    return Probed(hyperparameters.where_computable(theta, value), traces, iterate(curvature, vectors))


def probed_values(probed: Probed) -> ProbedValues:
    """Finish on the host, in float64."""
    values = np.full((3, len(probed.traces)), np.nan)
    solved = _is_solved(probed.iterations)
    if solved.any():
        values[:, solved] = _values_of_solved(jax.tree.map(lambda array: array[solved], probed))
    values[:2, np.isneginf(probed.without_latents)] = -np.inf
    return ProbedValues(*values)


def _is_solved(iterations: Iterations) -> Bool[np.ndarray, " points"]:
    """The pull and the pilot decide, so that the probes' own values select no point.

    The probes take about as many steps as the pilot, and are allowed twice as many.
    """
    is_sound = np.all(np.isfinite(iterations.squares), axis=(1, 2)) & np.all(iterations.lengths >= 0, axis=(1, 2))
    steps = iterations.steps
    return is_sound & (steps[:, PILOT] <= MOST_STEPS // 2) & np.all(steps < MOST_STEPS, axis=1)


def _values_of_solved(probed: Probed) -> ProbedValues:
    rule = quadrature(probed.iterations)
    coefficients = _fitted_quadratic(Quadrature(rule.nodes[:, PILOT], rule.weights[:, PILOT]))
    exponent = probed.iterations.inverse_forms[:, PULL] - np.sum(coefficients * probed.traces, axis=1)
    known = probed.without_latents + exponent / 2

    nodes, weights = rule.nodes[:, PROBES], rule.weights[:, PROBES]
    remainders = np.log1p(nodes) - np.einsum("pknd,pd->pkn", _powers(nodes), coefficients)
    logarithms = np.where(weights > 0, remainders, 0) / nodes.shape[1]  # of the eigenvalues of A
    with np.errstate(over="ignore"):
        return ProbedValues(
            as_own=known + np.sum(weights * np.expm1(-logarithms), axis=(1, 2)) / 2,
            as_other=known - np.sum(weights * np.expm1(logarithms), axis=(1, 2)) / 2,
            variances=np.sum(weights * logarithms**2, axis=(1, 2)) / 2,
        )


def _fitted_quadratic(pilot: Quadrature) -> Float[np.ndarray, "points 3"]:
    """The coefficients of p, by least squares. Those that too few distinct nodes leave open are small."""
    roots = np.sqrt(pilot.weights)
    inverse = np.linalg.pinv(roots[..., None] * _powers(pilot.nodes), rcond=1e-6)
    return np.einsum("pdn,pn->pd", inverse, roots * np.log1p(pilot.nodes))


def _powers(nodes: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape 3"]:
    return np.stack([np.ones_like(nodes), nodes, nodes**2], axis=-1)

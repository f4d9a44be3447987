"""Each pulsar's ln Z in two steps, of which only the second knows the common parameters and the fields.

With the inner products T = R'R and b = R'y, and coefficients a ~ N(m, S^2) for a diagonal S,

    A = I + S T S,    v = S b + m / S,    ln Z = -[y'y + |m / S|^2 - v' A^-1 v + ln det A] / 2.

The first step eliminates the columns that no common process has, such as those of DM noise. What is left of T, b and
y'y is a small matrix, on which the second step tries any common parameters: by one Cholesky factorization of A, with v
as one more row. Inner products square the condition number, so all this is in float64, whatever JAX's x64 mode.
The spectra stay in the model's dtype.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from ptadensity.blocks.coordinates import Coordinates
from ptadensity.blocks.grams import GramGroup
from ptadensity.densities.density import Density
from ptadensity.densities.fields import correlated, field_means, independent_variances
from ptadensity.linalg.cholesky import matmul
from ptadensity.parameters.evaluate import CoefficientPrior, evaluate_process
from ptadensity.parameters.hyperprior import from_normal, hyper
from ptadensity.parameters.naming import Arrays
from ptadensity.pytrees import pytree

OnCommon = Float[Array, "pulsars common"]
TINY = 1e-100  # ns^2, the variance of a column that no process has


@pytree
class BlockedDensity:
    """A model's density, with what its blocks need."""

    density: Density
    coordinates: Coordinates
    grams: tuple[GramGroup, ...]


class PulsarSummary(NamedTuple):
    """All that the second step needs of each pulsar, at one value of its own parameters."""

    # [T b] over [b' y'y], less what the other columns explain; None if there are no others, which saves copying it.
    gram: Float[Array, "pulsars common+1 common+1"] | None
    variances: OnCommon  # of its own processes, ns^2
    log_factor: Float[Array, " pulsars"]  # the first step's part of ln Z
    own: Float[Array, "pulsars own"]


class CommonPart(NamedTuple):
    """What the common parameters and the fields give each pulsar."""

    variances: OnCommon  # lam rho, ns^2
    means: OnCommon  # m, ns
    normals: Arrays


def summarize(blocked: BlockedDensity, own: Float[Array, "pulsars own"]) -> PulsarSummary:
    """The first step, from the coordinates of the pulsars' own parameters."""
    density, coordinates = blocked.density, blocked.coordinates
    density.check_unchanged()
    layout, common = density.layout, density.layout.common_width
    eta = from_normal(coordinates.own_parameters, coordinates.own_normals(own, layout.dtype))
    processes = tuple(evaluate_process(p, eta) for p in layout.placements if not p.process.common)
    variances = independent_variances(CoefficientPrior(layout, processes))
    with jax.enable_x64():
        variances = variances.astype(float)
        parts = [_eliminate(each, variances[each.members, common : common + each.width]) for each in blocked.grams]
        gram, log_factor = jax.tree.map(partial(_in_pulsar_order, blocked.grams), *parts)
        return PulsarSummary(gram if blocked.grams[0].width else None, variances[:, :common], log_factor, own)


def gram_of(blocked: BlockedDensity, summary: PulsarSummary) -> Float[Array, "pulsars common+1 common+1"]:
    return blocked.grams[0].rest if summary.gram is None else summary.gram


def common_prior(blocked: BlockedDensity, shared: Float[Array, " shared"]) -> CoefficientPrior:
    """Of the common processes alone, on their columns alone."""
    layout, coordinates = blocked.density.layout, blocked.coordinates
    eta = from_normal(coordinates.shared_parameters, coordinates.shared_normals(shared, layout.dtype))
    processes = tuple(evaluate_process(p, eta) for p in layout.placements if p.process.common)
    return CoefficientPrior(replace(layout, used=layout.used[:, : layout.common_width]), processes)


def means_of(prior: CoefficientPrior, z: Arrays) -> OnCommon:
    """m = sqrt(rho) U z, ns."""
    fields = {p.name: matmul(p.modes, z[p.name].astype(prior.layout.dtype)) for p in correlated(prior)}
    return field_means(prior, fields)


def common_part(blocked: BlockedDensity, shared: Float[Array, " shared"], z: Arrays) -> CommonPart:
    prior = common_prior(blocked, shared)
    normals = blocked.coordinates.shared_normals(shared, prior.layout.dtype)
    return CommonPart(independent_variances(prior), means_of(prior, z), normals)


def log_terms(blocked: BlockedDensity, summary: PulsarSummary, part: CommonPart) -> Float[Array, " pulsars"]:
    """The second step. With standard normal priors, the terms sum to the model's `unconstrained_logdensity`."""
    log_weights = _log_weights(blocked, summary.own, part.normals)
    with jax.enable_x64():
        return _log_values(gram_of(blocked, summary), summary, part) + log_weights


def _log_values(grams: Array, summary: PulsarSummary, part: CommonPart) -> Float[Array, " pulsars"]:
    scales = jnp.sqrt(summary.variances + part.variances + TINY)
    offsets = part.means / scales
    last_row = jnp.column_stack([scales * grams[:, -1, :-1] + offsets, grams[:, -1, -1] + jnp.sum(offsets**2, axis=1)])

    def pivots(pulsar: tuple[Array, Array, Array]) -> Array:
        gram, scales, last_row = pulsar
        is_last = np.arange(len(gram)) == len(gram) - 1
        matrix = jnp.where(is_last, last_row[:, None], gram * scales[:, None] * scales)
        return jnp.diagonal(_factor_plus_identity(matrix))

    found = lax.map(pivots, (grams, jnp.pad(scales, ((0, 0), (0, 1))), last_row))
    return summary.log_factor - jnp.log(found[:, :-1]).sum(axis=1) - (found[:, -1] ** 2 - 1) / 2


def whiten_by_first(
    gram: Float[Array, "first first"], cross: Float[Array, "first others"], scales: Float[Array, " first"]
) -> tuple[Float[Array, "first others"], Float[Array, " first"]]:
    """L^-1 S `cross` and the diagonal of L, where L L' = I + S `gram` S."""
    root = _factor_plus_identity(gram * scales[:, None] * scales)
    white = lax.linalg.triangular_solve(root, (cross * scales[:, None]).T, lower=True, transpose_a=True)
    return white.T, jnp.diagonal(root)


def _factor_plus_identity(matrix: Float[Array, "size size"]) -> Float[Array, "size size"]:
    """L with L L' = I + M, from the upper half of M. It is NaN if there is none.

    LAPACK stores a matrix by columns, so the transposes here and above cost nothing, and save a slow copy.
    """
    return lax.linalg.cholesky((matrix + np.eye(len(matrix))).T, symmetrize_input=False)


def _in_pulsar_order(groups: Sequence[GramGroup], *parts: Array) -> Array:
    if len(groups) == 1:
        return parts[0]
    return jnp.concatenate(parts)[np.argsort(np.concatenate([group.members for group in groups]))]


def _eliminate(group: GramGroup, variances: Float[Array, "members width"]) -> tuple[Array, Array]:
    """The inner products that are left, and -ln det / 2 of the part of A that was eliminated."""
    if not group.width:
        return group.rest, jnp.zeros(len(group.members))
    white, pivots = lax.map(lambda pulsar: whiten_by_first(*pulsar), (group.own, group.cross, jnp.sqrt(variances)))
    return group.rest - matmul(white.mT, white), -jnp.log(pivots).sum(axis=1)


def _log_weights(blocked: BlockedDensity, own: Array, shared_normals: Arrays) -> Float[Array, " pulsars"]:
    """By how much the priors differ from exp(-x^2 / 2). Those of the shared parameters are spread over the pulsars."""
    coordinates = blocked.coordinates
    parameters = coordinates.own_parameters + coordinates.shared_parameters
    normals = coordinates.own_normals(own, blocked.density.layout.dtype) | shared_normals
    values = from_normal(coordinates.shared_parameters, shared_normals)
    count = sum(p.names.size for p in parameters)
    total = jnp.full(len(own), -count * np.log(2 * np.pi) / 2 / len(own))
    for p in parameters:
        if p.prior.log_weight:
            weights = p.prior.log_weight(normals[p.key], **hyper(p, values))
            total = total + weights.sum() / len(own) if p.pulsars is None else total.at[p.pulsars].add(weights)
    return total

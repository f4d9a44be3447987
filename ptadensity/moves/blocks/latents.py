"""The fields' latents z, given all parameters. They are normal, and their density needs no factorization:

    ln p(z) = -|z|^2 / 2 + sum_I (u_I' m_I - m_I' G_I m_I / 2),    m = B z = sqrt(rho) U z,

with u and G as in `densities.pulsar_integral`, at zero mean.

The model's own density integrates out the few latents of a monopole or a dipole. That would tie the pulsars together,
so the sweeps draw them like any others, and keep them *hidden* from the model's position.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import matmul
from ptadensity._base.linalg.lapack import cholesky, solve_lower
from ptadensity.core.densities.fields import correlated, has_gaussian_field, independent_variances
from ptadensity.core.layout.layout import Layout
from ptadensity.core.parameters.evaluate import CoefficientPrior
from ptadensity.core.parameters.naming import Arrays
from ptadensity.moves.blocks.likelihood import (
    BlockedDensity,
    OnCommon,
    PulsarSummary,
    common_mixing,
    common_prior,
    common_switches,
    gram_of,
    means_of,
)
from ptadensity.moves.blocks.quadratic import eliminate

ITERATIONS = 3  # of conjugate gradients; the precision of z has a condition number of a few


class FieldData(NamedTuple):
    """What the data say of the fields. An average of these over draws is still a good guide."""

    score: OnCommon  # u, 1/ns
    precision: Float[Array, "pulsars common common"]  # G, 1/ns^2
    information: OnCommon  # the diagonal of G
    common_share: OnCommon  # lam rho G_jj: the part of a column's noise that the common processes supply
    switches: Arrays  # of the common processes that have any


def zeros_of(layout: Layout) -> dict[str, np.ndarray]:
    """The latents of every correlated process, at zero."""
    correlated = [p for p in layout.placements if has_gaussian_field(p)]
    return {p.name: np.zeros((p.correlation.mode_count, p.width)) for p in correlated if p.correlation}


def field_moments(
    blocked: BlockedDensity, summary: PulsarSummary, prior: CoefficientPrior
) -> Float[Array, "pulsars common+1 common+1"]:
    """Each pulsar's G, with u as one more row, in float64.

    They are what an elimination leaves if it takes every column, and keeps a copy of each.
    """
    common_variances, mixing = independent_variances(prior), common_mixing(prior)
    with jax.enable_x64():
        grams = gram_of(blocked, summary, mixing)
        return eliminate(grams[:, :-1, :-1], grams[:, :-1], grams, summary.variances + common_variances).gram


def condition(blocked: BlockedDensity, summary: PulsarSummary, shared: Float[Array, " shared"]) -> FieldData:
    """Find u and G at these parameters, in the model's dtype."""
    switches = common_switches(blocked, summary.own)
    prior = common_prior(blocked, shared, switches)
    common_variances, moments = independent_variances(prior), field_moments(blocked, summary, prior)
    with jax.enable_x64():
        left = moments.astype(common_variances.dtype)
    information = jnp.maximum(jnp.diagonal(left, axis1=1, axis2=2)[:, :-1], 0)
    return FieldData(left[:, -1, :-1], left[:, :-1, :-1], information, information * common_variances, switches)


def logdensity(blocked: BlockedDensity, data: FieldData, shared: Float[Array, " shared"], z: Arrays) -> Array:
    """The log-density of z, less its standard normal prior, and up to a constant."""
    return _quadratic(data.score, data.precision, means_of(common_prior(blocked, shared, data.switches), z))


def log_hidden(blocked: BlockedDensity, data: FieldData, shared: Float[Array, " shared"], z: Arrays) -> Array:
    """The logarithm of the hidden latents' density given all else, less the constant that their prior lacks too.

    With their precision H = L L', and the slope g of their log-density at z, that is ln det L - |L^-1 g|^2 / 2.
    """
    prior = common_prior(blocked, shared, data.switches)
    hidden, unravel = ravel_pytree({name: z[name] for name in z if name not in blocked.density.shapes["z"]})
    means = means_of(prior, z)
    loadings = jax.jacfwd(lambda flat: means_of(prior, z | unravel(flat)))(hidden)  # B, of (pulsars, common, hidden)
    with jax.enable_x64():
        score, precision, means, loadings = (each.astype(float) for each in (*data[:2], means, loadings))
        slope = jnp.einsum("pc,pch->h", score - _times(precision, means), loadings) - hidden
        curvature = jnp.einsum("pch,pck->hk", loadings, matmul(precision, loadings))
        lower = cholesky(jnp.eye(len(hidden)) + curvature)
        return jnp.log(jnp.diagonal(lower)).sum() - jnp.sum(solve_lower(lower, slope) ** 2) / 2


def mean_and_scale(blocked: BlockedDensity, data: FieldData, shared: Float[Array, " shared"]) -> tuple[Arrays, Arrays]:
    """Roughly the mean and the widths of z, at other common parameters than those of `data`.

    u and G are rescaled for the change in lam rho as if G were diagonal.
    """
    prior = common_prior(blocked, shared, data.switches)
    dtype = prior.layout.dtype
    score, precision, information, common_share = (each.astype(dtype) for each in data[:4])
    gain = 1 / jnp.maximum(1 - common_share + information * independent_variances(prior), 1e-3)
    root_gain = jnp.sqrt(gain)
    diagonal = {
        p.name: 1 + matmul(p.modes.T**2, (information * gain)[:, p.placement.columns]) * p.variances
        for p in correlated(prior)
    }
    forward = partial(means_of, prior)
    backward = jax.linear_transpose(forward, diagonal)

    def curvature(z: Arrays) -> Arrays:
        (pull,) = backward(root_gain * _times(precision, root_gain * forward(z)))
        return jax.tree.map(jnp.add, z, pull)

    (right,) = backward(score * gain)
    mean, _ = jax.scipy.sparse.linalg.cg(
        curvature, right, tol=1e-4, maxiter=ITERATIONS, M=lambda z: jax.tree.map(jnp.divide, z, diagonal)
    )
    return mean, jax.tree.map(lax.rsqrt, diagonal)


@jax.custom_jvp
def _quadratic(score: OnCommon, precision: Array, means: OnCommon) -> Float[Array, ""]:
    return jnp.sum(means * (score - _times(precision, means) / 2))


@_quadratic.defjvp
def _quadratic_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """By the means alone. G is symmetric, so one pass over it gives the value and the slope."""
    score, precision, means = primals
    pushed = _times(precision, means)
    return jnp.sum(means * (score - pushed / 2)), jnp.sum((score - pushed) * tangents[2])


def _times(precision: Array, means: OnCommon) -> OnCommon:
    return jnp.sum(precision * means[:, None], axis=2)

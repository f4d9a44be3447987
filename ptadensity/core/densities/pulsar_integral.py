"""The likelihood of each pulsar with independent Gaussian coefficients integrated out.

For a ~ N(m, diag(phi)) and C = I + R diag(phi) R',

    ln Z = -[(y - R m)' t + ln det C] / 2,    t = C^-1 (y - R m),    u = R' t,    H = R' C^-1,    G = H R,

    d ln Z = u' dm - t' dy + sum_j (u_j^2 - G_jj) dphi_j / 2 + t' dR (m + phi u) - tr(phi H dR),
    du = H dy - G (dm + u dphi) + ...,    dG = -G diag(dphi) G + ...,    and likewise for t, H and C^-1.

The derivatives close on themselves, so every order costs one factorization and none is taken through it.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import apply, apply_transposed, diagonal, matmul
from ptadensity._base.linalg.derivatives import is_zero, zeros_made_real
from ptadensity.core.densities.tempering import RootBeta
from ptadensity.core.layout.data import Data, PulsarGroup, fill_up
from ptadensity.core.layout.layout import Columns


class Integral(NamedTuple):
    """Each pulsar's ln Z, with its slope and curvature in the means of the common columns.

    Under `jit`, the fields that are not used are not computed.
    """

    log_value: Float[Array, " pulsars"]  # ln Z
    score: Float[Array, "pulsars common"]  # u on the columns of common processes, 1/ns
    precision: Float[Array, "pulsars common common"]  # G on those, 1/ns^2


class ByColumn(NamedTuple):
    """What a change in one bin alone depends on."""

    score: Columns  # u
    information: Columns  # G_jj
    neighbour: Columns  # G_j,j+1


class _Moments(NamedTuple):
    """An `Integral`, and all else that its derivatives need. The parts of u and G that it has cost less alone."""

    log_value: Float[Array, " pulsars"]
    common_score: Float[Array, "pulsars common"]
    common_precision: Float[Array, "pulsars common common"]
    score: Float[Array, "pulsars columns"]  # u
    information: Float[Array, "pulsars columns"]  # the diagonal of G
    leading: Float[Array, "pulsars common columns"]  # the first rows of G
    precision: Float[Array, "pulsars columns columns"]  # G
    solved: Float[Array, "pulsars rows"]  # t
    cross: Float[Array, "pulsars columns rows"]  # H
    inverse: Float[Array, "pulsars rows rows"]  # C^-1


def pulsar_integral(
    data: Data, variances: Columns, means: Columns, common: int, root_beta: RootBeta = None
) -> Integral:
    """Each pulsar's likelihood, integrated over coefficients with variances phi (ns^2) and means m (ns).

    The first `common` columns are those of common processes.
    """
    if root_beta is not None:  # scaling R is the same as scaling the coefficients
        tempered = replace(data, projections=root_beta * data.projections)
        log_value, score, precision = pulsar_integral(tempered, root_beta**2 * variances, root_beta * means, common)
        return Integral(log_value, root_beta * score, root_beta**2 * precision)

    def in_group(group: PulsarGroup, *arrays: Array) -> Integral:
        moments = _moments(common, group, *_cut_to(group, *arrays))
        return Integral(moments.log_value, moments.common_score, moments.common_precision)

    return data.by_group(in_group, variances, means, data.projections)


def moments_by_column(data: Data, variances: Columns, means: Columns) -> ByColumn:
    """The score u and the entries of G that give ln Z after a change in any one bin."""

    def in_group(group: PulsarGroup, *arrays: Array) -> ByColumn:
        moments = _moments(0, group, *_cut_to(group, *arrays))
        neighbour = jnp.diagonal(moments.precision, offset=1, axis1=1, axis2=2)
        return ByColumn(*(fill_up(each, data.columns) for each in (moments.score, moments.information, neighbour)))

    return data.by_group(in_group, variances, means, data.projections)


def _cut_to(group: PulsarGroup, variances: Array, means: Array, projections: Array) -> tuple[Array, Array, Array]:
    return variances[:, : group.width], means[:, : group.width], projections[:, : group.rows]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _moments(common: int, group: PulsarGroup, variances: Array, means: Array, projections: Array) -> _Moments:
    """The integral of a group of pulsars. With C = L L', all of it follows from L^-1 R and L^-1 (y - R m)."""
    white = group.whitened(variances, means, projections)
    width = group.width
    score = apply_transposed(white.matrices, white.residuals)[:, :width]
    leading = matmul(white.matrices[:, :, :common].mT, white.matrices)[:, :, :width]
    return _Moments(
        log_value=-(jnp.sum(white.residuals**2, axis=1) + white.logdet) / 2,
        common_score=score[:, :common],
        common_precision=leading[:, :, :common],
        score=score,
        information=jnp.sum(white.matrices**2, axis=1)[:, :width],
        leading=leading,
        precision=matmul(white.matrices.mT, white.matrices)[:, :width, :width],
        solved=white.solved,
        cross=white.cross[:, :width],
        inverse=matmul(white.inverse.mT, white.inverse),
    )


@partial(_moments.defjvp, symbolic_zeros=True)
def _moments_jvp(common: int, primals: tuple, tangents: tuple) -> tuple[_Moments, _Moments]:
    """The derivative of `_moments`. Where R is held fixed, as in most models, its costly terms are never traced."""
    at = _moments(common, *primals)
    _, variances, means, _ = primals
    d_group, d_variances, d_means, d_projections = zeros_made_real(tangents)
    change = _change_at_fixed_roots(at, common, d_variances, d_means, d_projections)
    if not is_zero(tangents[0].bands):
        change = jax.tree.map(jnp.add, change, _change_with_roots(at, common, variances, means, d_group.roots))
    return at, change


def _change_at_fixed_roots(at: _Moments, common: int, d_variances: Array, d_means: Array, d_y: Array) -> _Moments:
    """The change in the moments that changes in phi, m and y cause."""
    push = -(d_means + at.score * d_variances)
    by_variances = (at.score**2 - at.information) / 2 * d_variances
    leading_d_phi = at.leading * d_variances[:, None]  # G diag(dphi), in its first rows
    precision_d_phi = at.precision * d_variances[:, None]
    return _Moments(
        log_value=jnp.sum(at.score * d_means + by_variances, axis=1) - jnp.sum(at.solved * d_y, axis=1),
        common_score=apply(at.leading, push) + apply(at.cross[:, :common], d_y),
        common_precision=-matmul(leading_d_phi, at.leading.mT),
        score=apply(at.precision, push) + apply(at.cross, d_y),
        information=-apply(at.precision**2, d_variances),
        leading=-matmul(leading_d_phi, at.precision),
        precision=-matmul(precision_d_phi, at.precision),
        solved=apply_transposed(at.cross, push) + apply(at.inverse, d_y),
        cross=-matmul(precision_d_phi, at.cross),
        inverse=-matmul(at.cross.mT * d_variances[:, None], at.cross),
    )


def _change_with_roots(at: _Moments, common: int, variances: Array, means: Array, d_roots: Array) -> _Moments:
    """The change in the moments that a change in R causes, from dC = dR phi R' + R phi dR'."""
    posterior_mean = means + variances * at.score
    phi_cross = variances[:, :, None] * at.cross  # phi H
    kept = jnp.eye(variances.shape[1], dtype=variances.dtype) - variances[:, :, None] * at.precision  # I - phi G
    on_rows = apply(d_roots, posterior_mean)  # dR (m + phi u)
    on_columns = apply_transposed(d_roots, at.solved)  # dR' t
    cross_d_roots = matmul(at.cross, d_roots)  # H dR
    inverse_d_roots = matmul(at.inverse, d_roots)  # C^-1 dR

    d_score = apply_transposed(kept, on_columns) - apply(at.cross, on_rows)
    half_d_precision = matmul(cross_d_roots, kept)
    d_precision = half_d_precision + half_d_precision.mT
    half_d_inverse = -matmul(inverse_d_roots, phi_cross)
    return _Moments(
        log_value=jnp.sum(at.solved * on_rows, axis=1) - jnp.sum(phi_cross.mT * d_roots, axis=(1, 2)),
        common_score=d_score[:, :common],
        common_precision=d_precision[:, :common, :common],
        score=d_score,
        information=diagonal(d_precision),
        leading=d_precision[:, :common],
        precision=d_precision,
        solved=-apply(at.inverse, on_rows) - apply_transposed(phi_cross, on_columns),
        cross=matmul(inverse_d_roots, kept).mT - matmul(cross_d_roots, phi_cross),
        inverse=half_d_inverse + half_d_inverse.mT,
    )

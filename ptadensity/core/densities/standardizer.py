"""The paper's standardizing transform, pulsar by pulsar, for an independent prior N(xi, S^2).

It is written in b = a / S, so that no term overflows in float32:

    K = I + S R'R S,    X K X' = I,    b = X' (X (S R'y + xi / S) + z).

Tempering puts sqrt(beta) on R and y, which gives the transform of the paper's appendix. In the arguments, `scales` is
S (ns), `means` is xi / S, and `scaled` is b. In the padding, S is 1 and b is z.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import apply, apply_transposed, diagonal, inverse_cholesky, matmul
from ptadensity._base.linalg.derivatives import is_zero, zeros_made_real
from ptadensity.core.densities.tempering import RootBeta
from ptadensity.core.layout.data import Data, PulsarGroup
from ptadensity.core.layout.layout import Columns

# K's diagonal is scaled by 1 + this many epsilons, so that it always factors. That changes the transform and its
# Jacobian alike, and leaves the posterior exact.
JITTER_EPSILONS = 32

Matrices = Float[Array, "pulsars columns columns"]


def destandardize(
    data: Data, scales: Columns, means: Columns, z: Columns, root_beta: RootBeta
) -> tuple[Columns, Float[Array, " pulsars"]]:
    """The scaled coefficients b at these latents z, and each pulsar's ln det X - |y - R a|^2 / 2."""
    projections = data.projections
    if root_beta is not None:
        scales = root_beta * scales
        projections = root_beta * projections

    def in_group(group: PulsarGroup, projections: Array, scales: Array, means: Array, z: Array) -> tuple[Array, Array]:
        width = group.width
        projections = projections[:, : group.rows] * group.held
        overlaps = group.transposed_times(projections)
        scaled, log_jacobians = _transform(_grams(group), scales[:, :width], means[:, :width], overlaps, z[:, :width])
        misfit = projections - group.times(scales[:, :width] * scaled)
        return jnp.hstack([scaled, z[:, width:]]), log_jacobians - jnp.sum(misfit**2, axis=1) / 2

    return data.by_group(in_group, projections, scales, means, z)


def standardize(data: Data, scales: Columns, means: Columns, scaled: Columns) -> Columns:
    """The latents of these scaled coefficients, z = X K (b - b_hat)."""

    def in_group(group: PulsarGroup, projections: Array, scales: Array, means: Array, scaled: Array) -> Array:
        width = group.width
        overlaps = group.transposed_times(projections[:, : group.rows])
        precision, inverse, centre = _factor(_grams(group), scales[:, :width], means[:, :width], overlaps)
        z = apply(inverse, apply(precision, scaled[:, :width] - centre))
        return jnp.hstack([z, scaled[:, width:]])

    return data.by_group(in_group, data.projections, scales, means, scaled)


def _grams(group: PulsarGroup) -> Matrices:
    """The group's R'R, made exactly symmetric, with the jitter on its diagonal."""
    assert group.grams is not None
    jitter = 1 + JITTER_EPSILONS * group.epsilon * np.eye(group.width, dtype=group.grams.dtype)
    return (group.grams + group.grams.mT) * (jitter / 2)


def _factor(grams: Matrices, scales: Columns, means: Columns, overlaps: Columns) -> tuple[Matrices, Matrices, Columns]:
    """The precision K, its inverse root X, and the centre b_hat. `grams` is R'R, and `overlaps` is R'y."""
    precision = jnp.eye(scales.shape[1], dtype=scales.dtype) + scales[:, :, None] * grams * scales[:, None]
    inverse = inverse_cholesky(precision)
    centre = apply_transposed(inverse, apply(inverse, scales * overlaps + means))
    return precision, inverse, centre


@jax.custom_jvp
def _transform(grams: Matrices, scales: Columns, means: Columns, overlaps: Columns, z: Columns) -> tuple[Array, Array]:
    """The scaled coefficients b, and the log-Jacobian ln det X."""
    _, inverse, centre = _factor(grams, scales, means, overlaps)
    return centre + apply_transposed(inverse, z), jnp.log(diagonal(inverse)).sum(axis=1)


@partial(_transform.defjvp, symbolic_zeros=True)
def _transform_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[tuple, tuple]:
    """The derivative of `_transform`, in one matrix product and not three.

    With D = diag(d ln phi) and M the lower half of X D X', d(X S) = M X S.
    """
    grams, scales, means, overlaps, z = primals
    d_grams, d_scales, d_means, d_overlaps, d_z = zeros_made_real(tangents)
    _, inverse, centre = _factor(grams, scales, means, overlaps)
    scaled = centre + apply_transposed(inverse, z)
    log_jacobians = jnp.log(diagonal(inverse)).sum(axis=1)

    width = scales.shape[1]
    upper_half = (np.tri(width).T - np.eye(width) / 2).astype(scales.dtype)
    d_log_variances = 2 * d_scales / scales
    partial_sums = matmul(upper_half * z[:, None], inverse)
    on_centre = (centre - means / 2) * d_log_variances + d_means + scales * d_overlaps
    d_white = apply(inverse * partial_sums, d_log_variances) + apply(inverse, on_centre) + d_z
    d_log_jacobians = jnp.sum(d_log_variances * (jnp.sum(inverse**2, axis=1) - 1), axis=1) / 2

    if not is_zero(tangents[0]):  # dX = -(the lower half of X dK X') X
        d_precision = scales[:, :, None] * d_grams * scales[:, None]
        whitened = matmul(matmul(inverse, d_precision), inverse.mT)
        d_white -= apply(inverse, apply(d_precision, centre)) + apply(upper_half * whitened, z)
        d_log_jacobians -= diagonal(whitened).sum(axis=1) / 2

    d_scaled = apply_transposed(inverse, d_white) - d_log_variances * scaled / 2
    return (scaled, log_jacobians), (d_scaled, d_log_jacobians)

"""The paper's standardized form: a = a_hat + L z, with both taken under the CURN approximation.

It is written in b = a / S, where S^2 is the diagonal of phi, so that no term overflows in float32:

    K = I + S R'R S,    X K X' = I,    b = X' (X S R'y + z),
    ln p = -|y - R S b|^2 / 2 + ln N(b; 0, S^-1 phi S^-1) + ln det X.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ptadensity.linalg.cholesky import apply, apply_transposed, diagonal, inverse_cholesky, matmul
from ptadensity.model.form import Form
from ptadensity.model.layout import Layout
from ptadensity.model.parameters import Arrays
from ptadensity.model.variances import correlation_of, log_spectrum, own_variances

# K's diagonal is scaled by 1 + this many epsilons, so that it always factors. That changes the transform and its
# Jacobian alike, and leaves the posterior exact.
JITTER_EPSILONS = 32


def standardized_form(layout: Layout, dtype: np.dtype) -> Form:
    pulsars, width = layout.shape
    host_roots, host_projections = layout.padded()
    roots, projections = jnp.asarray(host_roots, dtype), jnp.asarray(host_projections, dtype)
    jitter = 1 + JITTER_EPSILONS * float(np.finfo(dtype).eps) * np.eye(width)
    grams = jnp.asarray(host_roots.mT @ host_roots * jitter, dtype)
    overlaps = jnp.asarray(np.einsum("pij,pi->pj", host_roots, host_projections), dtype)

    matrices = [(placement, correlation_of(layout, placement)) for placement in layout.placements]
    cross = [(p, off) for p, m in matrices if m is not None and (off := m - np.diag(np.diagonal(m))).any()]
    bins = max((placement.columns.stop // 2 for placement, _ in cross), default=0)

    def scales_at(eta: Arrays) -> Array:
        variances = own_variances(layout, eta, dtype)
        return jnp.sqrt(jnp.where(layout.frequencies > 0, variances + jnp.finfo(dtype).tiny ** 0.5, 1))

    def factor(scales: Array) -> tuple[Array, Array, Array]:
        """K, X, and b at z = 0."""
        precision = jnp.eye(width, dtype=dtype) + scales[:, :, None] * grams * scales[:, None]
        inverse = inverse_cholesky(precision)
        return precision, inverse, apply_transposed(inverse, apply(inverse, scales * overlaps))

    @jax.custom_jvp
    def transform(scales: Array, z: Array) -> tuple[Array, Array]:
        """b and ln det X."""
        _, inverse, centre = factor(scales)
        return centre + apply_transposed(inverse, z), jnp.log(diagonal(inverse)).sum()

    @transform.defjvp
    def transform_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Any, Any]:
        """With D = diag(d ln phi) and M the lower half of X D X', d(X S) = M X S: one matrix product, not three."""
        (scales, z), (d_scales, d_z) = primals, tangents
        _, inverse, centre = factor(scales)
        scaled, change = centre + apply_transposed(inverse, z), 2 * d_scales / scales
        upper_half = (np.tri(width).T - np.eye(width) / 2).astype(dtype)
        sums = matmul(upper_half * z[:, None], inverse)
        d_scaled = apply_transposed(inverse, apply(inverse * (sums + centre[:, None]), change) + d_z)
        d_logdet = jnp.sum(change * (jnp.sum(inverse**2, axis=1) - 1)) / 2
        return (scaled, jnp.log(diagonal(inverse)).sum()), (d_scaled - change * scaled / 2, d_logdet)

    def log_prior(scaled: Array, scales: Array, eta: Arrays) -> Array:
        """ln N(b). A sine and its cosine share a factorization, and uncorrelated bins need none."""
        uncorrelated = -jnp.sum(scaled[:, 2 * bins :] ** 2) / 2
        if not bins:
            return uncorrelated
        between = jnp.zeros((bins, pulsars, pulsars), dtype)
        for placement, off_diagonal in cross:
            room = (placement.columns.start // 2, bins - placement.columns.stop // 2)
            variances = jnp.pad(jnp.exp(log_spectrum(placement, eta, dtype)), room)
            between += variances[:, None, None] * off_diagonal.astype(dtype)
        weights = 1 / scales[:, : 2 * bins : 2].T
        inverse = inverse_cholesky(jnp.eye(pulsars, dtype=dtype) + weights[:, :, None] * between * weights[:, None])
        white = matmul(inverse, scaled[:, : 2 * bins].reshape(pulsars, bins, 2).swapaxes(0, 1))
        return uncorrelated - jnp.sum(white**2) / 2 + 2 * jnp.log(diagonal(inverse)).sum()

    def log_joint(z: Arrays, eta: Arrays) -> Array:
        scales = scales_at(eta)
        scaled, log_jacobian = transform(scales, z["coefficients"])
        misfit = projections - apply(roots, scales * scaled)
        return -jnp.sum(misfit**2) / 2 + log_prior(scaled, scales, eta) + log_jacobian

    def coefficients(key: Array, z: Arrays, eta: Arrays) -> Array:
        scales = scales_at(eta)
        return jnp.where(layout.frequencies > 0, scales * transform(scales, z["coefficients"])[0], 0)

    def latents(key: Array, coefficients: Array, eta: Arrays) -> Arrays:
        scales = scales_at(eta)
        precision, inverse, centre = factor(scales)
        z = apply(inverse, apply(precision, coefficients / scales - centre))
        return {"coefficients": jnp.where(layout.frequencies > 0, z, jax.random.normal(key, z.shape, dtype))}

    return Form({"coefficients": layout.shape}, log_joint, coefficients, latents)

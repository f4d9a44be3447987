"""The paper's standardized form: a = a_hat + L z, with both taken under the CURN approximation.

It is written in b = a / S, where S^2 is the diagonal of phi, so that no term overflows in float32:

    K = I + S R'R S,    X K X' = I,    b = X' (X S R'y + z),
    ln p = -|y - R S b|^2 / 2 + ln N(b; 0, S^-1 phi S^-1) + ln det X.
"""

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

    def transform(z: Arrays, eta: Arrays) -> tuple[Array, Array, Array]:
        variances = own_variances(layout, eta, dtype)
        scales = jnp.sqrt(jnp.where(layout.frequencies > 0, variances + jnp.finfo(dtype).tiny ** 0.5, 1))
        inverse = inverse_cholesky(jnp.eye(width, dtype=dtype) + scales[:, :, None] * grams * scales[:, None])
        scaled = apply_transposed(inverse, apply(inverse, scales * overlaps) + z["coefficients"])
        return scaled, scales, jnp.log(diagonal(inverse)).sum()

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
        scaled, scales, log_jacobian = transform(z, eta)
        misfit = projections - apply(roots, scales * scaled)
        return -jnp.sum(misfit**2) / 2 + log_prior(scaled, scales, eta) + log_jacobian

    def coefficients(key: Array, z: Arrays, eta: Arrays) -> Array:
        scaled, scales, _ = transform(z, eta)
        return jnp.where(layout.frequencies > 0, scales * scaled, 0)

    return Form({"coefficients": layout.shape}, log_joint, coefficients)

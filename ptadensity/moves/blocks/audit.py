"""The log-density without inner products, on the host in float64: a check on the digits that sweeps keep."""

import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import matmul
from ptadensity._base.pytrees import jit_unoptimized
from ptadensity.core.densities.density import Density, Position
from ptadensity.core.densities.fields import correlated, field_means, independent_variances
from ptadensity.core.parameters.evaluate import evaluate_prior

PANEL = 8  # columns that LAPACK eliminates at a time; it affects only the speed


def host_logdensity(density: Density, position: Position) -> float:
    """The collapsed form's `unconstrained_logdensity`, by the QR of each pulsar's [I | 0] over [R S | y - R m]."""
    roots, projections, variances, means, total = (np.asarray(each, float) for each in _ingredients(density, position))
    residuals = projections - np.einsum("prc,pc->pr", roots, means)
    scaled_roots = roots * np.sqrt(variances)[:, None, :]
    for scaled_root, residual, used in zip(scaled_roots, residuals, np.asarray(density.layout.used), strict=True):
        total = total + _log_integral(scaled_root[:, used], residual)
    return float(total - sum(np.sum(np.square(each, dtype=float)) for each in position["z"].values()) / 2)


def _log_integral(scaled_root: Float[np.ndarray, "rows columns"], residual: Float[np.ndarray, " rows"]) -> float:
    """One pulsar's ln L, with coefficients of unit variance integrated out.

    LAPACK has a QR factorization of a triangle over a rectangle, which skips the triangle's zeros.
    """
    from scipy.linalg.lapack import dtpqrt

    of_data = np.column_stack([scaled_root, residual])
    of_prior = np.eye(of_data.shape[1], order="F")
    of_prior[-1, -1] = 0
    triangle, *_ = dtpqrt(0, min(PANEL, len(of_prior)), of_prior, of_data, overwrite_a=True, overwrite_b=True)
    pivots = np.abs(triangle.diagonal())
    return -np.log(pivots[:-1]).sum() - pivots[-1] ** 2 / 2


@jit_unoptimized
def _ingredients(density: Density, position: Position) -> tuple[Array, ...]:
    """R, y, phi and m; and the log-prior of the parameters' coordinates, plus what white noise and signals add."""
    hyperparameters = density.hyperparameters
    z, *normals = density.checked(**position)
    eta, theta = hyperparameters.from_normal(*normals)
    density, of_white = density.at_white(eta)
    shifts, of_signals = density.hyperparameters.effect(theta)
    data, prior = density.data.shifted(shifts), evaluate_prior(density.layout, eta)
    means = field_means(prior, {p.name: matmul(p.modes, z[p.name]) for p in correlated(prior)})
    log_prior = hyperparameters.log_normal_prior(*normals) + of_white.sum() + of_signals
    return data.roots, data.projections * data.held, independent_variances(prior), means, log_prior

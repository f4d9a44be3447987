"""The log-density without inner products, on the host in float64: a check on the digits that sweeps keep."""

import numpy as np
from jax import Array

from ptadensity.densities.density import Density, Position
from ptadensity.densities.fields import correlated, field_means, independent_variances
from ptadensity.linalg.cholesky import matmul
from ptadensity.parameters.evaluate import evaluate_prior
from ptadensity.pytrees import jit_unoptimized


def host_logdensity(density: Density, position: Position) -> float:
    """The collapsed form's `unconstrained_logdensity`, by the QR of each pulsar's [R S | y - R m] over [I | 0]."""
    *arrays, total = (np.asarray(each, float) for each in _ingredients(density, position))
    for used, root, projection, variances, means in zip(density.layout.used, *arrays, strict=True):
        of_data = np.column_stack([(root * np.sqrt(variances))[:, used], projection - root @ means])
        pivots = np.abs(np.diag(np.linalg.qr(np.vstack([of_data, np.eye(used.sum(), used.sum() + 1)]), mode="r")))
        total = total - np.log(pivots[:-1]).sum() - pivots[-1] ** 2 / 2
    return float(total - sum(np.sum(np.square(each, dtype=float)) for each in position["z"].values()) / 2)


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

"""Square roots of regularized input: the coefficients' mean a0 and covariance Sigma0 under a reference prior phi0.

Dividing that prior out gives F' N~^-1 F = Sigma0^-1 - phi0^-1 and F' N~^-1 r = Sigma0^-1 a0, which is the paper's
regularized posterior. The square root of the first needs no inverse, so it may be singular.
"""

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.core.reduction.square_root import triangularize

ROUND_OFF = 1e-5  # relative to the reference prior
MAX_EXCESS = 1.0  # of a variance over the prior's: more is no sampling noise


def root_of_moments(
    mean: np.ndarray, covariance: np.ndarray, reference: np.ndarray, where: str
) -> tuple[np.ndarray, np.ndarray, float]:
    """(R, y) from a0 (s), Sigma0 (s^2) and phi0's diagonal (s^2), and by how much Sigma0 exceeds phi0 at most."""
    from scipy.linalg import solve_triangular

    if not all(np.isfinite(array).all() for array in (mean, covariance, reference)):
        raise InputError(f"{where}: the moments hold NaN or infinite values")
    if min(reference.min(), np.diagonal(covariance).min()) <= 0:
        raise InputError(f"{where}: the variances must be positive")
    if np.diagonal(covariance).min() > 1e-3:
        raise InputError(f"{where}: every variance is above {np.diagonal(covariance).min():.2g}; give them in s^2")
    scale, widths = np.sqrt(reference), np.sqrt(np.diagonal(covariance))
    if np.abs((covariance - covariance.T) / np.outer(widths, widths)).max() > ROUND_OFF:
        raise InputError(f"{where}: the covariance is not symmetric")
    try:
        lower = np.linalg.cholesky((covariance + covariance.T) / 2 / np.outer(scale, scale))
    except np.linalg.LinAlgError:
        raise InputError(f"{where}: the covariance is not positive definite") from None
    _, singular, rows = np.linalg.svd(solve_triangular(lower, np.eye(len(lower)), lower=True))
    information = singular**2 - 1  # the data's precision along each direction, in units of the reference prior's
    excess = max(singular[-1] ** -2 - 1, 0)
    if excess > MAX_EXCESS:
        raise InputError(
            f"{where}: a variance is {1 + excess:.3g} times the reference prior's; is that the right prior?"
        )
    keep = information > max(min(2 * excess, ROUND_OFF), 1e-12)
    strengths, rows = np.sqrt(information[keep]), rows[keep]
    root = strengths[:, None] * rows / scale
    projection = singular[keep] ** 2 * (rows @ (mean / scale)) / strengths
    return *triangularize(root, projection), float(excess)

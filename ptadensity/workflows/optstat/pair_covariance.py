"""The covariance between the pairs' correlations in a background.

In the units of `optstat.pairs`, a background of spectrum phi and pattern Gamma gives the pulsars' u the covariances

    S_aa = G_a,    S_ab = Gamma_ab G_a phi G_b,

since G already counts its power in each pulsar. They are Gaussian, so Isserlis's theorem gives

    cov(u_a' u_b, u_c' u_d) = tr(S_ac S_bd') + tr(S_ad S_bc').
"""

import numpy as np
from jaxtyping import Float

from ptadensity._base.errors import InputError
from ptadensity.parts.correlations import Gamma
from ptadensity.workflows.optstat.pairs import Moments, Pairs, Patterns

MAX_PULSARS = 120  # whose pairs have a covariance of 0.4 GB

PairMatrix = Float[np.ndarray, "pairs pairs"]


def relative_covariance(moments: Moments, spectrum: Float[np.ndarray, " columns"], pattern: Gamma) -> PairMatrix:
    """Of each pair's rho / sigma, so that it is the identity without a background. `spectrum` is phi / template."""
    precisions, pulsars = moments.precisions, len(moments.scores)
    blocks = (precisions * spectrum)[:, None] @ precisions * pattern[:, :, None, None]
    blocks[np.diag_indices(pulsars)] = precisions
    flat = blocks.reshape(pulsars, pulsars, -1)
    first, second = np.triu_indices(pulsars, 1)
    covariance = np.empty((len(first),) * 2)
    for a in range(pulsars - 1):
        traces = (flat[a + 1 :].reshape(-1, flat.shape[2]) @ flat[a].T).reshape(-1, pulsars, pulsars)  # [b, d, c]
        covariance[first == a] = traces[:, second, first] + traces[:, first, second]
    weights = moments.pairs()[1]
    errors = _inverse_roots(weights)
    covariance *= errors
    covariance *= errors[:, None]
    silent = np.flatnonzero(weights == 0)
    covariance[silent, silent] = 1
    return covariance


def fit_with_covariance(
    patterns: Patterns, products: Pairs, weights: Pairs, relative: PairMatrix
) -> Float[np.ndarray, "2 patterns"]:
    """The generalized least-squares amplitude of each pattern, and its standard deviation in that background."""
    from scipy.linalg import cho_factor, cho_solve

    design = patterns * np.sqrt(weights)
    try:
        solved = cho_solve(cho_factor(relative), design.T).T
    except np.linalg.LinAlgError:
        raise InputError(
            "the covariance between pairs is singular to working precision, as the common process is so loud; "
            "use float64, or leave that covariance out"
        ) from None
    covariance = np.linalg.inv(solved @ design.T)
    return np.array([covariance @ solved @ (products * _inverse_roots(weights)), np.sqrt(np.diag(covariance))])


def _inverse_roots(weights: Pairs) -> Pairs:
    """Each pair's sigma, but zero for one that tells nothing."""
    return np.where(weights > 0, weights, np.inf) ** -0.5

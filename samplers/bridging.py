"""The ratio of two densities' integrals from draws of both, by bridge sampling (Bennett 1976)."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from samplers.convergence.diagnostics import MIN_DRAWS, correlation_time


class Bridge(NamedTuple):
    """What `bridge` returns.

    Attributes:
        log_ratio: ln(Z_first / Z_second), where Z is a density's integral.
        error: Its standard error.
        overlap: How much the two densities overlap, from 0 for not at all to 1 for alike.
    """

    log_ratio: float
    error: float
    overlap: float


def bridge(at_first: ArrayLike, at_second: ArrayLike) -> Bridge:
    """The ratio of two unnormalized densities' integrals, from draws of both.

    With l = ln(p_first / p_second) and the logistic function f, it finds the shift c at which

        sum over draws of the first of f(c - l) = sum over draws of the second of f(l - c).

    Then ln(Z_first / Z_second) = c + ln(N_first / N_second), where N counts the draws.

    Args:
        at_first: l at draws of the first density: (draws,) or (chains, draws). Keep them in the order drawn, so that
            the error allows for their autocorrelation.
        at_second: l at draws of the second, likewise.

    Returns:
        The logarithm of the ratio, with its error. That is very large, or infinite, where the densities do not overlap.

    Example:
        exp(-x^2 / 2) and exp(-x^2 / 8), whose integrals are as 1 to 2.

        >>> import numpy as np, samplers
        >>> random = np.random.default_rng(0)
        >>> narrow, wide = random.normal(0, 1, 5000), random.normal(0, 2, 5000)
        >>> found = samplers.bridge(-3 / 8 * narrow**2, -3 / 8 * wide**2)
        >>> print(f"{np.exp(found.log_ratio):.1f}, to {found.error:.0%}")
        0.5, to 1%
    """
    from scipy.special import expit

    first = np.atleast_2d(np.asarray(at_first, float))
    second = np.atleast_2d(np.asarray(at_second, float))
    if any(each.ndim > 2 or each.shape[1] < MIN_DRAWS for each in (first, second)):
        raise ValueError(f"each set of log-ratios must be (draws,) or (chains, draws), with {MIN_DRAWS} draws or more")
    if not ((first > -np.inf).all() and (second < np.inf).all()):
        raise ValueError("a log-ratio is NaN, or says that a density is zero at one of its own draws")
    if not (np.isfinite(first).any() and np.isfinite(second).any()):
        return Bridge(math.nan, math.inf, 0.0)
    shift = _balancing_shift(first.ravel(), second.ravel())
    log_ratio = shift + math.log(first.size / second.size)

    both = np.concatenate([first.ravel(), second.ravel()])
    shared = float(np.sum(expit(both - shift) * expit(shift - both)))  # about how many draws could be of either
    if shared < 1e-12:
        return Bridge(log_ratio, math.inf, 0.0)
    inverse_counts = 1 / first.size + 1 / second.size
    variance = _variance_of_log_mean(expit(shift - first)) + _variance_of_log_mean(expit(second - shift))
    # The terms' scatter cannot exceed one term's worth, so without overlap only Bennett's own variance shows the truth.
    if shared < 10:
        variance = max(variance, 1 / shared - inverse_counts)
    return Bridge(log_ratio, math.sqrt(variance), min(shared * inverse_counts, 1.0))


def _balancing_shift(first: Float[np.ndarray, " first"], second: Float[np.ndarray, " second"]) -> float:
    """The shift c at which the two sums in `bridge` are equal."""
    from scipy.optimize import brentq
    from scipy.special import log_expit

    def imbalance(shift: float) -> float:
        return np.logaddexp.reduce(log_expit(shift - first)) - np.logaddexp.reduce(log_expit(second - shift))

    both = np.concatenate([first, second])
    finite = both[np.isfinite(both)]
    margin = 1 + 2 * math.log(both.size)
    return brentq(imbalance, finite.min() - margin, finite.max() + margin, maxiter=500)


def _variance_of_log_mean(terms: Float[np.ndarray, "chains draws"]) -> float:
    return correlation_time(terms) * terms.var() / terms.mean() ** 2 / terms.size

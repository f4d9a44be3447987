"""The parts of the optimal statistic that need a matrix of the whole array, and so are found at a few draws only."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ptadensity._base.errors import InputWarning
from ptadensity.core.layout.placement import Placement
from ptadensity.parts.correlations import PATTERNS, Positions
from ptadensity.workflows.optstat.chi_squared import NullDistribution
from ptadensity.workflows.optstat.pair_covariance import fit_with_covariance, relative_covariance
from ptadensity.workflows.optstat.pairs import Moments, Pairs, Patterns, estimators
from ptadensity.workflows.optstat.result import PairCovariance
from ptadensity.workflows.optstat.template import own_spectrum, unit_spectrum

MAX_MODES = 6000  # pulsars times columns: a matrix of 0.3 GB
NODES = 33  # values of the S/N between which the draws' ln p is interpolated


class DenseDraw(NamedTuple):
    moments: Moments
    eta: Mapping[str, np.ndarray]
    gamma: float


def evenly_spaced(count: int, total: int) -> set[int]:
    """The middles of `count` equal parts of range(total), or all of it."""
    count = min(count, total)
    return {(2 * i + 1) * total // (2 * count) for i in range(count)}


def fits_in_memory(process: Placement) -> bool:
    """Whether the generalized chi-squared distribution can be found. It warns if not."""
    modes = process.indices.size
    if modes > MAX_MODES:
        message = f"no generalized chi-squared p-value: it needs a matrix of {modes} rows, and the limit is {MAX_MODES}"
        warnings.warn(message, InputWarning, stacklevel=1)
    return modes <= MAX_MODES


def gx2_fields(
    draws: Sequence[DenseDraw], patterns: Patterns, k: int, snr: Float[np.ndarray, " draws"]
) -> dict[str, Any]:
    """The null distribution of pattern k's S/N and its two p-values, as fields of an `OptimalStatistic`."""
    coefficients = [estimators(patterns, draw.moments.pairs()[1])[0][k] for draw in draws]
    each = [draw.moments.null_eigenvalues(own) for draw, own in zip(draws, coefficients, strict=True)]
    null = NullDistribution(tuple(each))
    if len(draws) == len(snr):
        p_values = np.array([NullDistribution((own,)).survival(ratio) for own, ratio in zip(each, snr, strict=True)])
    else:
        nodes = np.unique(np.quantile(snr, np.linspace(0, 1, NODES) ** 2))  # the lowest ratios count the most
        p_values = np.exp(np.interp(snr, nodes, null.log_survival(nodes)))
    at_mean = float(null.survival(snr.mean()))
    return {"null": null, "p_value_gx2": at_mean, "p_value_gx2_averaged": float(p_values.mean())}


def pair_covariances(
    draws: Sequence[DenseDraw],
    process: Placement,
    orfs: Sequence[str],
    patterns: Patterns,
    positions: Positions,
    errors: Pairs,
) -> list[PairCovariance]:
    """For each pattern. They share the matrix, whose background is Hellings-Downs if that is one, or else the first."""
    orf = "hd" if "hd" in orfs else orfs[0]
    matrix, fits = np.zeros((len(errors),) * 2), []
    for moments, eta, gamma in draws:
        variances, sizes = own_spectrum(process, eta)
        spectrum = variances / unit_spectrum(process, gamma)
        relative = relative_covariance(moments, np.repeat(spectrum, 2), PATTERNS[orf](positions) * sizes * sizes.T)
        fits.append(fit_with_covariance(patterns, *moments.pairs(), relative))
        matrix += relative
    finite = np.where(np.isfinite(errors), errors, 0)
    matrix *= finite / len(draws)
    matrix *= finite[:, None]
    return [
        PairCovariance(orf=orf, matrix=matrix, amplitude_squared=a, sigma=s) for a, s in np.transpose(fits, (2, 1, 0))
    ]

"""The optimal statistic (Chamberlin et al. 2015, arXiv:1410.8256), at one point or over posterior draws."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from ptadensity.checks import finite_number, refuse_unknown, whole_number
from ptadensity.detection.pairs import Moments, fit_pattern
from ptadensity.errors import InputError
from ptadensity.layout.placement import Placement
from ptadensity.model.model import Model
from ptadensity.parameters.naming import fixed_named
from ptadensity.parts.correlations import PATTERNS
from ptadensity.units import NANOSECOND, YEAR

TESTED = tuple(name for name in PATTERNS if name != "curn")
BINARIES_GAMMA = 13 / 3


@dataclass(frozen=True, kw_only=True, eq=False)
class OptimalStatistic:
    """What `optimal_statistic` returns.

    Attributes:
        amplitude_squared: (draws,) the estimate of A^2, at a frequency of 1/yr.
        sigma: (draws,) its standard deviation where there are no correlations.
        snr: (draws,) their ratio.
        gamma: (draws,) the template's spectral index.
        shifted_snr: (phase_shifts,) the ratio under random phase shifts, which take the draws in turn.
        p_value: The share of those that reach their draw's own ratio, as (count + 1) / (shifts + 1).
        orf: The name of the pattern.
        angles: (pairs,) degrees, in the order of `np.triu_indices(pulsars, 1)`.
        correlations: (pairs,) each pair's estimate of A^2 Gamma, as a weighted mean over the draws.
        errors: (pairs,) its standard deviation; infinite for a pair that tells nothing.
    """

    amplitude_squared: Float[np.ndarray, " draws"]
    sigma: Float[np.ndarray, " draws"]
    snr: Float[np.ndarray, " draws"]
    gamma: Float[np.ndarray, " draws"]
    shifted_snr: Float[np.ndarray, " phase_shifts"]
    p_value: float
    orf: str
    angles: Float[np.ndarray, " pairs"]
    correlations: Float[np.ndarray, " pairs"]
    errors: Float[np.ndarray, " pairs"]


def optimal_statistic(
    model: Model,
    values: Mapping[str, ArrayLike],
    *,
    gamma: float | None = None,
    orf: str = "hd",
    phase_shifts: int = 10_000,
    seed: int = 0,
) -> OptimalStatistic:
    """How strongly the pulsars are correlated, on the frequencies of the common process `gw`, or else of the first.

    With rho_IJ each pair's estimate of A^2 Gamma_IJ, and sigma_IJ its error where there are no correlations,

        amplitude_squared = sum(Gamma rho / sigma^2) / sum(Gamma^2 / sigma^2),    sigma = sum(Gamma^2 / sigma^2)^(-1/2).

    Args:
        model: It gives each pulsar's noise, which includes the common processes without their correlations. Its
            signals are subtracted.
        values: Every sampled parameter by flat name: numbers, or arrays of draws.
        gamma: The index of the power-law template. By default it is the process's own, or 13/3 if that has none.
        orf: The pattern to look for: "hd", "monopole" or "dipole".
        phase_shifts: How many to make for the p-value, which cannot fall below 1 / (phase_shifts + 1).
        seed: Fixes those.

    >>> import ptadensity as pta
    >>> background = [pta.common_process(frequencies=3)]
    >>> array = pta.simulate(0, background, values={"gw_log10_A": -14, "gw_gamma": 13 / 3}, pulsars=4, years=5)
    >>> statistic = pta.optimal_statistic(pta.build_model(array.pulsars, background), array.truth, phase_shifts=9)
    >>> statistic.snr.shape, statistic.correlations.shape
    ((1,), (6,))
    """
    refuse_unknown([orf], TESTED, "pattern of correlations")
    process = tested_process(model)
    points = _points(values)
    upper = np.triu_indices(len(model.pulsars), 1)
    pattern = PATTERNS[orf](model.positions)[upper]
    count = whole_number(phase_shifts, "phase_shifts", 0, 10**8)
    random = np.random.default_rng(seed)
    own = f"{process.name}_gamma"
    fixed = fixed_named(model.placements)
    rows, totals, shifted = [], np.zeros((2, len(pattern))), np.zeros(count)
    for i, point in enumerate(points):
        eta, theta = model.from_named(point)
        index = finite_number(point.get(own, fixed.get(own, BINARIES_GAMMA)) if gamma is None else gamma, "gamma")
        moments = _moments(model, process, eta, theta, index)
        pairs = moments.pairs()
        totals += pairs
        if not pattern**2 @ pairs[1] > 0:
            raise InputError(f"no pair of pulsars says anything of {orf} correlations at these values")
        rows.append((*fit_pattern(pattern, *pairs), index))
        for j in range(i, count, len(points)):
            shifted[j] = np.divide(*fit_pattern(pattern, *moments.shifted(random).pairs()))
    amplitudes, sigmas, indices = np.transpose(rows)
    informed = totals[1] > 0
    weights = np.where(informed, totals[1], 1)
    return OptimalStatistic(
        amplitude_squared=amplitudes,
        sigma=sigmas,
        snr=amplitudes / sigmas,
        gamma=indices,
        shifted_snr=shifted,
        p_value=(1 + int(np.sum(shifted >= np.resize(amplitudes / sigmas, count)))) / (1 + count),
        orf=orf,
        angles=np.degrees(np.arccos(np.clip((model.positions @ model.positions.T)[upper], -1, 1))),
        correlations=totals[0] / weights,
        errors=np.where(informed, (weights / len(points)) ** -0.5, np.inf),
    )


def tested_process(model: Model) -> Placement:
    common = [p for p in model.placements if p.process.common]
    if not common or len(model.pulsars) < 2:
        raise InputError("the optimal statistic needs a common process, and two pulsars or more")
    tested = next((p for p in common if p.name == "gw"), common[0])
    if tested.process.basis is not None:
        raise InputError(f"the optimal statistic needs a Fourier basis, and {tested.name} has a basis of its own")
    return tested


def _points(values: Mapping[str, ArrayLike]) -> list[dict[str, float]]:
    columns = {name: np.ravel(value).tolist() for name, value in values.items()}
    count = max(map(len, columns.values()), default=1)
    for name, column in columns.items():
        if not column or len(column) not in (1, count):
            raise InputError(f"{name} has {len(column)} values, but needs one, or one for each of {count} draws")
    return [{name: column[i % len(column)] for name, column in columns.items()} for i in range(count)]


def _moments(model: Model, process: Placement, eta: dict, theta: dict, gamma: float) -> Moments:
    scores, precisions = (np.asarray(x, float) for x in jax.device_get(model.uncorrelated_moments(eta, theta)))
    if not (np.isfinite(scores).all() and np.isfinite(precisions).all()):
        raise InputError("the noise overflows (are its amplitudes log10s?), or a binary merges or leaves the basis")
    widths = process.bin_widths[0]
    template = (process.frequencies[0] * YEAR) ** -gamma * YEAR**3 / (12 * np.pi**2) * widths
    scales, columns = np.repeat(np.sqrt(template) / NANOSECOND, 2), process.columns
    return Moments(scores[:, columns] * scales, precisions[:, columns, columns] * np.outer(scales, scales))

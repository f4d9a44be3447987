"""The optimal statistic (Chamberlin et al. 2015, arXiv:1410.8256), at one point or over posterior draws."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from ptadensity._base.checks import whole_number
from ptadensity._base.errors import InputError
from ptadensity.core.layout.placement import Placement
from ptadensity.model.model import Model
from ptadensity.workflows.optstat.dense_draws import (
    DenseDraw,
    evenly_spaced,
    fits_in_memory,
    gx2_fields,
    pair_covariances,
)
from ptadensity.workflows.optstat.pair_covariance import MAX_PULSARS
from ptadensity.workflows.optstat.pairs import Moments, Patterns, are_distinct, fit_patterns
from ptadensity.workflows.optstat.result import FrequencyStatistic, OptimalStatistic
from ptadensity.workflows.optstat.scrambles import scramblers
from ptadensity.workflows.optstat.template import (
    BINARIES_GAMMA,
    check_measurable,
    checked_names,
    pattern_of,
    points_of,
    scaled_moments,
    template_index,
    tested_process,
    unit_spectrum,
)

DENSE_DRAWS = 8


def optimal_statistic(
    model: Model,
    values: Mapping[str, ArrayLike],
    *,
    gamma: float | None = None,
    orf: str = "hd",
    phase_shifts: int = 10_000,
    seed: int = 0,
    sky_scrambles: int = 0,
    by_frequency: bool = False,
    pair_covariance: bool = False,
    dense_draws: int = DENSE_DRAWS,
) -> OptimalStatistic:
    """How strongly the pulsars are correlated, on the frequencies of the common process `gw`, or else of the first.

    With rho_IJ each pair's estimate of A^2 Gamma_IJ, and sigma_IJ its error where there are no correlations,

        amplitude_squared = sum(Gamma rho / sigma^2) / sum(Gamma^2 / sigma^2),    sigma = sum(Gamma^2 / sigma^2)^(-1/2).

    Args:
        model: It gives each pulsar's noise, which includes the common processes without their correlations. Its
            signals are subtracted.
        values: Every sampled parameter by flat name: numbers, or arrays of draws.
        gamma: The index of the power-law template. By default it is the process's own, or 13/3 if that has none.
        orf: The pattern to look for, such as "hd", "monopole" or "dipole".
        phase_shifts: How many to make for `p_value`, which cannot fall below 1 / (phase_shifts + 1).
        seed: Fixes those, and the scrambles.
        sky_scrambles: How many random skies to try for `p_value_sky`.
        by_frequency: Whether to estimate the correlated power at each frequency too.
        pair_covariance: Whether to find the covariance between the pairs, if the process has the pattern `orf`.
        dense_draws: At how many evenly spaced draws to find that covariance and the generalized chi-squared
            distribution, which each take about a second in 67 pulsars. With 0 there is no `p_value_gx2`.

    >>> import ptadensity as pta
    >>> background = [pta.common_process(frequencies=3)]
    >>> array = pta.simulate(0, background, values={"gw_log10_A": -14, "gw_gamma": 13 / 3}, pulsars=4, years=5)
    >>> statistic = pta.optimal_statistic(pta.build_model(array.pulsars, background), array.truth, phase_shifts=9)
    >>> statistic.snr.shape, statistic.correlations.shape, 0 < statistic.p_value_gx2 < 1
    ((1,), (6,), True)
    """
    return joint_optimal_statistic(
        model,
        values,
        [orf],
        gamma=gamma,
        phase_shifts=phase_shifts,
        seed=seed,
        sky_scrambles=sky_scrambles,
        by_frequency=by_frequency,
        pair_covariance=pair_covariance,
        dense_draws=dense_draws,
    )[orf]


def joint_optimal_statistic(
    model: Model,
    values: Mapping[str, ArrayLike],
    orfs: Sequence[str] = ("hd", "monopole", "dipole"),
    *,
    gamma: float | None = BINARIES_GAMMA,
    phase_shifts: int = 10_000,
    seed: int = 0,
    sky_scrambles: int = 0,
    by_frequency: bool = False,
    pair_covariance: bool = False,
    dense_draws: int = DENSE_DRAWS,
) -> dict[str, OptimalStatistic]:
    """The optimal statistic of several patterns that are fitted together, so that none takes another's correlations.

    With the patterns as the columns of X, and W = diag(1 / sigma_IJ^2) over the pairs,

        amplitude_squared = (X' W X)^-1 X' W rho,    sigma^2 = diag (X' W X)^-1.

    Each p-value is that of the pattern's S/N in this fit, where there are no correlations of any kind.

    Args:
        orfs: The patterns' names, which are the keys of the result. The pair covariance is that of "hd" if it is
            among them, and else of the first.
        gamma: The template's index. The default, 13/3, reproduces NANOGrav's fits, and differs from that of
            `optimal_statistic`: None gives the process's own. The other arguments are the same as there.

    >>> import ptadensity as pta
    >>> clock = [pta.common_process(orf="monopole", frequencies=3)]
    >>> array = pta.simulate(0, clock, values={"gw_log10_A": -13, "gw_gamma": 13 / 3}, pulsars=6, years=5)
    >>> fits = pta.joint_optimal_statistic(pta.build_model(array.pulsars, clock), array.truth, phase_shifts=0)
    >>> max(fits, key=lambda orf: fits[orf].snr[0])
    'monopole'
    """
    orfs, process, points = checked_names(orfs), tested_process(model), points_of(values)
    positions, random = model.positions, np.random.default_rng(seed)
    patterns = np.array([pattern_of(orf, positions) for orf in orfs])
    shifted = np.zeros((len(orfs), whole_number(phase_shifts, "phase_shifts", 0, 10**8)))
    scrambles = whole_number(sky_scrambles, "sky_scrambles", 0, 10**8)
    chosen = evenly_spaced(whole_number(dense_draws, "dense_draws", 0, 10**8), len(points))
    if pair_covariance and not (chosen and len(positions) <= MAX_PULSARS):
        raise InputError(f"the covariance between pairs needs a dense draw or more, and at most {MAX_PULSARS} pulsars")
    skies = scramblers(random, orfs, positions) if scrambles else {}
    scrambled = {k: np.zeros(scrambles) for k in skies}

    fits, narrow_fits, indices, dense = [], [], [], []
    totals = np.zeros((2, patterns.shape[1]))
    for i, point in enumerate(points):
        eta, theta = model.from_named(point)
        indices.append(template_index(process, point, gamma))
        moments = scaled_moments(process, model.uncorrelated_moments(eta, theta), indices[-1])
        pairs = moments.pairs()
        check_measurable(orfs, patterns, pairs[1])
        totals += pairs
        fits.append(fit_patterns(patterns, *pairs))
        for j in range(i, shifted.shape[1], len(points)):
            shifted[:, j] = np.divide(*fit_patterns(patterns, *moments.shifted(random).pairs()))
        for k, sky in skies.items():
            moved = patterns.copy()  # the other patterns stay where they are
            for j in range(i, scrambles, len(points)):
                moved[k] = next(sky)
                scrambled[k][j] = np.divide(*fit_patterns(moved, *pairs))[k]
        if by_frequency:
            narrow_fits.append(_fits_by_frequency(moments, patterns))
        if i in chosen:
            dense.append(DenseDraw(moments, eta, indices[-1]))

    informed = totals[1] > 0
    weights = np.where(informed, totals[1], 1)
    errors = np.where(informed, (weights / len(points)) ** -0.5, np.inf)
    cosines = (positions @ positions.T)[np.triu_indices(len(positions), 1)]
    covariances = pair_covariances(dense, process, orfs, patterns, positions, errors) if pair_covariance else None
    with_gx2 = bool(dense) and fits_in_memory(process)
    found = {}
    for k, (amplitudes, sigmas) in enumerate(np.transpose(fits, (2, 1, 0))):
        snr = amplitudes / sigmas
        statistic = OptimalStatistic(
            amplitude_squared=amplitudes,
            sigma=sigmas,
            snr=snr,
            gamma=np.array(indices),
            shifted_snr=shifted[k],
            p_value=_share_reaching(shifted[k], snr),
            orf=orfs[k],
            angles=np.degrees(np.arccos(np.clip(cosines, -1, 1))),
            correlations=totals[0] / weights,
            errors=errors,
            by_frequency=_by_frequency(process, indices, np.array(narrow_fits)[..., k]) if by_frequency else None,
            pair_covariance=covariances[k] if covariances else None,
            **gx2_fields(dense, patterns, k, snr) if with_gx2 else {},
        )
        if k in scrambled:
            statistic = replace(statistic, scrambled_snr=scrambled[k], p_value_sky=_share_reaching(scrambled[k], snr))
        found[orfs[k]] = statistic
    return found


def _share_reaching(trials: Float[np.ndarray, " trials"], snr: Float[np.ndarray, " draws"]) -> float:
    """The trials took the draws in turn, and each is held against its own."""
    return (1 + int(np.sum(trials >= np.resize(snr, len(trials))))) / (1 + len(trials))


def _fits_by_frequency(moments: Moments, patterns: Patterns) -> Float[np.ndarray, "frequencies 2 patterns"]:
    fits = []
    for number, (products, weights) in enumerate(zip(*moments.pairs_by_frequency(), strict=True), start=1):
        if not are_distinct(patterns, weights):
            raise InputError(f"the pairs cannot measure the correlations at frequency {number} alone; use fewer")
        fits.append(fit_patterns(patterns, products, weights))
    return np.array(fits)


def _by_frequency(
    process: Placement, indices: Sequence[float], fits: Float[np.ndarray, "draws frequencies 2"]
) -> FrequencyStatistic:
    """The fits are of A^2, which the template turns into power."""
    template = np.array([unit_spectrum(process, index) for index in indices])
    power, sigma = np.moveaxis(fits, -1, 0) * template
    return FrequencyStatistic(frequencies=process.frequencies[0], power=power, sigma=sigma, template=template)

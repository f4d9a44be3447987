"""What the optimal statistic gives."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float

from ptadensity.workflows.optstat.chi_squared import NullDistribution


@dataclass(frozen=True, kw_only=True, eq=False)
class FrequencyStatistic:
    """The optimal statistic of each frequency alone.

    Attributes:
        frequencies: Hz.
        power: The correlated variance of each frequency's sine, and of its cosine, s^2: a free spectrum's rho^2.
        sigma: Its standard deviation where there are no correlations.
        template: The same variance in the power law with A = 1.
    """

    frequencies: Float[np.ndarray, " frequencies"]
    power: Float[np.ndarray, "draws frequencies"]
    sigma: Float[np.ndarray, "draws frequencies"]
    template: Float[np.ndarray, "draws frequencies"]

    @property
    def snr(self) -> Float[np.ndarray, "draws frequencies"]:
        return self.power / self.sigma


@dataclass(frozen=True, kw_only=True, eq=False)
class PairCovariance:
    """What holds if the common process is correlated, at the dense draws.

    Attributes:
        orf: The pattern that the process is taken to have.
        matrix: The covariance of the statistic's `correlations`, with zeros for a pair that tells nothing.
        amplitude_squared: The estimate of A^2 by generalized least squares, with each draw's own covariance.
        sigma: Its standard deviation, which includes the background's own variance.
    """

    orf: str
    matrix: Float[np.ndarray, "pairs pairs"]
    amplitude_squared: Float[np.ndarray, " dense_draws"]
    sigma: Float[np.ndarray, " dense_draws"]


@dataclass(frozen=True, kw_only=True, eq=False)
class OptimalStatistic:
    """What `optimal_statistic` returns. What was not asked for is None, or empty.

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
        errors: (pairs,) its standard deviation without correlations; infinite for a pair that tells nothing.
        null: The ratio's generalized chi-squared distribution, as a mean over the dense draws. `null.survival(snr)`
            is the p-value of any ratio, and `null.threshold(p)` the ratio of any p-value.
        p_value_gx2: The p-value of the mean of `snr`, in that distribution.
        p_value_gx2_averaged: The mean of each draw's p-value in it, which is what `p_value` estimates by shifts.
        scrambled_snr: (sky_scrambles,) the ratio with the pulsars at random places, which take the draws in turn.
        p_value_sky: As `p_value`, of those.
        by_frequency: `frequencies` (Hz), and (draws, frequencies) arrays: the correlated `power` (s^2), its `sigma`
            and their ratio `snr`.
        pair_covariance: The (pairs, pairs) covariance `matrix` of `correlations` if the common process has the
            pattern `orf`, and at each dense draw the `amplitude_squared` and `sigma` of a fit with it.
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
    null: NullDistribution | None = None
    p_value_gx2: float | None = None
    p_value_gx2_averaged: float | None = None
    scrambled_snr: Float[np.ndarray, " sky_scrambles"] = field(default_factory=lambda: np.zeros(0))
    p_value_sky: float | None = None
    by_frequency: FrequencyStatistic | None = None
    pair_covariance: PairCovariance | None = None

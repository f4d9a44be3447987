"""Rank-normalized split R-hat and effective sample sizes (Vehtari et al. 2021, arXiv:1903.08008).

Many short chains get the nested R-hat (Margossian et al. 2024, arXiv:2110.13017). It compares superchains, whose
members share a start. Their means are precise however short each chain is, and agree once the starts are forgotten.

BlackJAX has the first two as well, but compiles them anew for each number of draws, and a run asks at every check.
arviz-stats gives the same values as these, but is slower to import and to run.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

MIN_DRAWS = 8
AT_ONCE = 64  # quantities, which bounds the memory

Series = Shaped[np.ndarray, "quantities chains draws"]
Values = Float[np.ndarray, " quantities"]


class ChainDiagnostics(NamedTuple):
    rhat: Float[np.ndarray, "*shape"]
    ess_bulk: Float[np.ndarray, "*shape"]
    ess_tail: Float[np.ndarray, "*shape"]


def diagnose(draws: Shaped[np.ndarray, "chains draws *shape"], superchains: int | None = None) -> ChainDiagnostics:
    """The diagnostics of each element of a draw. NaN where they are not defined.

    With a number of `superchains`, R-hat is nested, and chain i belongs to number i % superchains.
    """
    draws = np.asarray(draws, float)
    chains, length, *shape = draws.shape
    if length < MIN_DRAWS or draws.size == 0:
        return ChainDiagnostics(*np.full((3, *shape), np.nan))
    series = np.moveaxis(draws.reshape(chains, length, -1), -1, 0)
    results = [_diagnose(series[i : i + AT_ONCE], superchains) for i in range(0, len(series), AT_ONCE)]
    return ChainDiagnostics(*np.concatenate(results, axis=1).reshape(3, *shape))


def correlation_time(draws: Float[np.ndarray, "chains draws"]) -> float:
    """How many of the values are worth one independent one, for their mean. At least 1."""
    split = _split_chains(draws[None])
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.fmax(split.size / _ess(split)[0], 1))


def _split_chains(series: Series) -> Series:
    """Each chain's halves as two chains, so that a drift shows as disagreement."""
    half = series.shape[2] // 2
    return np.concatenate([series[..., :half], series[..., -half:]], axis=1)


def _diagnose(series: Series, superchains: int | None) -> Float[np.ndarray, "3 quantities"]:
    """R-hat, the bulk ESS and the tail ESS of each quantity."""
    split = _split_chains(series)
    with np.errstate(divide="ignore", invalid="ignore"):
        low, median, high = np.quantile(series, [0.05, 0.5, 0.95], axis=(1, 2), keepdims=True)
        scores = _normal_scores(split)
        folded_scores = _normal_scores(np.abs(split - median))  # these show chains of unlike widths
        rhat = np.maximum(*(_rhat(each, superchains) for each in (scores, folded_scores)))
        ess_tail = np.minimum(_ess(split <= low), _ess(split <= high))
        result = np.array([rhat, _ess(scores), ess_tail])
    return np.where(np.isfinite(series).all(axis=(1, 2)), result, np.nan)


def _normal_scores(split: Series) -> Series:
    """Each value's rank among all chains, as a quantile of a standard normal."""
    from scipy.special import ndtri

    ranks = np.array([_ranks(values.ravel()) for values in split])
    return ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4)).reshape(split.shape)


def _ranks(values: Float[np.ndarray, " draws"]) -> Float[np.ndarray, " draws"]:
    """The values' ranks from 1, with ties at their mean. `scipy.stats` has this too, but is slow to import."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[places]


def _variances(split: Series) -> tuple[Values, Values]:
    """The variance within chains, and the pooled estimate."""
    within = split.var(axis=2, ddof=1).mean(axis=1)
    between = split.mean(axis=2).var(axis=1, ddof=1)
    return within, within * (1 - 1 / split.shape[2]) + between


def _rhat(split: Series, superchains: int | None) -> Values:
    """The split R-hat of each quantity, which is nested if there are `superchains`."""
    if superchains is None:
        within, pooled = _variances(split)
        return np.sqrt(pooled / within)
    # Each half of a superchain is one too, so that a drift which all of them share still shows.
    nests = [half[:, k::superchains] for half in np.split(split, 2, axis=1) for k in range(superchains)]
    between = np.var([nest.mean(axis=(1, 2)) for nest in nests], axis=0, ddof=1)
    within = np.mean([nest.var(axis=(1, 2), ddof=1) for nest in nests], axis=0)
    return np.sqrt(1 + between / within)


def _ess(split: Series) -> Values:
    """The effective sample size of each quantity, from its autocorrelations in all the chains."""
    from scipy import fft

    _, chains, length = split.shape
    size = fft.next_fast_len(2 * length)
    power = np.abs(fft.rfft(split - split.mean(axis=2, keepdims=True), size)) ** 2
    covariances = fft.irfft(power.mean(axis=1), size)[:, :length] / length
    within, pooled = _variances(split)
    correlations = 1 - (within[:, None] - covariances) / pooled[:, None]
    correlations[:, 0] = 1
    # Geyer's initial monotone sequence of pair sums, and then the first even lag that it leaves out.
    even = correlations[:, 0 : length - 2 : 2]
    odd = correlations[:, 1 : length - 1 : 2]
    pairs = np.minimum.accumulate(np.maximum(even + odd, 0), axis=1)
    last = np.minimum(np.count_nonzero(pairs, axis=1), even.shape[1] - 1)
    time = 2 * pairs.sum(axis=1) - 1 + np.maximum(even[np.arange(len(even)), last], 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))

"""The optimal statistic's pair correlations, its null distribution, and its S/N at each frequency."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from ptadensity.parts.correlations import PATTERNS
from ptadensity.workflows.optstat.chi_squared import NullDistribution
from ptadensity.workflows.optstat.pairs import fit_patterns
from ptadensity.workflows.optstat.result import OptimalStatistic
from ptadensity.workflows.shared.figures.style import ACCENT, COLOUR, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BINS = 15
LABELS = {"hd": "Hellings-Downs", "st": "scalar-transverse"}
DASHES = ("--", ":", "-.", (0, (6, 2, 1, 2, 1, 2)))


def bin_weights(statistic: OptimalStatistic) -> Float[np.ndarray, "bins pairs"]:
    """Each pair's share in the mean of each bin. The bins have equal numbers of pairs."""
    by_angle = np.argsort(statistic.angles)
    informative = by_angle[np.isfinite(statistic.errors[by_angle])]
    weights = np.zeros((min(BINS, len(informative)), len(by_angle)))
    for row, members in zip(weights, np.array_split(informative, len(weights)), strict=True):
        row[members] = statistic.errors[members] ** -2.0
    return weights / weights.sum(axis=1, keepdims=True)


def binned(statistic: OptimalStatistic) -> Float[np.ndarray, "3 bins"]:
    """The weighted mean angle, the mean correlation, and its error if the pairs were independent."""
    weights, errors = bin_weights(statistic), np.where(np.isfinite(statistic.errors), statistic.errors, 0)
    return np.array([weights @ statistic.angles, weights @ statistic.correlations, np.sqrt(weights**2 @ errors**2)])


def binned_covariance(statistic: OptimalStatistic) -> Float[np.ndarray, "bins bins"]:
    """Of those mean correlations, from the covariance between the pairs."""
    assert statistic.pair_covariance is not None
    weights = bin_weights(statistic)
    return weights @ statistic.pair_covariance.matrix @ weights.T


def pair_correlations(statistic: OptimalStatistic | Mapping[str, OptimalStatistic]) -> "Figure":
    """Binned correlations beside the patterns that fit them. The bars use the pairs' covariance, if it was found.

    Args:
        statistic: From `optimal_statistic`, or `joint_optimal_statistic`. Phase shifts or sky scrambles add a panel of
            the null distribution, and `by_frequency` one of the frequencies. Those two are of the first pattern.

    Example:
        >>> import ptadensity as pta
        >>> background = [pta.common_process(frequencies=2)]
        >>> array = pta.simulate(0, background, values={"gw_log10_A": -14, "gw_gamma": 4}, pulsars=4)
        >>> statistic = pta.optimal_statistic(pta.build_model(array.pulsars, background), array.truth, phase_shifts=50)
        >>> len(pta.plots.pair_correlations(statistic).axes)
        2
    """
    fits = list(statistic.values()) if isinstance(statistic, Mapping) else [statistic]
    first = fits[0]
    others = [_draw_null] if len(first.shifted_snr) or len(first.scrambled_snr) else []
    others += [_draw_frequencies] if first.by_frequency else []
    widths = [7, *[4] * len(others)]
    figure = new_figure(sum(widths), 4.2)
    left, *rest = figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
    _draw_pairs(left, fits)
    for draw, axes in zip(others, rest, strict=True):
        draw(axes, first)
    return figure


def draw_survival(axes: "Axes", null: NullDistribution | None, trials: Mapping[str, np.ndarray], reach: float) -> None:
    """The share of each set of trials above each S/N, and the distribution that they estimate, up to `reach`."""
    for (label, ratios), colour in zip(trials.items(), (COLOUR, "grey"), strict=False):
        if len(ratios):
            shares = np.arange(len(ratios), 0, -1) / len(ratios)
            axes.step(np.sort(ratios), shares, where="pre", color=colour, label=label)
    if null is not None:
        grid = np.linspace(-3, max(reach, *(ratios.max(initial=3) for ratios in trials.values())) + 0.5, 40)
        axes.plot(grid, null.survival(grid), "--", color="black", linewidth=1, label=r"generalized $\chi^2$")
    axes.set(yscale="log", xlabel="signal-to-noise ratio", ylabel="probability of a higher ratio")


def label_of(orf: str) -> str:
    return LABELS.get(orf, orf)


def _curve(orf: str, degrees: Float[np.ndarray, " angles"]) -> Float[np.ndarray, " angles"]:
    """The pattern between a pulsar and others at these angles from it, interpolated from a fine grid."""
    grid = np.radians(np.append(0, np.linspace(0, 180, 721)))
    circle = np.column_stack([np.cos(grid), np.sin(grid), np.zeros_like(grid)])
    return np.interp(degrees, np.degrees(grid[1:]), PATTERNS[orf](circle)[0, 1:])


def _draw_pairs(axes: "Axes", fits: Sequence[OptimalStatistic]) -> None:
    """The patterns are fitted to the correlations that are drawn, which over draws are a weighted mean."""
    first = fits[0]
    angles, means, errors = binned(first)
    label = "pairs, taken as independent"
    if first.pair_covariance:
        errors, label = np.sqrt(np.diag(binned_covariance(first))), "pairs, with their covariance"
    axes.errorbar(angles, means, errors, fmt="o", color=COLOUR, label=label)
    weights, grid = first.errors**-2.0, np.linspace(0, 180, 361)
    patterns = np.array([_curve(fit.orf, first.angles) for fit in fits])
    amplitudes, _ = fit_patterns(patterns, first.correlations * weights, weights)
    curves = amplitudes[:, None] * [_curve(fit.orf, grid) for fit in fits]
    for i, (fit, curve) in enumerate(zip(fits, curves, strict=True)):
        axes.plot(grid, curve, linestyle=DASHES[i % len(DASHES)], color=ACCENT, label=f"{label_of(fit.orf)}, fitted")
    if len(fits) > 1:
        axes.plot(grid, curves.sum(axis=0), color="black", linewidth=1.2, label="their sum")
    axes.axhline(0, color="black", linewidth=0.5)
    axes.set(xlim=(0, 180), xticks=range(0, 181, 30), xlabel=r"angle between pulsars, $\xi$ (degrees)")
    axes.set_ylabel(r"$A^2\,\Gamma(\xi)$")
    _legend_above(axes, 2)


def _draw_null(axes: "Axes", statistic: OptimalStatistic) -> None:
    trials = {"phase shifts": statistic.shifted_snr, "sky scrambles": statistic.scrambled_snr}
    draw_survival(axes, statistic.null, trials, statistic.snr.mean())
    axes.axvline(statistic.snr.mean(), color=ACCENT, label=f"data, {label_of(statistic.orf)}")
    if len(statistic.snr) > 1:
        low, high = np.quantile(statistic.snr, [0.16, 0.84])
        axes.axvspan(low, high, color=ACCENT, alpha=0.15, linewidth=0, label="68% of the draws")
    if statistic.p_value_gx2 is not None:
        axes.set_title(rf"generalized $\chi^2$: $p$ = {statistic.p_value_gx2:.2g}", fontsize="medium")
    axes.legend(loc="lower left", frameon=False, fontsize="small")


def _draw_frequencies(axes: "Axes", statistic: OptimalStatistic) -> None:
    """As S/N, since the power spans decades and its estimate may be negative."""
    spectrum = statistic.by_frequency
    assert spectrum is not None
    nanohertz = 1e9 * spectrum.frequencies
    expected = np.mean(statistic.amplitude_squared[:, None] * spectrum.template / spectrum.sigma, axis=0)
    label = f"{label_of(statistic.orf)}, " + r"$\pm\sigma$ without correlations"
    axes.errorbar(nanohertz, spectrum.snr.mean(axis=0), 1, fmt="o", color=COLOUR, label=label)
    axes.plot(nanohertz, expected, "--", color=ACCENT, label="power law, fitted")
    axes.axhline(0, color="black", linewidth=0.5)
    axes.set(xlabel=r"frequency, $f$ (nHz)", ylabel="signal-to-noise ratio at each frequency")
    _legend_above(axes, 1)


def _legend_above(axes: "Axes", columns: int) -> None:
    """In room that is made for it, so that it covers no point."""
    rows, (low, high) = math.ceil(len(axes.get_legend_handles_labels()[1]) / columns), axes.get_ylim()
    axes.set_ylim(low, high + 0.09 * rows * (high - low))
    axes.legend(loc="upper center", ncols=columns, frameon=False, fontsize="small")

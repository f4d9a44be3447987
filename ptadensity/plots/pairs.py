"""The optimal statistic's pair correlations, and its null distribution."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ptadensity.detection.optimal import OptimalStatistic
from ptadensity.parts.correlations import hellings_downs_curve
from ptadensity.plots.style import ACCENT, COLOUR, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BINS = 15
CURVES: dict[str, tuple[str, Callable[[np.ndarray], np.ndarray]]] = {
    "hd": ("Hellings-Downs", hellings_downs_curve),
    "monopole": ("monopole", np.ones_like),
    "dipole": ("dipole", np.asarray),
}


def binned(statistic: OptimalStatistic) -> np.ndarray:
    """(3, bins) the weighted mean angle, mean correlation and its error, in bins with equal numbers of pairs."""
    order = np.argsort(statistic.angles)
    order, rows = order[np.isfinite(statistic.errors[order])], []
    for members in np.array_split(order, min(BINS, len(order))):
        weights = statistic.errors[members] ** -2.0
        means = (np.average(x[members], weights=weights) for x in (statistic.angles, statistic.correlations))
        rows.append([*means, weights.sum() ** -0.5])
    return np.transpose(rows)


def pair_correlations(statistic: OptimalStatistic) -> "Figure":
    """Binned correlations beside the fitted pattern, and the phase shifts. The bars take pairs as independent."""
    figure = new_figure(11 if len(statistic.shifted_snr) else 7, 4.2)
    panels = figure.subplots(1, 2, width_ratios=(7, 4)) if len(statistic.shifted_snr) else [figure.subplots()]
    (angles, means, errors), grid, (label, curve) = binned(statistic), np.linspace(0, 180, 361), CURVES[statistic.orf]
    panels[0].errorbar(angles, means, errors, fmt="o", color=COLOUR, label="pairs, binned")
    fitted = statistic.amplitude_squared.mean() * curve(np.cos(np.radians(grid)))
    panels[0].plot(grid, fitted, "--", color=ACCENT, label=f"{label}, at the fitted amplitude")
    panels[0].axhline(0, color="black", linewidth=0.5)
    panels[0].set(xlim=(0, 180), xticks=range(0, 181, 30), xlabel="angle between pulsars (degrees)")
    panels[0].set_ylabel(r"$A^2\,\Gamma$")
    panels[0].legend(frameon=False)
    for axes in panels[1:]:
        axes.hist(statistic.shifted_snr, 50, density=True, log=True, color=COLOUR, alpha=0.6, label="phase shifts")
        axes.axvline(statistic.snr.mean(), color=ACCENT, label="data")
        if len(statistic.snr) > 1:
            axes.hist(statistic.snr, 30, density=True, color=ACCENT, histtype="step")
        axes.set(xlabel="signal-to-noise ratio", ylabel="density", title=f"p = {statistic.p_value:.2g}")
        axes.legend(loc="lower left")
    return figure

"""A pulsar's reconstructed processes over its residuals."""

from typing import TYPE_CHECKING

import numpy as np

from ptadensity.plots.style import BAND_QUANTILES, COLOUR, draw_bands, new_figure
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.results.reconstruction import Reconstruction, time_grid
from ptadensity.units import DAY

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MICROSECOND = 1e-6
AVERAGING = 10 * DAY


def reconstruction(drawn: Reconstruction, pulsar: Pulsar) -> "Figure":
    """The sum of the processes over the residuals, then each at 1400 MHz over what the others leave.

    Points are weighted means over ten days, after a fit of the timing model. Their bars are the raw uncertainties.
    """
    times, weights = time_grid(pulsar), np.asarray(pulsar.uncertainties) ** -2.0
    bands, medians = drawn.bands(pulsar, times, BAND_QUANTILES), drawn.bands(pulsar, pulsar.toas, [0.5])
    delays = drawn.delays(pulsar.name, pulsar.toas, pulsar.radio_frequencies)
    nominal = drawn.delays(pulsar.name, pulsar.toas)
    series = _refit(pulsar, np.vstack([pulsar.residuals, *([sum(delays.values())] if delays else [0 * weights])]))
    residuals, totals = series[0], series[1:]
    figure = new_figure(9, 0.5 + 2.1 * (1 + len(bands)))
    panels = figure.subplots(1 + len(bands), sharex=True, squeeze=False)[:, 0]

    days = _draw_points(panels[0], pulsar.toas, residuals, weights)
    low, middle, high = np.quantile([_average(pulsar.toas, x, weights)[0] for x in totals], [0.05, 0.5, 0.95], axis=0)
    spread = np.array([middle - low, high - middle]) / MICROSECOND
    panels[0].errorbar(days, middle / MICROSECOND, spread, fmt="_", color=COLOUR, label="all processes (90%)")
    panels[0].set_title(f"{pulsar.name}: residuals", loc="left", fontsize=10, parse_math=False)
    panels[0].legend(frameon=False, fontsize=8)
    for axes, name in zip(panels[1:], bands, strict=True):
        factors = np.sqrt(np.sum(delays[name] ** 2, axis=0) / np.sum(nominal[name] ** 2, axis=0))
        leftover = (residuals - totals.mean(axis=0)) / factors
        _draw_points(axes, pulsar.toas, medians[name][0] + leftover, weights * factors**2)
        draw_bands(axes, times / DAY, bands[name] / MICROSECOND)
        axes.set_title(f"{name}, less a quadratic (68 and 90%)", loc="left", fontsize=10, parse_math=False)
    panels[-1].set_xlabel("MJD")
    figure.supylabel("delay (µs)", fontsize=10)
    return figure


def _refit(pulsar: Pulsar, series: np.ndarray) -> np.ndarray:
    """The (count, n) `series`, less their weighted fits of the timing model."""
    design = pulsar.design_matrix / pulsar.uncertainties[:, None]
    design /= np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    return series - (design @ np.linalg.lstsq(design, (series / pulsar.uncertainties).T)[0]).T * pulsar.uncertainties


def _average(toas: np.ndarray, values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Means over stretches of time, and their uncertainties."""
    stretches = np.unique(toas // AVERAGING, return_inverse=True)[1]
    totals = np.bincount(stretches, weights)
    return np.bincount(stretches, weights * values) / totals, totals**-0.5


def _draw_points(axes: "Axes", toas: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Returns the points' days."""
    days, (means, errors) = (
        _average(toas, toas / DAY, weights)[0],
        np.array(_average(toas, values, weights)) / MICROSECOND,
    )
    axes.errorbar(days, means, errors, fmt=".", color="0.45", markersize=3, linewidth=0.4, zorder=0)
    reach = 1.5 * np.quantile(np.abs(means) + errors, 0.95)  # a few poor points must not set the scale
    axes.set_ylim(-reach, reach)
    return days

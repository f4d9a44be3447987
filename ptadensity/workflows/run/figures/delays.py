"""A pulsar's reconstructed processes over its residuals."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from ptadensity._base.units import DAY
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.workflows.run.results.reconstruction import Reconstruction, time_grid
from ptadensity.workflows.shared.figures.labels import plain_text, process_label
from ptadensity.workflows.shared.figures.style import (
    ACCENT,
    BAND_QUANTILES,
    draw_bands,
    labelled_artists,
    legend_below,
    new_figure,
    set_title,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MICROSECOND = 1e-6
AVERAGING = 10 * DAY

AtToas = Float[np.ndarray, " toas"]
Averages = Float[np.ndarray, " stretches"]


def reconstruction(drawn: Reconstruction, pulsar: Pulsar) -> "Figure":
    """The sum of the processes over the residuals, then each at 1400 MHz over what the others leave.

    Points are weighted means over ten days, after a fit of the timing model. Their bars are the raw uncertainties.
    A process on a basis of your own is in the sum, and has no panel.

    Args:
        drawn: From `reconstruct`.
        pulsar: One of the model's pulsars, with its TOAs and residuals.

    Example:
        >>> import jax
        >>> import ptadensity as pta
        >>> background = pta.common_process(pta.power_law(log10_A=pta.uniform(-16, -12), gamma=4), frequencies=2)
        >>> array = pta.simulate(0, [background], values={"gw_log10_A": -13.0}, pulsars=3)
        >>> model = pta.build_model(array.pulsars, [background])
        >>> run = pta.analysis.run(model, chains=2, progress=False)
        >>> drawn = pta.reconstruct(jax.random.key(0), model, run.positions)
        >>> pta.plots.reconstruction(drawn, array.pulsars[0]).axes[0].get_title("left")
        'SIM0000: residuals'
    """
    times = time_grid(pulsar)
    weights = np.asarray(pulsar.uncertainties) ** -2.0
    bands = drawn.bands(pulsar, times, BAND_QUANTILES)
    medians = drawn.bands(pulsar, pulsar.toas, [0.5])
    delays = drawn.at_toas(pulsar)
    nominal = drawn.delays(pulsar.name, pulsar.toas)
    summed = sum(delays.values(), start=np.zeros((1, len(pulsar.toas))))
    series = _refit(pulsar, np.vstack([pulsar.residuals, summed]))
    residuals = series[0]
    totals = series[1:]
    figure = new_figure(9, 0.9 + 2.1 * (1 + len(bands)))
    panels = figure.subplots(1 + len(bands), sharex=True, squeeze=False)[:, 0]

    days = _draw_points(panels[0], pulsar.toas, residuals, weights)
    low, middle, high = np.quantile([_average(pulsar.toas, x, weights)[0] for x in totals], [0.05, 0.5, 0.95], axis=0)
    spread = np.array([middle - low, high - middle]) / MICROSECOND
    panels[0].errorbar(
        days, middle / MICROSECOND, spread, fmt="_", color=ACCENT, linewidth=0.8, label="all processes, 90%"
    )
    set_title(panels[0], f"{plain_text(pulsar.name)}: residuals")
    for axes, name in zip(panels[1:], bands, strict=True):
        factors = np.sqrt(np.sum(delays[name] ** 2, axis=0) / np.sum(nominal[name] ** 2, axis=0))
        felt = factors > 0  # a process with a selection leaves the other TOAs alone
        leftover = (residuals - totals.mean(axis=0))[felt] / factors[felt]
        _draw_points(axes, pulsar.toas[felt], medians[name][0][felt] + leftover, (weights * factors**2)[felt])
        draw_bands(axes, times / DAY, bands[name] / MICROSECOND)
        set_title(axes, f"{process_label(name, [pulsar.name])}, less a quadratic")
    panels[-1].set_xlabel("MJD")
    figure.supylabel("delay (µs)", fontsize=10)
    legend_below(figure, labelled_artists(*panels))
    return figure


def _refit(pulsar: Pulsar, series: Float[np.ndarray, "series toas"]) -> Float[np.ndarray, "series toas"]:
    """The `series`, less their weighted fits of the timing model."""
    design = pulsar.design_matrix / pulsar.uncertainties[:, None]
    design /= np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    fitted = np.linalg.lstsq(design, (series / pulsar.uncertainties).T)[0]
    return series - (design @ fitted).T * pulsar.uncertainties


def _average(toas: AtToas, values: AtToas, weights: AtToas) -> tuple[Averages, Averages]:
    """Means over stretches of time, and their uncertainties."""
    stretches = np.unique(toas // AVERAGING, return_inverse=True)[1]
    totals = np.bincount(stretches, weights)
    return np.bincount(stretches, weights * values) / totals, totals**-0.5


def _draw_points(axes: "Axes", toas: AtToas, values: AtToas, weights: AtToas) -> Averages:
    """Returns the points' days."""
    days, _ = _average(toas, toas / DAY, weights)
    means, errors = np.array(_average(toas, values, weights)) / MICROSECOND
    axes.errorbar(
        days, means, errors, fmt=".", color="0.45", markersize=3, linewidth=0.4, zorder=0, label="data, 10-day means"
    )
    reach = 1.5 * np.quantile(np.abs(means) + errors, 0.95)  # a few poor points must not set the scale
    axes.set_ylim(-reach, reach)
    return days

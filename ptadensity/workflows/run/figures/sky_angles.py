"""Sampled correlations against the angle between pulsars."""

from typing import TYPE_CHECKING

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.model.model import Model
from ptadensity.parts.correlations import hellings_downs_curve
from ptadensity.parts.sampled_correlations import SampledPattern
from ptadensity.workflows.shared.figures.labels import process_label
from ptadensity.workflows.shared.figures.style import (
    ACCENT,
    BAND_QUANTILES,
    Draws,
    draw_bands,
    labelled_artists,
    legend_below,
    new_figure,
    set_title,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def sampled_patterns(model: Model) -> dict[str, SampledPattern]:
    return {
        p.name: p.process.correlation for p in model.placements if isinstance(p.process.correlation, SampledPattern)
    }


def correlations(model: Model, draws: Draws) -> "Figure":
    """Each sampled pattern's bands beside the Hellings-Downs curve.

    Args:
        model: It has a common process with `binned_orf`, `spline_orf` or `legendre_orf`.
        draws: By flat name, such as `run.draws`.

    Example:
        >>> import numpy as np
        >>> import ptadensity as pta
        >>> pulsars = pta.simulate(0, values={"gw_log10_A": -15, "red_noise_log10_A": -15}, pulsars=3).pulsars
        >>> model = pta.build_model(pulsars, [pta.common_process(frequencies=2, orf=pta.legendre_orf(0))])
        >>> figure = pta.plots.correlations(model, {"gw_orf_legendre_0": np.linspace(0, 0.3, 100)})
        >>> figure.axes[0].get_title("left")
        'GW'
    """
    patterns = sampled_patterns(model)
    if not patterns:
        raise InputError("the model has no sampled correlations to plot")
    angles = np.linspace(0, 180, 721)
    figure = new_figure(7, 4.2 * len(patterns))
    panels = figure.subplots(len(patterns), squeeze=False)[:, 0]
    for axes, (name, pattern) in zip(panels, patterns.items(), strict=True):
        curves = pattern.curves(angles)
        weights = np.array([np.ravel(draws[f"{name}_{pattern.parameter}_{k}"]) for k in range(len(curves))])
        draw_bands(axes, angles, np.quantile(weights.T @ curves, BAND_QUANTILES, axis=0))
        axes.plot(angles, hellings_downs_curve(np.cos(np.radians(angles))), "--", color=ACCENT, label="Hellings-Downs")
        axes.axhline(0, color="black", linewidth=0.5)
        axes.set(xlim=(0, 180), xticks=range(0, 181, 30), xlabel="angle between pulsars (degrees)")
        axes.set_ylabel(r"correlation, $\Gamma$")
        set_title(axes, process_label(name))
    legend_below(figure, labelled_artists(*panels))
    return figure

"""A pulsar's whitened residuals, against time and against a normal."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from ptadensity.plots.style import new_figure
from ptadensity.pulsars.noise_terms import rows_by_label
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.pulsars.wideband import dm_rows
from ptadensity.results.noise_fit import OUTLIER
from ptadensity.units import DAY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_NAMED = 12  # backends in the legend


def whitened_figure(pulsar: Pulsar, whitened: Float[np.ndarray, " rows"]) -> "Figure":
    """Each backend has a colour. Dotted lines mark the outliers' limit."""
    from scipy.special import ndtri

    of_dms = dm_rows(pulsar).toas
    days = np.append(pulsar.toas, pulsar.toas[of_dms]) / DAY
    groups = rows_by_label(np.append(pulsar.backends, np.full(len(of_dms), "DM measurements")))
    figure = new_figure(11, 4)
    in_time, in_order = figure.subplots(1, 2, sharey=True, width_ratios=[2.4, 1])
    size = 1.5 if len(whitened) > 2000 else 3.5
    lines = [in_time.plot(days[rows], whitened[rows], ".", markersize=size)[0] for rows in groups.values()]
    if len(groups) <= MOST_NAMED:
        labels = [label or "no backend" for label in groups]
        legend = figure.legend(lines, labels, loc="outside lower center", ncols=6, frameon=False, markerscale=9 / size)
        for text in legend.get_texts():
            text.set_parse_math(False)
    in_time.set(xlabel="MJD", ylabel="whitened residual")
    in_time.set_title(f"{pulsar.name}: rms {np.sqrt(np.mean(whitened**2)):.3f}", loc="left", parse_math=False)

    expected = ndtri((np.arange(len(whitened)) + 0.5) / len(whitened))
    in_order.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
    in_order.plot(expected, np.sort(whitened), ".", color="0.15", markersize=3)
    in_order.set_xlabel("quantile of a standard normal")
    for axes in (in_time, in_order):
        for limit in (-OUTLIER, OUTLIER):
            axes.axhline(limit, color="0.6", linestyle=":", linewidth=0.8)
    return figure

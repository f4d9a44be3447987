"""A pulsar's whitened residuals, against time and against a normal."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from ptadensity._base.units import DAY
from ptadensity.pulsars.noise.noise_terms import rows_by_label
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.pulsars.wideband import dm_rows
from ptadensity.workflows.noise.result import OUTLIER
from ptadensity.workflows.shared.figures.labels import plain_text
from ptadensity.workflows.shared.figures.style import (
    PALETTE,
    LegendEntry,
    legend_below,
    line_sample,
    new_figure,
    set_title,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MARKERS = "os^Dv"  # the next one serves when the colours run out


def whitened_figure(pulsar: Pulsar, whitened: Float[np.ndarray, " rows"]) -> "Figure":
    """Each backend has its own colour and marker, unless there are over 40."""
    from scipy.special import ndtri

    of_dms = dm_rows(pulsar).toas
    days = np.append(pulsar.toas, pulsar.toas[of_dms]) / DAY
    groups = rows_by_label(np.append(pulsar.backends, np.full(len(of_dms), "DM measurements")))
    figure = new_figure(11, 4.2 + 0.04 * len(groups))
    in_time, in_order = figure.subplots(1, 2, sharey=True, width_ratios=[2.4, 1])
    size = 1.2 if len(whitened) > 2000 else 3.2
    entries: list[LegendEntry] = []
    for i, (label, rows) in enumerate(groups.items()):
        colour, marker = PALETTE[i % len(PALETTE)], MARKERS[i // len(PALETTE) % len(MARKERS)]
        in_time.plot(days[rows], whitened[rows], marker, color=colour, markersize=size, mew=0, rasterized=True)
        entries.append((line_sample(colour, linestyle="", marker=marker, ms=5), plain_text(label or "no backend")))
    in_time.set(xlabel="MJD", ylabel="whitened residual")
    set_title(in_time, f"{plain_text(pulsar.name)}: rms {np.sqrt(np.mean(whitened**2)):.3f}")

    expected = ndtri((np.arange(len(whitened)) + 0.5) / len(whitened))
    normal = in_order.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
    (ordered,) = in_order.plot(expected, np.sort(whitened), ".", color="0.15", markersize=3, rasterized=True)
    in_order.set_xlabel("quantile of a standard normal")
    for axes in (in_time, in_order):
        limits = [axes.axhline(limit, color="0.4", linestyle=":", linewidth=0.8) for limit in (-OUTLIER, OUTLIER)]
    entries += [(ordered, "all, in order"), (normal, "a standard normal"), (limits[0], "limit for outliers")]
    legend_below(figure, entries)
    return figure

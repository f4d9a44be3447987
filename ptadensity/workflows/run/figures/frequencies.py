"""Figures against frequency: free spectra, and the covariance between bins."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity.model.model import Model
from ptadensity.workflows.shared.figures.labels import plain_text, process_label, split_symbol
from ptadensity.workflows.shared.figures.style import (
    COLOUR,
    LABEL,
    Draws,
    labelled_artists,
    legend_below,
    new_figure,
    set_title,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

VIOLIN_BINS = 80
DEPTH = 3.0  # decades of rho shown below the lowest upper limit


class FreeSpectrum(NamedTuple):
    names: list[str]  # flat, one for each frequency
    frequencies: Float[np.ndarray, " frequencies"]  # Hz
    in_decades: bool  # known of the built-in spectrum; a user's parameter may have any unit
    process: str  # the stem, less the parameter
    parameter: str


def free_spectra(model: Model) -> dict[str, FreeSpectrum]:
    """Each sampled parameter that has a value for every frequency, under the stem of its flat names."""
    found = {}
    for p in model.placements:
        for parameter in p.process.spectrum.per_frequency:
            for row, prefix in enumerate([""] if p.process.common else [f"{name}_" for name in p.names]):
                stem = f"{prefix}{p.process.label}_{parameter}"
                bins = np.arange(p.counts[row])
                if f"{stem}_0" in model.priors:
                    names = [f"{stem}_{k}" for k in bins]
                    found[stem] = FreeSpectrum(
                        names,
                        p.frequencies[row, bins] if p.process.cutoff is None else (bins + 1) / p.spans[row],
                        not p.process.spectrum.custom,
                        f"{prefix}{p.process.label}",
                        parameter,
                    )
    return found


def spectrum(model: Model, draws: Draws, stems: Sequence[str] | None = None) -> "Figure":
    """Violins of free spectra.

    Args:
        model: It has a spectrum with a sampled parameter for each frequency.
        draws: By flat name, such as `run.draws`.
        stems: Which to draw, such as `["gw_log10_rho"]` or `["J1713+0747_red_noise_log10_rho"]`; by default all.

    Example:
        >>> import numpy as np
        >>> import ptadensity as pta
        >>> pulsars = pta.simulate(0, values={"gw_log10_A": -15, "red_noise_log10_A": -15}, pulsars=2).pulsars
        >>> free = pta.free_spectrum(log10_rho=pta.uniform(-9, -5))
        >>> model = pta.build_model(pulsars, [pta.common_process(free, frequencies=2)])
        >>> draws = {name: np.linspace(-8, -6, 100) for name in model.priors}
        >>> pta.plots.spectrum(model, draws).axes[0].get_title("left")
        'GW'
    """
    spectra = free_spectra(model)
    stems = list(spectra) if stems is None else stems
    refuse_unknown(stems, spectra, "free spectrum")
    if not stems:
        raise InputError("the model has no free spectrum to plot")
    columns = int(np.ceil(np.sqrt(len(stems) / 3)))
    rows = -(-len(stems) // columns)
    figure = new_figure(*((7, 0.8 + 3.4 * rows) if columns == 1 else (4.5 * columns, 0.6 + 2.2 * rows)))
    for index, stem in enumerate(stems):
        names, frequencies, in_decades, process, parameter = spectra[stem]
        axes = figure.add_subplot(rows, columns, index + 1)
        values = np.array([np.ravel(draws[name]) for name in names], float)
        _violins(axes, frequencies * 1e9, values, depth=DEPTH if in_decades else np.inf)
        set_title(axes, process_label(process, model.pulsars))
        owner, symbol = split_symbol(parameter, units=in_decades) or (parameter, "")
        axes.set_ylabel(plain_text(parameter) if owner else symbol, **LABEL)
        if index + columns >= len(stems):
            axes.set_xlabel("frequency (nHz)")
    legend_below(figure, labelled_artists(figure.axes[0]))
    return figure


def covariance(matrices: Mapping[str, Float[np.ndarray, "columns columns"]]) -> "Figure":
    """Covariances of Fourier coefficients side by side, on one logarithmic scale.

    Args:
        matrices: By title, in s^2, with sines and cosines alternating, as `prior_covariance` gives them.

    Example:
        >>> import ptadensity as pta
        >>> matrix = pta.prior_covariance(pta.power_law(log10_A=-14.0, gamma=4.0), 5e8, 3)
        >>> pta.plots.covariance({"a power law": matrix}).axes[0].get_title()
        'a power law'
    """
    from matplotlib.colors import SymLogNorm

    figure = new_figure(1 + 4.2 * len(matrices), 4.4)
    top = max(np.abs(matrix).max() for matrix in matrices.values())
    least_variance = min(np.diagonal(matrix).min() for matrix in matrices.values())
    scale = SymLogNorm(least_variance / 3, 1.5, vmin=-top, vmax=top)
    panels = figure.subplots(1, len(matrices), squeeze=False)[0]
    for axes, (title, matrix) in zip(panels, matrices.items(), strict=True):
        image = axes.imshow(matrix, cmap="RdBu_r", norm=scale)
        ticks = range(0, len(matrix), len(matrix) // 22 * 2 + 1)
        labels = [f"{i // 2 + 1}{'sc'[i % 2]}" for i in ticks]
        axes.set_xticks(ticks, labels, rotation=90, fontsize=8)
        axes.set_yticks(ticks, labels, fontsize=8)
        axes.set_title(plain_text(title), fontsize=10, **LABEL)
        axes.tick_params(length=0)
        axes.set_xlabel("frequency bin: sine (s) or cosine (c)")
    figure.colorbar(image, ax=list(panels), label="covariance (s$^2$)", shrink=0.85)
    return figure


def _violins(
    axes: "Axes",
    frequencies: Float[np.ndarray, " frequencies"],
    values: Float[np.ndarray, "frequencies draws"],
    *,
    depth: float,
) -> None:
    """Smoothed histograms, which unlike kernel estimates keep a prior's sharp edge.

    The axis ends at the lowest draw, or at `depth` below the lowest upper limit.
    """
    from scipy.ndimage import gaussian_filter1d

    low = max(values.min(), np.quantile(values, 0.95, axis=1).min() - depth)
    height = values.max() - low or 1.0
    for frequency, row in zip(frequencies, values, strict=True):
        counts, edges = np.histogram(row, VIOLIN_BINS, (max(low, row.min()), row.max() + 1e-6 * height))
        widths = gaussian_filter1d(counts.astype(float), 1.5)
        widths *= 0.45 * frequencies[0] / widths.max()
        centres = (edges[1:] + edges[:-1]) / 2
        axes.fill_betweenx(
            centres, frequency - widths, frequency + widths, color=COLOUR, alpha=0.45, linewidth=0, label="posterior"
        )
    lower, median, upper = np.quantile(values, [0.16, 0.5, 0.84], axis=1)
    errors = [median - lower, upper - median]
    axes.errorbar(frequencies, median, errors, fmt=".", color="black", linewidth=0.7, ms=3, label="median and 68%")
    axes.set_ylim(low, low + 1.01 * height)

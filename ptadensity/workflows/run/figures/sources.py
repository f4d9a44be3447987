"""Where a deterministic source is, and how loud it may be."""

from typing import TYPE_CHECKING

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.core.deterministic.placement import Source
from ptadensity.model.model import Model
from ptadensity.parts.waveforms.binary import binary_delay, log10_strain
from ptadensity.workflows.run.figures.sky import dress_map
from ptadensity.workflows.run.results.signals import sampled_names, shared_draws, sources_of
from ptadensity.workflows.shared.figures.labels import parameter_label, plain_text, process_label
from ptadensity.workflows.shared.figures.style import (
    ACCENT,
    COLOUR,
    Draws,
    labelled_artists,
    legend_below,
    new_figure,
    set_title,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SKY_CELLS = (48, 24)  # of equal area
BANDS = 12  # of frequency
LEAST_DRAWS = 100  # in a band, for its limit to be drawn


def located(model: Model) -> list[Source]:
    """The signals whose place on the sky is sampled."""
    return [
        source
        for source in sources_of(model)
        if {f"{source.signal.name}_{name}" for name in ("gwphi", "cos_gwtheta")} <= set(sampled_names(model, source))
    ]


def binaries(model: Model) -> list[Source]:
    return [source for source in sources_of(model) if source.signal.delay is binary_delay]


def sky_map(model: Model, draws: Draws) -> "Figure":
    """Each source's posterior on the sky, with the pulsars.

    Args:
        model: It has a signal whose `gwphi` and `cos_gwtheta` are sampled.
        draws: By flat name, such as `run.draws`.

    Example:
        >>> import numpy as np
        >>> import ptadensity as pta
        >>> pulsars = pta.simulate(0, values={"gw_log10_A": -15, "red_noise_log10_A": -15}, pulsars=2).pulsars
        >>> model = pta.build_model(pulsars, [pta.red_noise(frequencies=2), pta.burst_with_memory(t0=55000)])
        >>> draws = {name: np.linspace(0.1, 0.5, 100) for name in model.priors}
        >>> pta.plots.sky_map(model, draws).axes[0].get_title("left")
        'BWM'
    """
    sources = located(model)
    if not sources:
        raise InputError("the model has no signal with a sampled place on the sky")
    figure = new_figure(8, 0.5 + 3.8 * len(sources))
    for i, source in enumerate(sources):
        axes = figure.add_subplot(len(sources), 1, i + 1, projection="mollweide")
        values = shared_draws(source, draws)
        # Right ascension grows to the left, from 0 h at the right edge.
        counts, x, y = np.histogram2d(
            np.pi - values["gwphi"] % (2 * np.pi), values["cos_gwtheta"], SKY_CELLS, [(-np.pi, np.pi), (-1, 1)]
        )
        cells = axes.pcolormesh(x, np.arcsin(y), counts.T / counts.mean(), cmap="Blues", vmin=0, rasterized=True)
        figure.colorbar(cells, shrink=0.6, label="density, relative to isotropic")
        dress_map(axes, model.positions)
        set_title(axes, process_label(source.signal.name))
    legend_below(figure, labelled_artists(*figure.axes))
    return figure


def strain_limits(model: Model, draws: Draws) -> "Figure":
    """Each binary's draws of the strain against frequency, and their 95% point in each band with 100 draws or more.

    The limits are under the model's own prior. The field's convention is `uniform_amplitude`.

    Args:
        model: It has a `continuous_wave`.
        draws: By flat name, such as `run.draws`.

    Example:
        >>> import numpy as np
        >>> import ptadensity as pta
        >>> pulsars = pta.simulate(0, values={"gw_log10_A": -15, "red_noise_log10_A": -15}, pulsars=2).pulsars
        >>> binary = pta.continuous_wave(log10_fgw=-8.0, log10_mc=8.0, pulsar_term=False)
        >>> model = pta.build_model(pulsars, [pta.red_noise(frequencies=2), binary])
        >>> draws = {name: np.zeros(200) for name in model.priors} | {"cw_log10_h": np.linspace(-16, -14, 200)}
        >>> pta.plots.strain_limits(model, draws).axes[0].get_ylabel()
        'strain, $h$'
    """
    sources = binaries(model)
    if not sources:
        raise InputError("the model has no binary")
    figure = new_figure(7, 4.2 * len(sources))
    for axes, source in zip(figure.subplots(len(sources), squeeze=False)[:, 0], sources, strict=True):
        name = source.signal.name
        values = shared_draws(source, draws)
        frequency = values["log10_fgw"]
        strain = log10_strain(values)
        edges = np.histogram_bin_edges(frequency, BANDS if np.ptp(frequency) else 1)
        bands = np.digitize(frequency, edges[1:-1])
        each = [strain[bands == band] for band in range(len(edges) - 1)]
        limits = [np.quantile(x, 0.95) if len(x) >= LEAST_DRAWS else np.nan for x in each]
        axes.loglog(
            10**frequency, 10**strain, ".", color=COLOUR, markersize=2, alpha=0.3, rasterized=True, label="draws"
        )
        axes.hlines(10 ** np.array(limits), 10 ** edges[:-1], 10 ** edges[1:], color=ACCENT, label="95% upper limit")
        axes.set(xlabel="gravitational-wave frequency (Hz)", ylabel="strain, $h$")
        amplitude = "log10_h" if "log10_h" in values else "log10_dist"
        prior = model.priors.get(f"{name}_{amplitude}", "fixed")
        set_title(axes, f"{process_label(name)}, with {parameter_label(amplitude)}: {plain_text(prior)}")
    legend_below(figure, labelled_artists(*figure.axes), markerscale=3)
    return figure

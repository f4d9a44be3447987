"""A pulsar's fitted white noise, backend by backend."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.shared.figures.labels import plain_text
from ptadensity.workflows.shared.figures.style import (
    ACCENT,
    BAND_QUANTILES,
    COLOUR,
    LABEL,
    LegendEntry,
    legend_below,
    line_sample,
    new_figure,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# By the ending of a parameter's name.
TERMS = {
    "efac": "EFAC",
    "log10_t2equad": r"$\log_{10}$ EQUAD / s (tempo2's)",
    "log10_tnequad": r"$\log_{10}$ EQUAD / s (TempoNest's)",
    "log10_ecorr": r"$\log_{10}$ ECORR / s",
    "dmefac": "DMEFAC",
    "log10_dmequad": r"$\log_{10}$ DMEQUAD / pc cm$^{-3}$",
    "dmjump": r"DMJUMP / pc cm$^{-3}$",
}


def term_of(name: str) -> str | None:
    """The key of TERMS that ends a parameter's name, if it is one of white noise."""
    return next((ending for ending in TERMS if name.endswith(f"_{ending}")), None)


def white_noise_figure(run: Run, values: Mapping[str, float]) -> "Figure | None":
    """Of one pulsar's run: a row for each backend, and a panel for each term. None if it samples no white noise."""
    (pulsar,) = run.record["pulsars"]
    names: dict[str, dict[str, str]] = {ending: {} for ending in TERMS}
    for name in run.draws:
        if ending := term_of(name):
            backend = name.removeprefix(pulsar).removesuffix(ending)[1:-1]
            names[ending][backend or "all TOAs"] = name
    names = {ending: by_backend for ending, by_backend in names.items() if by_backend}
    if not names:
        return None

    backends = sorted({backend for by_backend in names.values() for backend in by_backend})
    figure = new_figure(2.5 + 3 * len(names), 1.6 + 0.28 * len(backends))
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for axes, (ending, by_backend) in zip(panels, names.items(), strict=True):
        rows = [backends.index(backend) for backend in by_backend]
        bands = np.array([np.quantile(run.draws[name], BAND_QUANTILES) for name in by_backend.values()]).T
        axes.hlines(rows, bands[0], bands[4], color=COLOUR, linewidth=1)
        axes.hlines(rows, bands[1], bands[3], color=COLOUR, linewidth=4)
        axes.plot([values[name] for name in by_backend.values()], rows, "o", color=ACCENT, markersize=4)
        axes.set_xlabel(TERMS[ending], **LABEL)
    panels[0].set_yticks(range(len(backends)), map(plain_text, backends), **LABEL)
    panels[0].set_ylim(len(backends) - 0.5, -0.5)
    entries: list[LegendEntry] = [
        (line_sample(COLOUR, linewidth=4), "68% interval"),
        (line_sample(COLOUR, linewidth=1), "90% interval"),
        (line_sample(ACCENT, linestyle="", marker="o", markersize=4), "in noise.json"),
    ]
    legend_below(figure, entries)
    return figure

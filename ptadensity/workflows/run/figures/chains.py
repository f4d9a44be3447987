"""The trace plot of a run."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ptadensity.workflows.run.figures.of_runs import TRUTH, chosen_names, label_in, with_caveat
from ptadensity.workflows.run.results.run import Run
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

MOST_AS_LINES = 50_000  # draws in a panel; more make a vector file slow to open, and become an image in it


def trace(run: Run, names: Sequence[str] = ()) -> "Figure":
    """Each chain's draws in turn: of some parameters, of the two with the largest R-hat, and of the log-posterior.

    Where the log-posterior is not known, the last panel shows the sampler's own density, under that name.

    Args:
        run: As for `corner`.
        names: Likewise.

    Example:
        >>> import ptadensity as pta
        >>> background = pta.common_process(pta.power_law(log10_A=pta.uniform(-16, -12), gamma=4), frequencies=2)
        >>> array = pta.simulate(0, [background], values={"gw_log10_A": -13.0}, pulsars=3)
        >>> run = pta.analysis.run(pta.build_model(array.pulsars, [background]), chains=2, progress=False)
        >>> len(pta.plots.trace(run).axes)  # the amplitude, and the log-posterior
        2
    """
    names = chosen_names(run, names)
    rhat = run.diagnostics["rhat"]
    worst = sorted(run.draws, key=lambda name: -np.nan_to_num(rhat[name], nan=np.inf))[:2]
    series = []
    for name in dict.fromkeys([*names, *worst]):
        mixing = rf"   ($\hat{{R}}$ = {rhat[name]:.3f})" if np.isfinite(rhat[name]) else ""
        series.append((label_in([run], name) + mixing, run.draws[name], run.truth.get(name)))
    if np.isnan(run.log_posterior).all():
        series.append(("lp: the density in the sampler's coordinates", run.statistics["lp"], None))
    else:
        series.append(("log-posterior, with latents", run.log_posterior, None))
    figure = new_figure(9, 0.8 + 1.7 * len(series))
    panels = figure.subplots(len(series), sharex=True)
    for axes, (title, values, truth) in zip(panels, series, strict=True):
        axes.plot(values.T, linewidth=0.5, alpha=0.7, rasterized=values.size > MOST_AS_LINES)
        set_title(axes, title)
        axes.margins(x=0)
        if truth is not None:
            axes.axhline(truth, **TRUTH)
        if np.abs(values).max() < 1e-3 or np.ptp(values) < 1e-3 * np.abs(values).max():
            axes.yaxis.set_major_formatter("{x:.8g}")  # a shared factor or offset would lie under the title
    panels[-1].set_xlabel("draw")
    entries = _chain_entries(len(run.log_posterior))
    if any(truth is not None for _, _, truth in series):
        entries.append((line_sample(TRUTH["color"], linewidth=TRUTH["linewidth"]), "true value"))
    legend_below(figure, entries)
    return with_caveat(figure, run)


def _chain_entries(chains: int) -> list[LegendEntry]:
    """With more chains than colours, the colours repeat."""
    entries = []
    for first, colour in enumerate(PALETTE[:chains], start=1):
        numbers = [str(number) for number in range(first, chains + 1, len(PALETTE))]
        shown = ", ".join(numbers if len(numbers) <= 2 else [*numbers[:2], "..."])
        entries.append((line_sample(colour), f"chain{'s' * (len(numbers) > 1)} {shown}"))
    return entries

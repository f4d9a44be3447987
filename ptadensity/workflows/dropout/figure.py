"""Which pulsars support a common process."""

from typing import TYPE_CHECKING

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.workflows.dropout.result import DropoutFactors, FactorizedLikelihood
from ptadensity.workflows.shared.figures.labels import parameter_label, plain_text, process_label
from ptadensity.workflows.shared.figures.style import (
    ACCENT,
    COLOUR,
    LABEL,
    PALETTE,
    LegendEntry,
    add_legend,
    line_sample,
    new_figure,
    set_title,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_NAMED = 120  # pulsars on the axis of the dropout factors
HIGHLIGHTED = 6  # pulsars whose likelihoods have a colour and a name


def dropout_factors(found: DropoutFactors) -> "Figure":
    """Each pulsar's factor with its error, from the largest.

    Args:
        found: From `analysis.dropout`.

    Example:
        >>> import ptadensity as pta
        >>> found = pta.DropoutFactors(
        ...     process="gw", factors={"A": 0.8, "B": 5.0}, errors={"A": 0.02, "B": 0.3},
        ...     correlation_factors={}, correlation_errors={}, failures=(), problems=(),
        ... )
        >>> [label.get_text() for label in pta.plots.dropout_factors(found).axes[0].get_xticklabels()]
        ['B', 'A']
    """
    if not isinstance(found, DropoutFactors):
        raise InputError(f"expected what analysis.dropout returns, not {type(found).__name__}")
    names = found.ranked
    figure = new_figure(np.clip(1.5 + 0.135 * len(names), 5, 18), 4.2)
    axes = figure.subplots()
    entries: list[LegendEntry] = []
    for factors, errors, colour, marker, label in (
        (found.factors, found.errors, COLOUR, "o", "against no process in this pulsar"),
        (found.correlation_factors, found.correlation_errors, ACCENT, "s", "against no correlation with this pulsar"),
    ):
        if factors:
            values, bars = np.transpose([(factors[name], errors[name]) for name in names])
            drawn = axes.errorbar(
                range(len(names)), values, bars, fmt=marker, color=colour, markersize=3.5, linewidth=1
            )
            entries.append((drawn, label))
    entries.append((axes.axhline(1, color="black", linewidth=0.6), "no preference"))
    axes.set(yscale="log", ylabel="dropout factor", xlim=(-1, len(names)))
    if len(names) <= MOST_NAMED:
        axes.set_xticks(range(len(names)), map(plain_text, names), rotation=90, fontsize=7, **LABEL)
        axes.grid(axis="x", linewidth=0.3, alpha=0.5)
    else:
        axes.set_xlabel("rank of the pulsar")
    set_title(axes, process_label(found.process) + ("" if found.converged else ": NOT CONVERGED"))
    add_legend(axes, entries, loc="upper right")
    return figure


def factorized_likelihood(found: FactorizedLikelihood) -> "Figure":
    """Each pulsar's likelihood of the common parameter, over the posterior of their product.

    Args:
        found: From `analysis.factorized_likelihood`.

    Example:
        >>> import numpy as np
        >>> import ptadensity as pta
        >>> values = np.linspace(-16, -13, 30)
        >>> found = pta.FactorizedLikelihood(
        ...     parameter="gw_log10_A", values=values, log_prior=0 * values,
        ...     log_likelihoods={"A": -((values + 14) ** 2)}, errors={"A": 0 * values}, problems=(),
        ... )
        >>> len(pta.plots.factorized_likelihood(found).axes)
        2
    """
    if not isinstance(found, FactorizedLikelihood):
        raise InputError(f"expected what analysis.factorized_likelihood returns, not {type(found).__name__}")
    figure = new_figure(7, 6)
    upper, lower = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    points, density, _ = found.posterior()
    at_peak = np.argmin(np.abs(found.values - points[np.argmax(density)]))
    names = sorted(found.log_likelihoods, key=lambda name: -abs(found.log_likelihoods[name][at_peak]))
    entries = []
    for name, colour in zip(names[:HIGHLIGHTED], PALETTE, strict=False):
        entries.append((upper.plot(found.values, found.log_likelihoods[name], color=colour)[0], plain_text(name)))
    for name in names[HIGHLIGHTED:]:
        upper.plot(found.values, found.log_likelihoods[name], color="0.75", linewidth=0.5, zorder=0)
    entries += [(line_sample("0.75", linewidth=0.5), "each other pulsar")] * (len(names) > HIGHLIGHTED)
    highest = max(1.0, *(np.max(each) for each in found.log_likelihoods.values()))
    upper.set(ylim=(-max(3, highest / 2), 1.15 * highest), xlim=(points[0], points[-1]))
    upper.set_ylabel(r"$\ln\,(Z\,/\,Z_\mathrm{no\ process})$", **LABEL)
    add_legend(upper, entries, loc="upper left")
    set_title(upper, "" if found.converged else "NOT CONVERGED")
    add_legend(lower, [(lower.plot(points, density, color="black")[0], "all pulsars")], loc="upper left")
    lower.set(ylabel="posterior density", ylim=(0, None))
    lower.set_xlabel(parameter_label(found.parameter), **LABEL)
    return figure

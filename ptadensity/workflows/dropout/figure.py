"""Which pulsars support a common process."""

from typing import TYPE_CHECKING

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.workflows.dropout.result import DropoutFactors
from ptadensity.workflows.shared.figures.labels import plain_text, process_label
from ptadensity.workflows.shared.figures.style import (
    ACCENT,
    COLOUR,
    LABEL,
    LegendEntry,
    add_legend,
    new_figure,
    set_title,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_NAMED = 120  # pulsars on the axis of the dropout factors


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

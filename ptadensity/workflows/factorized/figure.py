"""The pulsars' likelihoods of a common amplitude, and their product."""

from typing import TYPE_CHECKING

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.workflows.factorized.result import FactorizedLikelihood
from ptadensity.workflows.shared.figures.labels import parameter_label, plain_text
from ptadensity.workflows.shared.figures.style import (
    LABEL,
    PALETTE,
    add_legend,
    line_sample,
    new_figure,
    set_title,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HIGHLIGHTED = 6  # pulsars whose likelihoods have a colour and a name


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

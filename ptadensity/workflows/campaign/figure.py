"""An injection campaign's false alarms and its sensitivity."""

from typing import TYPE_CHECKING

import numpy as np

from ptadensity.workflows.campaign.campaign import InjectionCampaign, binomial_interval
from ptadensity.workflows.optstat.figure import draw_survival, label_of
from ptadensity.workflows.shared.figures.style import ACCENT, COLOUR, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def detection_rates(campaign: InjectionCampaign) -> "Figure":
    """The false-alarm rate against the threshold, and the probability of a detection against the amplitude.

    Args:
        campaign: From `injection_campaign`. Without amplitudes, the figure has the first panel alone.

    Example:
        >>> import ptadensity as pta
        >>> background = [pta.common_process(frequencies=3)]
        >>> array = pta.simulate(0, background, values={"gw_log10_A": -14, "gw_gamma": 13 / 3}, pulsars=12, years=5)
        >>> model = pta.build_model(array.pulsars, background)
        >>> len(pta.plots.detection_rates(pta.injection_campaign(model, array.truth, log10_amplitudes=[-14])).axes)
        2
    """
    panels = 2 if len(campaign.log10_amplitudes) else 1
    figure = new_figure(5.5 * panels, 4.2)
    left, *right = figure.subplots(1, panels, squeeze=False)[0]
    draw_survival(left, campaign.null, {f"{len(campaign.null_snr):,} uncorrelated data sets": campaign.null_snr}, 3)
    left.set_xlabel(f"signal-to-noise ratio, {label_of(campaign.orf)}")
    left.legend(loc="lower left", frameon=False)
    for axes in right:
        _draw_sensitivity(axes, campaign)
    return figure


def _draw_sensitivity(axes: "Axes", campaign: InjectionCampaign) -> None:
    order = np.argsort(campaign.log10_amplitudes)
    amplitudes, shares = campaign.log10_amplitudes[order], campaign.detection_probability[order]
    bars = np.abs(binomial_interval(shares, campaign.snr.shape[1]) - shares)
    label = f"{label_of(campaign.injected)} injected, 68% bars"
    axes.errorbar(amplitudes, shares, bars, fmt="o-", markersize=4, color=COLOUR, label=label)
    axes.axhline(campaign.false_alarm, linestyle="--", color=ACCENT, label=f"false alarms, {campaign.false_alarm:g}")
    axes.locator_params(axis="x", nbins=6)
    axes.set(ylim=(-0.03, 1.03), ylabel="probability of a detection")
    axes.set_xlabel(rf"$\log_{{10}} A$, at $\gamma$ = {campaign.gamma:.3g}")
    axes.legend(frameon=False)

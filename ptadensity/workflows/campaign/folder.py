"""An injection campaign's folder: its summary and its figure."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ptadensity.workflows.campaign.campaign import InjectionCampaign, binomial_interval
from ptadensity.workflows.campaign.figure import detection_rates
from ptadensity.workflows.shared.check_folder import CheckFolder

P_VALUES = (0.5, 0.1, 0.05, 0.01, 1e-3, 1e-4, 1e-5, 1e-6)


def false_alarms(campaign: InjectionCampaign) -> dict[str, list]:
    """By column: at the campaign's own p-value, and at each round one that its data sets can be expected to reach."""
    count = len(campaign.null_snr)
    p_values = sorted({campaign.false_alarm, *(p for p in P_VALUES if p * count >= 1)}, reverse=True)
    thresholds = [campaign.null.threshold(p) for p in p_values]
    rates = np.array([np.mean(campaign.null_snr > threshold) for threshold in thresholds])
    return {
        "p_value": p_values,
        "threshold": thresholds,
        "rate": rates.tolist(),
        "interval": binomial_interval(rates, count).T.tolist(),
    }


def detections(campaign: InjectionCampaign) -> dict[str, list]:
    """By column, with a row for each amplitude."""
    return {
        "log10_amplitude": campaign.log10_amplitudes.tolist(),
        "threshold": campaign.thresholds.tolist(),
        "probability": campaign.detection_probability.tolist(),
        "interval": binomial_interval(campaign.detection_probability, len(campaign.null_snr)).T.tolist(),
        "snr": campaign.snr.mean(axis=1).tolist(),
        "snr_deviation": campaign.snr.std(axis=1).tolist(),
        "amplitude_squared": campaign.amplitude_squared.mean(axis=1).tolist(),
    }


def write_campaign(campaign: InjectionCampaign, settings: Mapping[str, Any], folder: CheckFolder) -> dict[str, Any]:
    """`settings` says what the campaign was made from. Returns the numbers."""
    summary = {
        **{name: getattr(campaign, name) for name in ("orf", "injected", "gamma", "false_alarm")},
        "simulations": len(campaign.null_snr),
        "false_alarms": false_alarms(campaign),
        "detections": detections(campaign),
        "values": campaign.values,
    }
    folder.write(summary, settings, detection_rates(campaign))
    return summary

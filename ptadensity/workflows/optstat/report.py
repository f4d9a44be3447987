"""What the report of an optimal statistic says in words."""

import re

from ptadensity.workflows.optstat.folder import SUMMARY_NAME
from ptadensity.workflows.shared.pages.model_words import CORRELATIONS
from ptadensity.workflows.shared.pages.page import (
    Report,
    Summary,
    any_findings,
)
from ptadensity.workflows.shared.pages.values import is_number

P_VALUES = {
    "p_value": "phase shifts",
    "p_value_sky": "sky scrambles",
    "p_value_gx2": "the generalized chi-squared distribution",
}


def _findings(summary: Summary) -> list[str]:
    """Each pattern may have an object under its name. Without any, the numbers are those of `orf`."""
    names = dict.fromkeys([*re.findall(r"\w+", str(summary.get("orf"))), *CORRELATIONS])
    objects = {name: summary[name] for name in names if isinstance(summary.get(name), dict)}
    patterns = {name: own for name, own in objects.items() if is_number(own.get("snr"))}
    if not patterns and is_number(summary.get("snr")):
        patterns = {str(summary.get("orf")): dict(summary)}
    ratios = [f"{own['snr']:.2f} for {CORRELATIONS.get(name, name)}" for name, own in patterns.items()]
    if not ratios:
        return any_findings(summary)
    findings = [f"The signal-to-noise ratio is {'; '.join(ratios)}."]
    if is_number(summary.get("draws")) and summary["draws"] > 1:
        findings.append(f"That is the mean over {summary['draws']} draws of the noise.")
    for key, source in P_VALUES.items():
        if is_number(summary.get(key)):
            findings.append(f"The p-value from {source} is {summary[key]:.2g}.")
    return findings


REPORT = Report(
    "Optimal statistic",
    findings=_findings,
    captions={"optstat.png": "The correlations of the pairs of pulsars."},
    summary_name=SUMMARY_NAME,
)

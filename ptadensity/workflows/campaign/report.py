"""What the report of an injection campaign says in words."""

from ptadensity.workflows.shared.pages.page import (
    Report,
    Summary,
    any_findings,
)


def _findings(summary: Summary) -> list[str]:
    if not isinstance(summary.get("false_alarms"), dict):
        return any_findings(summary)
    alarms, found, level = summary["false_alarms"], summary["detections"], summary["false_alarm"]
    rate, count = alarms["rate"][alarms["p_value"].index(level)], summary["simulations"]
    findings = [f"Without correlations, {round(rate * count)} of {count} data sets have a p-value below {level:g}."]
    half = [x for x, share in zip(found["log10_amplitude"], found["probability"], strict=True) if share >= 0.5]
    return findings + [
        f"The least log10 A of those tried that is detected in half is {min(half):.2f}." for _ in half[:1]
    ]


REPORT = Report(
    "Injection campaign",
    findings=_findings,
    captions={"campaign.png": "False alarms against their stated p-values, and detections against the amplitude."},
)

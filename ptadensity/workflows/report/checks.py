"""The reports of the checks: the optimal statistic, dropout factors and campaigns.

Each has a few words for the keys that it knows. All other keys, and all the folder's PNGs, are shown as they are.
"""

import re
from collections.abc import Callable
from pathlib import Path

from ptadensity.workflows.run.report import NOT_TO_BE_USED, data_in_words, inner_run
from ptadensity.workflows.run.storage.stored import open_run
from ptadensity.workflows.shared.check_folder import RUN
from ptadensity.workflows.shared.pages.markup import Html, paragraph, section, table
from ptadensity.workflows.shared.pages.model_words import CORRELATIONS, model_in_words
from ptadensity.workflows.shared.pages.page import (
    SHOWN_ELSEWHERE,
    Summary,
    count_of_warnings,
    mood_of,
    verdict,
    warnings_section,
)
from ptadensity.workflows.shared.pages.pictures import pictures_in
from ptadensity.workflows.shared.pages.repeating import repeat_section, repetition_of
from ptadensity.workflows.shared.pages.values import other_keys, rounded

P_VALUES = {
    "p_value": "phase shifts",
    "p_value_sky": "sky scrambles",
    "p_value_gx2": "the generalized chi-squared distribution",
}


def check_report(kind: str, folder: Path, summary: Summary, *, with_figures: bool = True) -> list[Html]:
    """`kind` is the command's name."""
    run = open_run(folder / RUN) if kind != "optstat" and (folder / RUN / "summary.json").exists() else None
    if run and not summary.get("invocation"):
        summary = {**summary, "invocation": run.record.get("invocation")}
    origin = summary["settings"] if isinstance(summary.get("settings"), dict) else summary
    has_model = isinstance(origin.get("model"), dict)
    rest = {**summary, "settings": _without_model(origin)} if origin is not summary else _without_model(summary)
    known = [*SHOWN_ELSEWHERE, *(["factors", "errors"] if kind == "dropout" else [])]

    headline, *remarks = FINDINGS.get(kind, _any_findings)(summary)
    if mood_of(summary) == "bad":
        headline, remarks = f"NOT CONVERGED. {headline}", [NOT_TO_BE_USED, *remarks]
    model = model_in_words(origin["model"]) if has_model else paragraph("The summary does not describe the model.")
    data = data_in_words(origin, run.record if run else summary)
    return [
        verdict(mood_of(summary), headline, *remarks, count_of_warnings(summary)),
        warnings_section(summary),
        section("The model", data, model),
        section("Figures", pictures_in(folder) if with_figures else ""),
        section("The factors", _factors_table(summary) if kind == "dropout" else ""),
        section("The record" if kind == "dropout" else "The numbers", other_keys(rest, known)),
        section("Its run", inner_run(run) if run else ""),
        repeat_section(repetition_of(summary, [], folder)),
    ]


def _without_model(origin: Summary) -> Summary:
    return {key: value for key, value in origin.items() if key != "model" or not isinstance(value, dict)}


def _optstat_findings(summary: Summary) -> list[str]:
    """Each pattern may have an object under its name. Without any, the numbers are those of `orf`."""
    names = dict.fromkeys([*re.findall(r"\w+", str(summary.get("orf"))), *CORRELATIONS])
    objects = {name: summary[name] for name in names if isinstance(summary.get(name), dict)}
    patterns = {name: own for name, own in objects.items() if _is_number(own.get("snr"))}
    if not patterns and _is_number(summary.get("snr")):
        patterns = {str(summary.get("orf")): dict(summary)}
    ratios = [f"{own['snr']:.2f} for {CORRELATIONS.get(name, name)}" for name, own in patterns.items()]
    if not ratios:
        return _any_findings(summary)
    findings = [f"The signal-to-noise ratio is {'; '.join(ratios)}."]
    if _is_number(summary.get("draws")) and summary["draws"] > 1:
        findings.append(f"That is the mean over {summary['draws']} draws of the noise.")
    for key, source in P_VALUES.items():
        if _is_number(summary.get(key)):
            findings.append(f"The p-value from {source} is {summary[key]:.2g}.")
    return findings


def _dropout_findings(summary: Summary) -> list[str]:
    factors = {name: value for name, value in summary["factors"].items() if _is_number(value)}
    if not factors:
        return ["No pulsar has a dropout factor."]
    most, least = (extreme(factors, key=factors.__getitem__) for extreme in (max, min))
    above = sum(value > 1 for value in factors.values())
    return [
        f"The dropout factor is above 1 in {above} of {len(summary['factors'])} pulsars.",
        f"Such a pulsar supports the common process. The largest factor is {factors[most]:.3g}, of {most}, and the "
        f"smallest is {factors[least]:.3g}, of {least}.",
    ]


def _factorized_findings(summary: Summary) -> list[str]:
    interval = f"{summary['median']:.3f}, with 90% between {summary['q05']:.3f} and {summary['q95']:.3f}"
    error = summary.get("log10_bayes_factor_error")
    factor = f"{summary['log10_bayes_factor']:.2f}" + ("" if error is None else f" ± {error:.2f}")
    return [
        f"The product of the pulsars' likelihoods puts {summary['parameter']} at {interval}.",
        f"Against no common process, log10 of the Bayes factor is {factor}.",
    ]


def _campaign_findings(summary: Summary) -> list[str]:
    if not isinstance(summary.get("false_alarms"), dict):
        return _any_findings(summary)
    alarms, found, level = summary["false_alarms"], summary["detections"], summary["false_alarm"]
    rate, count = alarms["rate"][alarms["p_value"].index(level)], summary["simulations"]
    findings = [f"Without correlations, {round(rate * count)} of {count} data sets have a p-value below {level:g}."]
    half = [x for x, share in zip(found["log10_amplitude"], found["probability"], strict=True) if share >= 0.5]
    return findings + [
        f"The least log10 A of those tried that is detected in half is {min(half):.2f}." for _ in half[:1]
    ]


def _any_findings(summary: Summary) -> list[str]:
    state = "has converged" if summary.get("converged") else "is below"
    return [f"The result of {summary.get('command', 'the check')} {state}."]


def _factors_table(summary: Summary) -> Html:
    """The largest comes first."""
    factors, errors = summary["factors"], summary.get("errors", {})
    order = sorted(factors, key=lambda name: -(factors[name] or 0))
    rows = [(name, rounded(factors[name], "#.3g").rstrip("."), rounded(errors.get(name), ".2g")) for name in order]
    return table(("pulsar", "dropout factor", "error"), rows)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


FINDINGS: dict[str, Callable[[Summary], list[str]]] = {
    "optstat": _optstat_findings,
    "dropout": _dropout_findings,
    "campaign": _campaign_findings,
    "factorized": _factorized_findings,
}

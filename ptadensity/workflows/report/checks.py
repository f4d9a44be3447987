"""The page of a check, such as the optimal statistic or the dropout factors.

Each check has a few words for the keys that it knows. All other keys, and all the folder's PNGs, are shown as they are.
"""

from pathlib import Path

from ptadensity.workflows.run.repeating import repeat_section, repetition_of
from ptadensity.workflows.run.report import inner_run
from ptadensity.workflows.run.storage.stored import open_run
from ptadensity.workflows.shared.check_folder import RUN
from ptadensity.workflows.shared.pages.markup import Html, paragraph, section
from ptadensity.workflows.shared.pages.model_words import data_in_words, model_in_words
from ptadensity.workflows.shared.pages.page import (
    NOT_TO_BE_USED,
    SHOWN_ELSEWHERE,
    Report,
    Summary,
    count_of_warnings,
    mood_of,
    verdict,
    warnings_section,
)
from ptadensity.workflows.shared.pages.pictures import pictures_in
from ptadensity.workflows.shared.pages.values import other_keys
from ptadensity.workflows.shared.summaries import SUMMARY


def check_report(report: Report, folder: Path, summary: Summary, *, with_figures: bool) -> list[Html]:
    """The page's sections. A check that can share a folder has no run: one in the subfolder is the other result's."""
    has_run = report.summary_name == SUMMARY and (folder / RUN / SUMMARY).exists()
    run = open_run(folder / RUN) if has_run else None
    if run and not summary.get("invocation"):
        summary = {**summary, "invocation": run.record.get("invocation")}
    origin = summary["settings"] if isinstance(summary.get("settings"), dict) else summary
    has_model = isinstance(origin.get("model"), dict)
    rest = {**summary, "settings": _without_model(origin)} if origin is not summary else _without_model(summary)
    known = [*SHOWN_ELSEWHERE, *report.tabled_keys]

    headline, *remarks = report.findings(summary)
    if mood_of(summary) == "bad":
        headline, remarks = f"NOT CONVERGED. {headline}", [NOT_TO_BE_USED, *remarks]
    model = model_in_words(origin["model"]) if has_model else paragraph("The summary does not describe the model.")
    data = data_in_words(origin, run.record if run else summary)
    return [
        verdict(mood_of(summary), headline, *remarks, count_of_warnings(summary)),
        warnings_section(summary),
        section("The model", data, model),
        section("Figures", pictures_in(folder) if with_figures else ""),
        *(report.tables(summary) if report.tables else []),
        section("The record" if report.tables else "The numbers", other_keys(rest, known)),
        section("Its run", inner_run(run) if run else ""),
        repeat_section(repetition_of(summary, [], folder)),
    ]


def _without_model(origin: Summary) -> Summary:
    return {key: value for key, value in origin.items() if key != "model" or not isinstance(value, dict)}

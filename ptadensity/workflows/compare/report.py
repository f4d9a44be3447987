"""The report of a comparison."""

import math
from pathlib import Path

from ptadensity.workflows.compare.folder import FOLDERS
from ptadensity.workflows.compare.result import BayesFactor
from ptadensity.workflows.run.figures.corners import overlay, shared_names
from ptadensity.workflows.run.repeating import repeat_section, repetition_of
from ptadensity.workflows.run.report import inner_run, model_of
from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.run.storage.stored import open_run
from ptadensity.workflows.shared.pages.markup import Html, element, joined, section
from ptadensity.workflows.shared.pages.model_words import data_in_words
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
from ptadensity.workflows.shared.pages.pictures import picture_of, pictures_in
from ptadensity.workflows.shared.pages.values import other_keys

SLIGHT = 3.0  # a Bayes factor, or its inverse
TITLES = ("The first model", "The second model")


def comparison_report(folder: Path, summary: Summary) -> list[Html]:
    runs = [open_run(folder / name) for name in FOLDERS]
    titles = [f"{title} ({name})" for title, name in zip(TITLES, FOLDERS, strict=True)]
    models = [joined(element("h3", title), model_of(run)) for title, run in zip(titles, runs, strict=True)]
    rest = other_keys(summary, (*SHOWN_ELSEWHERE, "settings"))
    return [
        verdict(mood_of(summary), *_in_words(summary, runs), count_of_warnings(summary)),
        warnings_section(summary),
        section("The models", data_in_words(runs[0].record["settings"], runs[0].record), *models),
        section("The Bayes factor", rest),
        section("Figures", _overlay(runs), pictures_in(folder)),
        *(section(title, inner_run(run)) for title, run in zip(titles, runs, strict=True)),
        repeat_section(repetition_of(summary, [run.record for run in runs], folder)),
    ]


def _in_words(summary: Summary, runs: list[Run]) -> tuple[str, str]:
    """The line that the command printed, and what it means."""
    log_value, log_error = (
        math.nan if summary[key] is None else summary[key] * math.log(10)
        for key in ("log10_bayes_factor", "log10_bayes_factor_error")
    )
    factor = BayesFactor(
        log_value=log_value,
        log_error=log_error,
        method=summary["method"],
        failures=() if summary["converged"] else ("not converged",),
        problems=(),
        runs=(runs[0], runs[1]),
    )
    if not factor.converged:
        meaning = NOT_TO_BE_USED
    elif abs(log_value) > 2 * log_error:
        favoured = "first" if log_value > 0 else "second"
        degree = ", but only slightly" if abs(log_value) < math.log(SLIGHT) else ""
        meaning = f"It is the first model's evidence over the second's, and favours the {favoured}{degree}."
    else:
        meaning = "It is within twice its error of 1, so it favours neither model."
    return f"{factor}.".replace("+-", "±"), meaning


def _overlay(runs: list[Run]) -> Html:
    if not (names := shared_names(runs)):
        return Html()
    figure = overlay(dict(zip(("first model", "second model"), runs, strict=True)), names)
    return picture_of(figure, "Both posteriors of the parameters that the models share.")


REPORT = Report("Comparison", comparison_report)

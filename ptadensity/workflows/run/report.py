"""The report of one run, and its parts for the reports that hold runs."""

from pathlib import Path

from ptadensity.inputs.config.tables import Table
from ptadensity.workflows.run.figures.chains import trace
from ptadensity.workflows.run.figures.corners import corner
from ptadensity.workflows.run.repeating import repeat_section, repetition_of
from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.run.storage.stored import open_run
from ptadensity.workflows.shared.pages.markup import Html, folded, joined, paragraph, section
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
from ptadensity.workflows.shared.pages.pictures import picture_of, pictures_in
from ptadensity.workflows.shared.pages.values import other_keys, parameter_table
from ptadensity.workflows.simulate.arrays import DEMO_FREQUENCIES

DEMO_MODEL: Table = {
    "noise": {"red_noise": {"frequencies": DEMO_FREQUENCIES}},
    "common": {"gw": {"frequencies": DEMO_FREQUENCIES}},
}
CAPTIONS = {
    "corner.png": "The posterior of the main parameters.",
    "white_noise.png": "The white noise of each backend.",
    "spectrum.png": "The common free spectra.",
    "correlations.png": "The sampled correlations, against the angle between pulsars.",
    "anisotropy_*.png": "The background's power on the sky, and the limits on its multipoles.",
    "sky.png": "Where each source lies.",
    "strain_limits.png": "The strain against frequency.",
    "corner_*.png": "The posterior of one signal.",
    "pulsar_spectra.png": "The pulsars' own free spectra.",
    "reconstruction_*.png": "One pulsar's processes in time.",
    "trace.png": "Each chain's draws in turn.",
}


def run_report(folder: Path, summary: Summary) -> list[Html]:
    run = open_run(folder)
    record = run.record
    is_approximate = run.converged and run.sampler == "vi"
    remark = "A variational fit only approximates the posterior." if is_approximate else ""
    return [
        verdict(
            "care" if is_approximate else mood_of(record),
            outcome_of(run),
            remark if run.converged else NOT_TO_BE_USED,
            count_of_warnings(record),
        ),
        warnings_section(record),
        section("The model", data_in_words(record["settings"], record), model_of(run)),
        section("The posterior", posterior_tables(run)),
        section("Figures", run_pictures(run)),
        repeat_section(repetition_of(record, [record], folder)),
        section("The record", run_record(run)),
    ]


def inner_run(run: Run) -> Html:
    """A run that is part of a comparison or a check."""
    figures = folded("Its figures", run_pictures(run))
    return joined(paragraph(outcome_of(run)), posterior_tables(run), figures, run_record(run))


def outcome_of(run: Run) -> str:
    """The last line that the command printed."""
    return str(run).splitlines()[-1].replace("+-", "±") + "."


def model_of(run: Run) -> Html:
    settings = run.record["settings"]
    return model_in_words(DEMO_MODEL if settings.get("command") == "demo" else settings.get("model"), run.draws)


def posterior_tables(run: Run) -> Html:
    """The parameters of the whole array, and all the others at a click."""
    main = {name: run.summary(name) for name in run.headline}
    others = {name: run.summary(name) for name in run.draws if name not in main}
    rest = folded(f"The other parameters ({len(others)})", parameter_table(others, run.priors)) if others else ""
    regions = [line for line in str(run).splitlines() if line.startswith("Where ")]
    return joined(parameter_table(main, run.priors), *(paragraph(f"{line}.") for line in regions), rest)


def run_pictures(run: Run) -> Html:
    """Those in its folder. The corner and trace plots are drawn for the page if it lacks them."""
    assert run.folder is not None
    drawn = [
        picture_of(draw(run), CAPTIONS[name])
        for name, draw in (("corner.png", corner), ("trace.png", trace))
        if not (run.folder / name).exists()
    ]
    return joined(*drawn, pictures_in(run.folder))


def run_record(run: Run) -> Html:
    settings = {key: value for key, value in run.record["settings"].items() if key != "model"}
    rest = other_keys({**run.record, "settings": settings}, SHOWN_ELSEWHERE)
    return folded("The sampler, its settings, the times and the versions", rest)


REPORT = Report("Run", run_report, captions=CAPTIONS)

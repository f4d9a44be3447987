"""The report of a noise fit."""

from pathlib import Path

from ptadensity.inputs.files.text import read_json
from ptadensity.pulsars.noise.noise_keys import NEGLIGIBLE
from ptadensity.workflows.noise.folder import WHITENED
from ptadensity.workflows.noise.result import NoiseFit, PulsarFit
from ptadensity.workflows.run.repeating import Repetition, repeat_section, repetition_of, shell_word
from ptadensity.workflows.shared.pages.markup import Html, code, element, folded, joined, paragraph, section, table
from ptadensity.workflows.shared.pages.model_words import data_in_words, model_in_words
from ptadensity.workflows.shared.pages.page import (
    SHOWN_ELSEWHERE,
    Report,
    Summary,
    count_of_warnings,
    mood_of,
    verdict,
    warnings_section,
)
from ptadensity.workflows.shared.pages.pictures import pictures_in
from ptadensity.workflows.shared.pages.values import other_keys, parameter_table, rounded, shown

POINTS = {"maximum": "at the maximum of its marginal posterior", "median": "the medians of its posterior"}


def noise_report(folder: Path, summary: Summary) -> list[Html]:
    fits = {
        name: PulsarFit(**{key: outcome[key] for key in PulsarFit._fields if key in outcome})
        for name, outcome in summary["pulsars"].items()
    }
    places = {path.name: path for path in folder.iterdir() if (path / "summary.json").is_file()}
    runs = {
        name: read_json(places[name] / "summary.json") for name in fits if name in places and not fits[name].failure
    }
    flagged = sum(bool(fit.remarks) for fit in fits.values())
    mood = mood_of(summary)
    point = POINTS.get(summary["point"], summary["point"])
    return [
        verdict(
            "care" if flagged and mood == "good" else mood,
            str(NoiseFit(pulsars=fits)).splitlines()[-1] + ".",
            flagged and f"{flagged} of them {'needs' if flagged == 1 else 'need'} a look: see the table.",
            count_of_warnings(summary),
        ),
        warnings_section(summary),
        section(
            "The model",
            data_in_words(summary, summary),
            paragraph(f"Each pulsar is fitted alone, and its values in noise.json are {point}."),
            _models(fits, runs),
        ),
        section("The fits", _fits_table(fits), _factors_table(fits)),
        section("Each pulsar", *(_pulsar(name, fits[name], run, places[name]) for name, run in runs.items())),
        section("Figures", pictures_in(folder)),
        repeat_section(_repetition(summary, list(runs.values()), folder)),
        section("The record", other_keys(summary, (*SHOWN_ELSEWHERE, "pulsars", "invocations"))),
    ]


def _repetition(summary: Summary, runs: list[Summary], folder: Path) -> Repetition:
    """Jobs with different options need a command each. The later ones add to the first one's folder."""
    first = repetition_of(summary, runs, folder)
    later = [repetition_of({"invocation": each}, [], folder) for each in summary.get("invocations", [])[1:]]
    commands = [" ".join(["ptadensity", *map(shell_word, each.words), "--resume"]) for each in later]
    return first._replace(remarks=[*first.remarks, *(joined("Then: ", code(command)) for command in commands)])


def _models(fits: dict[str, PulsarFit], runs: dict[str, Summary]) -> Html:
    """Each model once, with the pulsars that have it."""
    groups: dict[Html, list[str]] = {}
    for name, run in runs.items():
        model = fits[name].model or run["settings"]["model"]
        groups.setdefault(model_in_words(dict(model) if model else None, _acting(fits[name])), []).append(name)
    if len(groups) == 1:
        return joined(*groups)
    return joined(*(folded(", ".join(names), words) for words, names in groups.items()))


def _acting(fit: PulsarFit) -> dict[str, float]:
    """Its values, less those that stand for a term which it lacks."""
    return {key: x for key, x in fit.values.items() if not (key.endswith(("equad", "ecorr")) and x <= NEGLIGIBLE)}


def _fits_table(fits: dict[str, PulsarFit]) -> Html:
    rows = [
        (
            name,
            fit.toas or "",
            "FAILED" if fit.failure else "converged" if fit.converged else "NOT CONVERGED",
            rounded(fit.least_ess, ".0f"),
            rounded(fit.whitened_rms, ".3f"),
            fit.failure or "; ".join(fit.remarks),
        )
        for name, fit in fits.items()
    ]
    return table(("pulsar", "TOAs", "fit", "least ESS", "whitened rms", "needs a look"), rows)


def _factors_table(fits: dict[str, PulsarFit]) -> Html:
    """A factor without an error is a lower bound."""
    rows = [
        (
            name,
            part,
            "> " * (factor["error"] is None) + rounded(factor["value"], ".3g"),
            rounded(factor["error"], ".2g"),
            "kept" if factor["kept"] else "dropped",
        )
        for name, fit in fits.items()
        for part, factor in fit.bayes_factors.items()
    ]
    header = ("pulsar", "optional part", "Bayes factor", "error", "choice")
    return joined(element("h3", "The optional parts"), table(header, rows)) if rows else Html()


def _pulsar(name: str, fit: PulsarFit, run: Summary, folder: Path) -> Html:
    """The traces of a fit that has converged are left out, to keep the page of a large array small."""
    return folded(
        name if fit.converged else f"{name} (NOT CONVERGED)",
        pictures_in(folder, ["trace.png"] if fit.converged else []),
        table(("key of noise.json", "value"), [(key, shown(value)) for key, value in _acting(fit).items()]),
        parameter_table(run["parameters"], {}),
    )


REPORT = Report("Noise fit", noise_report, captions={WHITENED: "The residuals, whitened by the fitted noise."})

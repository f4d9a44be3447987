"""The folder of `noise`: a run's folder for each pulsar, and the dictionary, the summary and the table of them all.

A pulsar's outcome is in its own fit.json. The files of the whole folder are made from those, so jobs that fit other
pulsars add up, in any order and at the same time.
"""

import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ptadensity._base.errors import InputError, InputWarning
from ptadensity.inputs.config.joining import joined_model
from ptadensity.inputs.files.saving import new_file
from ptadensity.inputs.files.text import read_json
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.workflows.noise.figure import whitened_figure
from ptadensity.workflows.noise.recorded_commands import continued, folder_commands
from ptadensity.workflows.noise.result import NoiseFit, PulsarFit
from ptadensity.workflows.run.figures.of_runs import with_caveat
from ptadensity.workflows.run.figures.white_noise import white_noise_figure
from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.run.storage.claim import in_turn
from ptadensity.workflows.run.storage.figures import warn_of_old_formats
from ptadensity.workflows.shared.figures.saving import file_names, save
from ptadensity.workflows.shared.folders import check_folder, check_writable, make_folder
from ptadensity.workflows.shared.invocation import Record
from ptadensity.workflows.shared.summaries import FORMAT_VERSION

NOISE, SUMMARY, TABLE, MODEL = FILES = ("noise.json", "summary.json", "table.txt", "model.toml")
CANDIDATES = "candidates"  # the folder of the models that were tried
FIT, WHITENED, WHITE_NOISE = "fit.json", "whitened.png", "white_noise.png"  # in each pulsar's folder


class StoredFit(NamedTuple):
    """A pulsar's outcome, and the `invocation`, the `settings` and the number of `chains` of the job that made it."""

    fit: PulsarFit
    job: Mapping[str, Any]


def check_noise_folder(folder: Path, *, resume: bool) -> None:
    """Only an earlier fit's files may be replaced, and only on resuming. Nothing is created."""
    is_a_fit = _json_in(folder / SUMMARY).get("command") == "noise"
    if is_a_fit and not resume:
        raise InputError(f"{folder}: already holds a noise fit; add --resume (resume=True), or choose another --out")
    if is_a_fit:
        check_writable(folder)
    else:
        check_folder(folder, FILES)


def pulsar_folder(folder: Path, name: str) -> Path:
    if name in (".", "..", CANDIDATES, *FILES):
        raise InputError(f"a pulsar named '{name}' cannot have a folder of that name")
    return folder / name


def write_pulsar_fit(
    fit: PulsarFit,
    about: Mapping[str, Any],
    run: Run,
    pulsar: Pulsar,
    whitened: Float[np.ndarray, " rows"],
    formats: Sequence[str],
) -> None:
    """Into the run's folder. The fit comes last, as it marks the pulsar as done."""
    assert run.folder is not None
    figures = {WHITENED: whitened_figure(pulsar, whitened), WHITE_NOISE: white_noise_figure(run, fit.values)}
    for name, figure in figures.items():
        if figure is not None:
            save(with_caveat(figure, run), run.folder / name, formats, replace=True)
    warn_of_old_formats(run.folder, figures, formats)
    _write_json(run.folder / FIT, {"format_version": FORMAT_VERSION, "about": about, **fit._asdict()})


def finished_fit(folder: Path, about: Mapping[str, Any], formats: Sequence[str]) -> PulsarFit | None:
    """The one in a pulsar's folder, if it has converged and was made for the same data, model and options.

    None too if its figures are not yet in the `formats`. They are then drawn from its checkpoint's draws.
    """
    if not all((folder / name).exists() for name in file_names(WHITENED, formats)[1:]):
        return None
    saved = _json_in(folder / FIT)
    return _outcome(saved) if saved.get("about") == about and saved.get("converged") else None


def record_job(folder: Path, stored: StoredFit, earlier: StoredFit | None) -> None:
    """Put a pulsar's last outcome in its fit.json, with a command that makes it. `earlier` is what that held."""
    job = dict(stored.job)
    if earlier and (earlier.fit.values, earlier.fit.bayes_factors) == (stored.fit.values, stored.fit.bayes_factors):
        job["invocation"] = earlier.job["invocation"] or job["invocation"]
    elif earlier and not earlier.fit.failure:
        job["invocation"] = continued(earlier.job["invocation"], job["invocation"])
    _write_json(folder / FIT, {**_json_in(folder / FIT), **stored.fit._asdict(), "job": job})


def stored_fits(folder: Path) -> dict[str, StoredFit]:
    """By pulsar: from its own fit.json, or from the summary if it failed, or if its folder has gone.

    Earlier releases recorded no job in fit.json, and with optional parts had the last outcome in the summary alone.
    """
    summary = _json_in(folder / SUMMARY)
    settings = {key: summary[key] for key in ("seed", "point") if summary.get(key) is not None}
    of_summary = {"invocation": summary.get("invocation"), "settings": settings}
    outcomes = summary.get("pulsars")
    stored = {
        name: StoredFit(fit, of_summary)
        for name, outcome in (outcomes.items() if isinstance(outcomes, dict) else ())
        if (fit := _outcome(outcome))
    }
    for path in folder.glob(f"*/{FIT}"):
        name, saved = path.parent.name, _json_in(path)
        fit = _outcome(saved)
        is_unlisted = name not in stored or stored[name].fit.failure
        if fit and "job" in saved:
            stored[name] = StoredFit(fit, saved["job"])
        elif fit and is_unlisted and not (folder / CANDIDATES).exists():
            settings = {key: saved["about"][key] for key in ("seed", "point") if key in saved.get("about", ())}
            stored[name] = StoredFit(fit, {"invocation": None, "settings": settings})
    return dict(sorted(stored.items()))


def write_noise_folder(
    folder: Path, own: NoiseFit, record: Mapping[str, Any], model_settings: Mapping[str, Any] | None
) -> None:
    """Write the files of all the pulsars that the folder holds. A failure is noted, but replaces no fit.

    `own` and `record` are this job's. With `model_settings`, the chosen models are written with those further keys.
    """
    make_folder(folder)
    failed = {name: fit for name, fit in own.pulsars.items() if fit.failure}
    written = None
    with in_turn(folder):
        # Where there are no locks, another job may finish meanwhile. The one that writes last sees that, and goes on.
        while True:
            stored = stored_fits(folder)
            fitted = {name: each for name, each in stored.items() if not each.fit.failure}
            if (fits := {name: each.fit for name, each in fitted.items()}) == written:
                return
            written = fits
            whole = NoiseFit(
                pulsars=dict(sorted(({n: each.fit for n, each in stored.items()} | failed | fits).items()))
            )
            jobs = {name: each.job for name, each in fitted.items()}
            _write_files(folder, whole, record, folder_commands(jobs, record["invocation"], own.pulsars))
            if model_settings is not None:
                _write_chosen_model(whole, model_settings, folder)


def _write_files(folder: Path, fit: NoiseFit, record: Mapping[str, Any], commands: Sequence[Record]) -> None:
    """The summary comes first, by which a resumed fit knows the folder for its own."""
    summary = {
        "format_version": FORMAT_VERSION,
        "command": "noise",
        **record,
        "invocation": commands[0] if commands else None,
        "invocations": commands,
        "converged": fit.converged,
        "problems": fit.problems,
        "pulsars": {name: own._asdict() for name, own in fit.pulsars.items()},
    }
    _write_json(folder / SUMMARY, summary)
    _write_json(folder / NOISE, fit.values)
    with new_file(folder / TABLE, replace=True) as path:
        path.write_text(f"{fit}\n", encoding="utf-8")


def _write_chosen_model(fit: NoiseFit, settings: Mapping[str, Any], folder: Path) -> None:
    """Of the pulsars that have a fit, unless one of them has a part that no model file can hold."""
    fitted = {name: own.model for name, own in fit.pulsars.items() if not own.failure}
    models = {name: dict(model) for name, model in fitted.items() if model is not None}
    if models.keys() != fitted.keys():
        warnings.warn(f"{MODEL} is not written, as it cannot hold your own functions", InputWarning, stacklevel=1)
    elif models:
        with new_file(folder / MODEL, replace=True) as path:
            path.write_text(joined_model(models, dict(settings)), encoding="utf-8")


def _outcome(saved: Any) -> PulsarFit | None:
    if not isinstance(saved, dict) or not set(PulsarFit._fields) <= set(saved):
        return None
    return PulsarFit(**{name: saved[name] for name in PulsarFit._fields})


def _write_json(path: Path, content: Mapping[str, Any]) -> None:
    with new_file(path, replace=True) as scratch:
        scratch.write_text(json.dumps(content, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def _json_in(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or holds no object."""
    try:
        content = read_json(path)
    except InputError:
        return {}
    return content if isinstance(content, dict) else {}

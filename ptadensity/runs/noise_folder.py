"""The folder of `noise`: the dictionary, the summary and the table, and a run's folder for each pulsar."""

import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from ptadensity.config.joining import joined_model
from ptadensity.errors import InputError, InputWarning
from ptadensity.files.saving import new_file
from ptadensity.files.text import read_json
from ptadensity.plots.of_runs import with_caveat
from ptadensity.plots.saving import file_names, save
from ptadensity.plots.whitened import whitened_figure
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.results.noise_fit import NoiseFit, PulsarFit
from ptadensity.results.run import FORMAT_VERSION, Run
from ptadensity.runs.figures import warn_of_old_formats
from ptadensity.runs.folder import check_folder, check_writable, make_folder

NOISE, SUMMARY, TABLE, MODEL = FILES = ("noise.json", "summary.json", "table.txt", "model.toml")
CANDIDATES = "candidates"  # the folder of the models that were tried
FIT, WHITENED = "fit.json", "whitened.png"  # in each pulsar's folder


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
    save(with_caveat(whitened_figure(pulsar, whitened), run), run.folder / WHITENED, formats, replace=True)
    warn_of_old_formats(run.folder, [WHITENED], formats)
    _write_json(run.folder / FIT, {"format_version": FORMAT_VERSION, "about": about, **fit._asdict()})


def finished_fit(folder: Path, about: Mapping[str, Any], formats: Sequence[str]) -> PulsarFit | None:
    """The one in a pulsar's folder, if it has converged and was made for the same data, model and options.

    None too if its figures are not yet in the `formats`. They are then drawn from its checkpoint's draws.
    """
    if not all((folder / name).exists() for name in file_names(WHITENED, formats)[1:]):
        return None
    saved = _json_in(folder / FIT)
    if saved.get("about") != about or not saved.get("converged") or not set(PulsarFit._fields) <= set(saved):
        return None
    return PulsarFit(**{name: saved[name] for name in PulsarFit._fields})


def write_noise_fit(fit: NoiseFit, record: Mapping[str, Any], folder: Path) -> None:
    """The summary comes first, by which a resumed fit knows the folder for its own."""
    make_folder(folder)
    pulsars = {name: own._asdict() for name, own in fit.pulsars.items()}
    outcome = {"converged": fit.converged, "problems": fit.problems, "pulsars": pulsars}
    _write_json(folder / SUMMARY, {"format_version": FORMAT_VERSION, "command": "noise", **record, **outcome})
    _write_json(folder / NOISE, fit.values)
    with new_file(folder / TABLE, replace=True) as path:
        path.write_text(f"{fit}\n", encoding="utf-8")


def write_chosen_model(fit: NoiseFit, settings: Mapping[str, Any], folder: Path) -> None:
    """Of the pulsars that have a fit, unless one of them has a part that no model file can hold."""
    fitted = {name: own.model for name, own in fit.pulsars.items() if not own.failure}
    models = {name: dict(model) for name, model in fitted.items() if model is not None}
    if models.keys() != fitted.keys():
        warnings.warn(f"{MODEL} is not written, as it cannot hold your own functions", InputWarning, stacklevel=1)
    elif models:
        with new_file(folder / MODEL, replace=True) as path:
            path.write_text(joined_model(models, dict(settings)), encoding="utf-8")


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

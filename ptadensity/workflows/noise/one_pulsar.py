"""Fit the noise of one pulsar: sample its posterior, choose a point, and look at what that leaves."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ptadensity._base.devices import on_device
from ptadensity._base.errors import InputError
from ptadensity.core.white.resolve import resolve_white
from ptadensity.inputs.config.describe import table_of
from ptadensity.inputs.files.fingerprint import fingerprint
from ptadensity.model.build import build_model
from ptadensity.model.model import Model
from ptadensity.parts.alone import parts_of_pulsar
from ptadensity.parts.part_lists import ModelPart, white_parts
from ptadensity.parts.processes import Process
from ptadensity.pulsars.noise.exporting import with_every_term
from ptadensity.pulsars.noise.noise_dictionary import noise_values, without_white_values
from ptadensity.pulsars.noise.white_noise import Equad, formula_of
from ptadensity.pulsars.objects import checked_pulsars
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.workflows.noise.folder import finished_fit, pulsar_folder, write_pulsar_fit
from ptadensity.workflows.noise.maximum import highest_typical_point
from ptadensity.workflows.noise.result import PulsarFit, pulsar_fit
from ptadensity.workflows.noise.whitened import whitened_residuals
from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.run.running import sample_and_save
from ptadensity.workflows.run.sampling.dispatch import computing_in
from ptadensity.workflows.run.sampling.options import RunOptions, is_gaussian
from ptadensity.workflows.run.sampling.routes import with_route
from ptadensity.workflows.run.storage.folder import CHECKPOINT
from ptadensity.workflows.run.storage.stored import read_run
from ptadensity.workflows.shared.origin import FLAGS

POINTS = ("maximum", "median")
LEAST_BAYES_FACTOR = 3.0


@dataclass(frozen=True, kw_only=True)
class NoiseJob:
    """What the fits of all the pulsars share. `fit_noise` describes the fields."""

    parts: Sequence[ModelPart]
    options: RunOptions
    out: Path | None
    point: str
    equad: Equad
    form: str | None
    dtype: np.dtype
    allow_suspect: bool
    source: Mapping[str, Any]  # the paths of the `data` and the `noise` file, or None
    read_options: Mapping[str, Any]  # as a model's table has them
    shared_model: Mapping[str, Any] | None  # a model file's tables, but for those of single pulsars
    optional: Sequence[str]
    least_bayes_factor: float


def reads_dictionary(parts: Sequence[ModelPart]) -> bool:
    """Whether a pulsar with these parts takes any of its white noise from its noise values."""
    return all("dictionary" in part.settings.values() for part in white_parts(parts))


def model_of_pulsar(job: NoiseJob, pulsar: Pulsar) -> tuple[Model, Pulsar]:
    """Within `computing_in`. The pulsar comes back without the noise values that the model sets aside."""
    parts = parts_of_pulsar(job.parts, pulsar.name)
    if not any(isinstance(part, Process) for part in parts):
        raise InputError("the model gives it no process of its own, such as red noise")
    bare = pulsar if reads_dictionary(parts) else without_white_values(pulsar)
    equad = formula_of(job.equad, pulsar.name)
    return build_model(
        [bare], parts, form=job.form, dtype=job.dtype, equad=equad, allow_suspect=job.allow_suspect
    ), bare


def fit_pulsar(job: NoiseJob, given: Pulsar, chains: int) -> tuple[PulsarFit, Run, Model]:
    """`chains` serves if neither the user nor a checkpoint gives their number."""
    began = time.perf_counter()
    (pulsar,) = checked_pulsars([given])
    folder = job.out and pulsar_folder(job.out, pulsar.name)
    with computing_in(job.dtype):
        model, bare = model_of_pulsar(job, pulsar)
        if job.point == "maximum" and not is_gaussian(model):
            raise InputError(
                "a process is not Gaussian, so there is no marginal posterior to maximize; use the medians"
            )
        origin = origin_of_fit(job, model, pulsar)
        about = {"point": job.point, "min_draws": job.options.min_draws, "seed": job.options.seed, "typical": True}
        about |= {name: origin[name] for name in ("model", "fingerprint")}
        # A model without a table cannot be known again, but for its checkpoint.
        may_be_done = job.options.resume and origin["model"]
        done = finished_fit(folder, about, job.options.figures) if folder and may_be_done else None
        if folder and done:
            return done, read_run(folder), model

        has_checkpoint = folder is not None and (folder / CHECKPOINT).exists()
        options = with_route(job.options, model, folder and folder / CHECKPOINT)
        has_threads = options.chain_method == "parallel" and options.sampler != "smc"
        if has_threads and options.chains is None and not has_checkpoint:
            options = replace(options, chains=chains)
        run, _ = sample_and_save(model, options, folder, origin, began)
        if run.interrupted:
            raise KeyboardInterrupt
        white = white_parts(parts_of_pulsar(job.parts, pulsar.name))
        with on_device(options.device):
            point = highest_typical_point(model, run) if job.point == "maximum" else _medians(run)
            (terms,) = resolve_white(white, [bare], job.equad).at(point).terms
            whitened = whitened_residuals(model, run, bare, terms, point)
    values = with_every_term(replace(bare, noise=point | noise_values(bare, terms)))
    not_fitted = [term for term in terms if term.name not in point]
    fit = pulsar_fit(model, run, dict(sorted(values.items())), not_fitted, len(bare.toas), whitened)
    if folder:
        write_pulsar_fit(fit, about, run, bare, whitened, job.options.figures)
    return fit, run, model


def _medians(run: Run) -> dict[str, float]:
    return {name: run.summary(name)["median"] for name in run.draws}


def origin_of_fit(job: NoiseJob, model: Model, pulsar: Pulsar) -> dict[str, Any]:
    """As `run` records it for this pulsar alone."""
    table = table_of(model)
    equad = formula_of(job.equad, pulsar.name)
    settings = {**job.read_options, "pulsars": [pulsar.name]} | ({"equad": equad} if equad else {})
    return {
        "command": "noise",
        **dict.fromkeys(["config", *FLAGS]),
        **job.source,
        "model": table and table | settings,
        "fingerprint": fingerprint([pulsar], Path()),
    }

"""Refuse to resume a folder of noise fits with other settings, before anything is written in it."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.pulsars.findings import listed
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.workflows.noise.folder import CANDIDATES, StoredFit
from ptadensity.workflows.noise.one_pulsar import NoiseJob, model_of_pulsar, origin_of_fit
from ptadensity.workflows.run.sampling.dispatch import computing_in
from ptadensity.workflows.run.sampling.resuming import check_resumable
from ptadensity.workflows.run.sampling.routes import with_route
from ptadensity.workflows.run.storage.folder import CHECKPOINT
from samplers.runtime import first_change


def shared_settings(job: NoiseJob) -> dict[str, Any]:
    """What all the fits in one folder have in common, as JSON holds it."""
    settings = {
        "seed": job.options.seed,
        "float64": bool(job.dtype == np.float64),
        "point": job.point,
        "optional": sorted(job.optional),
        "least_bayes_factor": float(job.least_bayes_factor),
    }
    return settings if job.shared_model is None else settings | {"model": job.shared_model}


def check_resumed(job: NoiseJob, pulsars: Sequence[Pulsar], stored: Mapping[str, StoredFit]) -> None:
    """This job's pulsars must go on from their checkpoints, and the folder's others must be fits of the same kind."""
    for pulsar in pulsars:
        _check_checkpoint(job, pulsar)
    ours, names = shared_settings(job), {pulsar.name for pulsar in pulsars}
    others = [name for name, each in stored.items() if name not in names and not each.fit.failure]
    for name in others:
        theirs = stored[name].job["settings"]
        known = ours.keys() & theirs.keys()
        if change := first_change({key: theirs[key] for key in known}, {key: ours[key] for key in known}):
            raise InputError(
                f"{job.out}: cannot be resumed: the fit of {name} was made with {change}. Repeat those settings, or "
                f"choose another --out; or, for another point or choice of parts, also take {listed(others)}"
            )


def _check_checkpoint(job: NoiseJob, pulsar: Pulsar) -> None:
    assert job.out is not None
    folders = [job.out / CANDIDATES / "full", job.out] if job.optional else [job.out]
    paths = [path for folder in folders if (path := folder / pulsar.name / CHECKPOINT).exists()]
    if not paths:
        return
    options = replace(job.options, alone=True)
    with warnings.catch_warnings(action="ignore"), computing_in(job.dtype):  # the fit gives them
        try:
            model, _ = model_of_pulsar(job, pulsar)
        except InputError:  # the fit fails for this pulsar alone, and leaves its files as they are
            return
        check_resumable(paths[0], model, with_route(options, model, paths[0]), origin_of_fit(job, model, pulsar))

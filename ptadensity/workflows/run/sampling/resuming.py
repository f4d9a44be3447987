"""Label a checkpoint with its data and model, so that no other run goes on from it."""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.inputs.config.setup import READ_OPTIONS
from ptadensity.model.model import Model
from ptadensity.workflows.run.sampling.options import RunOptions, sampler_settings
from ptadensity.workflows.shared.identity import is_same_posterior
from samplers import Checkpoint
from samplers.runtime import Hosts, first_change

# The labels are in stored checkpoints, and in the message of a refusal.
FINGERPRINT = "the data's fingerprint"
LOG_DENSITIES = "other data or another model: log-densities at fixed points"


def checkpoint_for(path: Path, model: Model, options: RunOptions, origin: Mapping[str, Any]) -> Checkpoint:
    """The sampler refuses a file at `path` whose labels differ from these.

    The command line knows its data by their fingerprint. The library has only the model, and knows it by its
    log-densities. `origin` holds one or the other.
    """
    covered = dict.fromkeys(["pulsars", "allow_suspect", *READ_OPTIONS])  # by the other labels
    about = {
        "pulsars": model.pulsars,
        FINGERPRINT: origin.get("fingerprint"),
        "seed": options.seed,
        "model": (origin.get("model") or {}) | {"form": model.form} | covered,
    }
    saved = _saved(path, "about", options.alone)
    in_library = "log_densities" in origin
    if saved and in_library != (LOG_DENSITIES in saved):
        where = "on the command line" if in_library else "in the library"
        raise InputError(f"{path}: cannot be resumed: it was begun {where}, and only there can its data be checked")
    if in_library:
        found = origin["log_densities"]
        is_same = bool(saved) and is_same_posterior(model, found, saved[LOG_DENSITIES])
        about["priors"] = dict(model.priors)
        about[LOG_DENSITIES] = saved[LOG_DENSITIES] if is_same else found
    return Checkpoint(path, every=options.checkpoint_every, about=about)


def check_resumable(path: Path, model: Model, options: RunOptions, origin: Mapping[str, Any]) -> None:
    """Refuse, within `computing_in`, a checkpoint whose header the sampler would refuse. `options` have their route."""
    about, settings = (_saved(path, part, alone=True) for part in ("about", "settings"))
    if not about:
        return
    ours = json.loads(json.dumps(checkpoint_for(path, model, options, origin).about))
    # The route comes first, as the defaults of the other settings follow from it.
    given = {"sampler": options.sampler, "chain_method": options.chain_method} | sampler_settings(model, options)
    given["x64"] = jax.enable_x64.value
    settings = {"chain_method": "parallel"} | settings
    given = {name: value for name, value in given.items() if name in settings and value is not None}
    if change := first_change(about, ours) or first_change({name: settings[name] for name in given}, given):
        raise InputError(f"{path}: cannot be resumed: it was made with {change}")


def saved_route(path: Path, *, alone: bool = False) -> tuple[str | None, str | None]:
    """The sampler that wrote the checkpoint and its chain method, if there is one and they bind the run."""
    settings = _saved(path, "settings", alone)
    sampler = settings.get("sampler")
    if not isinstance(sampler, str):
        return None, None
    if sampler == "smc":
        return sampler, "parallel" if settings.get("batch_size") == 1 else "vectorized"
    return sampler, None if sampler == "vi" else str(settings.get("chain_method", "parallel"))


def _saved(path: Path, part: str, alone: bool) -> dict[str, Any]:
    """A part of the header, as the first process reads it, or this one if it is `alone`.

    Empty if there is no checkpoint, or a damaged one, which the sampler refuses.
    """
    hosts = Hosts.of(distributed=not alone)
    found = _read_header(path, part) if hosts.rank == 0 else {}
    agreed = hosts.from_first({"found": np.array(json.dumps(found))})
    return json.loads(str(agreed["found"]))


def _read_header(path: Path, part: str) -> dict[str, Any]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return dict(json.loads(str(archive["header"]))[part])
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
        return {}

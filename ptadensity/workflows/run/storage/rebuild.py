"""Build a saved run's model again, and check that it is the run's."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.typing import DTypeLike

from ptadensity._base.errors import InputError, InputWarning
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.inputs.config.edits import with_data_options
from ptadensity.inputs.config.processes import Data, names_of
from ptadensity.inputs.config.pulsars import in_order
from ptadensity.inputs.config.setup import ModelSetup, read_config, read_data, set_up
from ptadensity.inputs.config.tables import from_plain
from ptadensity.inputs.files.fingerprint import fingerprint, unusual_keys
from ptadensity.inputs.files.read import PathLike
from ptadensity.model.model import Model
from ptadensity.pulsars.findings import listed
from ptadensity.pulsars.noise.noise_keys import backend_names, white_keys
from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.shared.identity import is_same_posterior, log_densities


def rebuild_model(
    run: Run, data: PathLike | None = None, *, noise: PathLike | None = None, dtype: DTypeLike = np.float32
) -> Model:
    """The model of a saved run, for its figures and its optimal statistic, as `plot` and `optstat --run` build it.

    A run of the command line keeps its model and its options, and warns if the data are not its own. A run of the
    library keeps a model of built-in parts, and refuses data with which that is not the run's posterior.

    Args:
        run: From `read_run`.
        data: The folder or the file of the data. By default it is where the command line read them.
        noise: The noise file, likewise.
        dtype: As for `build_model`.

    Example:
        >>> import tempfile
        >>> import ptadensity as pta
        >>> background = pta.common_process(pta.power_law(log10_A=pta.uniform(-16, -12), gamma=4), frequencies=2)
        >>> pulsars = pta.simulate(0, [background], values={"gw_log10_A": -13.0}, pulsars=3).pulsars
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = pta.convert(pulsars, f"{folder}/data")
        ...     _ = pta.analysis.run(pta.build_model(pulsars, [background]), f"{folder}/run", chains=2, progress=False)
        ...     model = pta.rebuild_model(pta.read_run(f"{folder}/run"), f"{folder}/data")
        >>> list(model.priors)
        ['gw_log10_A']
    """
    if not isinstance(run, Run):
        raise InputError(f"expected a Run, not {type(run).__name__}; ptadensity.read_run opens a folder")
    setup = stored_setup(run, Path(data) if data else None, Path(noise) if noise else None)
    return checked_model(run, setup, dtype=dtype)


def is_of_library(run: Run) -> bool:
    """Such a run does not know where its data are, or how they were read."""
    return "log_densities" in run.record["settings"]


def stored_setup(
    run: Run,
    data: Path | None = None,
    noise: Path | None = None,
    *,
    allow_suspect: bool = True,
    model_file: Path | None = None,
    data_options: Mapping[str, Any] | None = None,
) -> ModelSetup:
    """The run's data and noise values are where they were, unless they are given.

    Suspect data are allowed if the run allowed them, or with `allow_suspect`. A `model_file` and `data_options` are
    for a run of the library, and say what it could not keep.
    """
    settings = run.record["settings"]
    if is_of_library(run):
        options = {**(data_options or {}), "pulsars": run.record["pulsars"], "allow_suspect": allow_suspect}
        return _library_setup(run, data, noise, model_file, options)
    if "model" not in settings:
        raise InputError("the run is a demo or was not saved, so its data and model were not kept")
    if settings["model"] is None or not (data or settings["data"]):
        lacking = "its model, of parts that it could not keep" if settings["model"] is None else "where its data are"
        raise InputError(f"the run is of a noise fit, and does not know {lacking}")
    config = from_plain(settings["model"])
    config["allow_suspect"] = allow_suspect or config.get("allow_suspect", False)
    data = data or Path(settings["data"])
    found = read_data(data, config, noise=noise or settings.get("noise"), progress=True)
    path = Path(settings["config"]) if settings.get("config") else None
    setup = set_up(config, _as_in_run(found, settings), path)
    if list(names_of(setup.data)) != run.record["pulsars"]:
        raise InputError(f"{data}: the run is of other pulsars")
    if "fingerprint" not in settings:
        _warn(f"{data}: the run has no fingerprint, so it is not checked that these are its data")
    elif settings["fingerprint"] != fingerprint(setup.data, data):
        _warn(f"{data}: these data or noise values are not the run's")
    return setup


def checked_model(run: Run, setup: ModelSetup, *, dtype: DTypeLike = np.float32, time_domain: bool = False) -> Model:
    """The model of a `stored_setup`. For a run of the library, it must have the run's priors and log-densities."""
    model = setup.build(dtype=dtype, time_domain=time_domain)
    if not is_of_library(run) or _is_the_runs(model, run):
        return model
    # The precision, or signals at the TOAs, may be all that differs.
    in_float64 = run.record["settings"]["float64"]
    if time_domain or in_float64 != (model.dtype == np.float64):
        with jax.enable_x64():
            if _is_the_runs(setup.build(dtype=np.float64 if in_float64 else np.float32), run):
                return model
    raise InputError(
        "with these data the model is not the run's posterior. The run was made in the library, and does not know "
        "how its data were read: give any --noise or --equad that it had"
    )


def _library_setup(
    run: Run, data: Path | None, noise: Path | None, model_file: Path | None, options: Mapping[str, Any]
) -> ModelSetup:
    settings = run.record["settings"]
    if model_file is None and settings["model"] is None:
        raise InputError(
            "the run was made in the library, of parts that it could not keep; use its model there, or give optstat "
            "the model file with --config"
        )
    if data is None:
        raise InputError("the run was made in the library, and does not know where its data are")
    config = read_config(model_file) if model_file else from_plain(settings["model"])
    config = with_data_options(config, options) | {"form": settings["form"]}
    found = read_data(data, config, noise=noise, progress=True)
    return set_up(config, in_order(found, run.record["pulsars"]), model_file)


def _is_the_runs(model: Model, run: Run) -> bool:
    if list(model.priors) != list(run.draws) or (run.priors and dict(model.priors) != dict(run.priors)):
        return False
    return is_same_posterior(model, log_densities(model), run.record["settings"]["log_densities"])


def _as_in_run(data: Data, settings: Mapping[str, Any]) -> Data:
    """The first release applied only enterprise's usual keys. A run of that release is rebuilt as it was."""
    if isinstance(data, Reduction) or "white" in settings["model"]:
        return data
    unusual = [unusual_keys(pulsar) for pulsar in data]
    keys = [key for own in unusual for key in own]
    if not keys:
        return data
    stripped = [
        replace(pulsar, noise={key: value for key, value in pulsar.noise.items() if key not in own})
        for pulsar, own in zip(data, unusual, strict=True)
    ]
    if fingerprint(stripped, Path()) != settings.get("fingerprint"):
        return data
    with suppress(InputError):
        for pulsar in data:
            white_keys(pulsar, backend_names(pulsar))  # which refuses those that are not applied today either
        if fingerprint(data, Path()) == settings["fingerprint"]:  # they are of absent backends, or repeat others
            return data
    _warn(f"the run was made without the noise keys {listed(keys, 3)}, so they are left out here too")
    return stripped


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=1)

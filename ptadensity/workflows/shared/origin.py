"""What a run records of its data and its model, by which it is resumed and its model is built again."""

from pathlib import Path
from typing import Any

from ptadensity.inputs.config.describe import table_of
from ptadensity.inputs.config.setup import ModelSetup
from ptadensity.inputs.config.tables import plain
from ptadensity.inputs.files.fingerprint import fingerprint
from ptadensity.model.model import Model
from ptadensity.workflows.shared.identity import log_densities

FLAGS = ("orf", "gamma", "equad", "spectrum", "common_freqs")  # recorded as the command line gave them


def origin_of_files(
    command: str, setup: ModelSetup, *, data: Path, config: Path | None, noise: Path | None, flags: dict[str, Any]
) -> dict[str, Any]:
    """For a model that was set up from these files."""
    return {
        "command": command,
        "data": str(data),
        "model": plain(setup.config),
        "config": config and str(config),
        "noise": noise and str(noise),
        "fingerprint": fingerprint(setup.data, data),
        **{name: flags[name] for name in FLAGS},
    }


def origin_of_model(command: str, model: Model) -> dict[str, Any]:
    """For a model that was built in the library. Its files are not known, and its table only if a file can say it."""
    unknown = dict.fromkeys(["data", "model", "config", "noise", "fingerprint", *FLAGS])
    return {"command": command, **unknown, "model": table_of(model), "log_densities": log_densities(model)}

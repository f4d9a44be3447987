"""Open a run's folder again."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ptadensity.errors import InputError
from ptadensity.files.text import read_json
from ptadensity.results.posterior import FORMAT_VERSION


class StoredRun(NamedTuple):
    summary: dict[str, Any]
    draws: dict[str, np.ndarray]  # (chains, draws) by flat name
    statistics: dict[str, np.ndarray]


def read_run(folder: Path) -> StoredRun:
    import h5py

    summary = read_json(folder / "summary.json")
    if not isinstance(summary, dict) or not {"format_version", "parameters", "settings", "pulsars"} <= summary.keys():
        raise InputError(f"{folder}: summary.json is not that of a run")
    if summary["format_version"] != FORMAT_VERSION:
        raise InputError(f"{folder}: its format version, {summary['format_version']}, needs a later ptadensity")
    try:
        with h5py.File(folder / "posterior.nc", "r") as file:
            draws = {name: file["posterior"][name][()] for name in summary["parameters"]}
            statistics = {name: values[()] for name, values in file["sample_stats"].items() if values.ndim == 2}
    except (OSError, KeyError) as error:
        raise InputError(f"{folder}: posterior.nc is missing, damaged or of another run ({error})") from None
    return StoredRun(summary, draws, statistics)

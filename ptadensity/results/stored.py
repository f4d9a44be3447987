"""Open a run's folder again."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ptadensity.errors import InputError
from ptadensity.files.text import read_json
from ptadensity.results.posterior import FORMAT_VERSION, Posterior

MEASURES = ("ess_bulk", "ess_tail", "rhat")


def read_run(folder: Path) -> Posterior:
    """The draws and the summary. The sampler's `lp` stands for the chain file's two densities, which are not read."""
    summary = read_json(folder / "summary.json")
    needed = {"format_version", "parameters", "settings", "pulsars", "converged"}
    if not isinstance(summary, dict) or not needed <= summary.keys():
        raise InputError(f"{folder}: summary.json is not that of one run")
    if summary["format_version"] != FORMAT_VERSION:
        raise InputError(f"{folder}: format {summary['format_version']!r} is newer than this release reads; upgrade")
    try:
        return _posterior(folder, summary.pop("parameters"), summary)
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{folder}: posterior.nc or summary.json is missing or damaged ({error})") from None


def _posterior(folder: Path, rows: dict[str, Any], record: dict[str, Any]) -> Posterior:
    import h5py

    with h5py.File(folder / "posterior.nc", "r", locking=False) as file:
        draws = {name: file["posterior"][name][()] for name in rows}
        statistics = {name: values[()] for name, values in file["sample_stats"].items() if values.ndim == 2}
    shared = [name for name in rows if not name.startswith(tuple(f"{pulsar}_" for pulsar in record["pulsars"]))]
    return Posterior(
        draws=draws,
        statistics=statistics,
        log_posterior=statistics["lp"],
        log_likelihood=statistics["lp"],
        diagnostics={key: {name: np.array(row[key] or math.nan) for name, row in rows.items()} for key in MEASURES},
        priors={},
        headline=tuple(sorted(shared, key=lambda name: name.rpartition("_")[2].isdecimal()) or list(rows)[:2]),
        record=record,
        truth={name: row["truth"] for name, row in rows.items() if "truth" in row},
    )

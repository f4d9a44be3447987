"""Open a run's folder again."""

import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ptadensity._base.errors import InputError
from ptadensity.inputs.files.read import PathLike
from ptadensity.inputs.files.text import read_json
from ptadensity.workflows.run.results.run import DIAGNOSTICS, Run, warn_of_problems
from ptadensity.workflows.run.storage.netcdf import read_netcdf
from ptadensity.workflows.run.storage.ptmcmc import CHAIN, read_densities
from ptadensity.workflows.shared.summaries import FORMAT_VERSION


def read_run(folder: PathLike) -> Run:
    """The run that `analysis.run` or `ptadensity run` saved. It warns again of any problems that the run had.

    Args:
        folder: The run's folder. A comparison holds two: `model` and `against`.

    Returns:
        The draws by flat name, each (chains, draws), with their diagnostics. The log-posterior and the
        log-likelihood are the chain file's, and NaN without it.

    Example:
        >>> import tempfile
        >>> import ptadensity as pta
        >>> background = pta.common_process(pta.power_law(log10_A=pta.uniform(-16, -12), gamma=4), frequencies=2)
        >>> array = pta.simulate(0, [background], values={"gw_log10_A": -13.0}, pulsars=3)
        >>> model = pta.build_model(array.pulsars, [background])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = pta.analysis.run(model, folder, chains=2, progress=False)
        ...     run = pta.read_run(folder)
        >>> list(run.draws), run.converged
        (['gw_log10_A'], True)
    """
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"expected the path of a run's folder, not {type(folder).__name__}")
    run = open_run(Path(folder))
    warn_of_problems(run, f"{folder}: ")
    return run


def open_run(folder: Path) -> Run:
    """`read_run` without its warnings."""
    summary = read_json(folder / "summary.json")
    needed = {"format_version", "parameters", "settings", "pulsars", "converged"}
    if isinstance(summary, dict) and "bayes_factor" in summary:
        raise InputError(f"{folder}: summary.json is not that of one run, but of two: see model and against in it")
    if not isinstance(summary, dict) or not needed <= summary.keys():
        raise InputError(f"{folder}: summary.json is not that of one run")
    if summary["format_version"] != FORMAT_VERSION:
        raise InputError(f"{folder}: format {summary['format_version']!r} is newer than this release reads; upgrade")
    try:
        return _run(folder, summary.pop("parameters"), summary)
    except (OSError, KeyError, StopIteration, TypeError, ValueError) as error:
        raise InputError(f"{folder}: posterior.nc or summary.json is missing or damaged ({error})") from None


def _run(folder: Path, rows: dict[str, Any], record: dict[str, Any]) -> Run:
    draws, statistics = read_netcdf(folder / "posterior.nc", list(rows))
    log_posterior, log_likelihood = read_densities(folder / CHAIN, draws)
    return Run(
        draws=draws,
        diagnostics={key: {name: np.array(row[key] or math.nan) for name, row in rows.items()} for key in DIAGNOSTICS},
        statistics=statistics,
        log_posterior=log_posterior,
        log_likelihood=log_likelihood,
        priors=_priors(folder / "priors.txt", list(rows)),
        headline=_headline(list(rows), record),
        record=record,
        truth={name: row["truth"] for name, row in rows.items() if "truth" in row},
        folder=folder,
    )


def _priors(path: Path, names: list[str]) -> dict[str, str]:
    """Empty if the file is missing, or is not that of these parameters."""
    with suppress(OSError, ValueError):
        lines = dict(zip(names, path.read_text(encoding="utf-8").splitlines(), strict=True))
        if all(line.startswith(f"{name}:") for name, line in lines.items()):
            return {name: line.removeprefix(f"{name}:") for name, line in lines.items()}
    return {}


def _headline(names: list[str], record: dict[str, Any]) -> tuple[str, ...]:
    """The parameters that the run's own figures showed. A signal's are among them, even if it has a pulsar's name."""
    of_pulsars = tuple(f"{pulsar}_" for pulsar in record["pulsars"])
    of_signals = tuple(f"{signal}_" for signal in record.get("signals", ()))
    shared = [name for name in names if name.startswith(of_signals) or not name.startswith(of_pulsars)]
    single_first = sorted(shared, key=lambda name: name.rpartition("_")[2].isdecimal())
    return tuple(single_first or names[:2])

"""A run's folder: checked before the work starts, and never overwritten."""

import os
import tempfile
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path

from ptadensity.errors import InputError
from ptadensity.files.saving import new_file
from ptadensity.plots import chains
from ptadensity.results import ptmcmc
from ptadensity.results.figures import PATTERNS, Writer, figure_writer
from ptadensity.results.netcdf import write_netcdf
from ptadensity.results.posterior import Posterior
from ptadensity.results.summary import write_summary

# The draws come first, so that a later failure loses none.
WRITERS: dict[str, Writer] = {
    "posterior.nc": write_netcdf,
    "chain_1.0.txt": ptmcmc.write_chain,
    "pars.txt": ptmcmc.write_names,
    "priors.txt": ptmcmc.write_priors,
    "runtime_info.txt": ptmcmc.write_runtime_info,
    "summary.json": write_summary,
    "corner.png": figure_writer(chains.corner),
    "trace.png": figure_writer(chains.trace),
}


def check_folder(folder: Path, files: Sequence[str] = ()) -> None:
    """Refuse a folder that could not be written, or holds one of `files`: by default, a run's. Nothing is created."""
    if taken := [name for name in files if os.path.lexists(folder / name)] if files else _taken(folder):
        raise InputError(f"{folder}: already holds a run ({taken[0]}); choose another --out")
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as the output folder ({error.strerror})") from None


def write_folder(posterior: Posterior, folder: Path, more: Mapping[str, Writer]) -> Path:
    """Write the run, and return where: in a new subfolder if another run has filled `folder` meanwhile."""
    if _taken(folder):
        folder /= f"run-{uuid.uuid4().hex[:8]}"
    make_folder(folder)
    for name, write in {**WRITERS, **more}.items():
        with new_file(folder / name) as scratch:
            write(posterior, scratch)
    return folder


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror})") from None


def _taken(folder: Path) -> list[str]:
    fixed = [name for name in (*WRITERS, "chain_1.txt") if os.path.lexists(folder / name)]
    return fixed + [path.name for pattern in PATTERNS for path in folder.glob(pattern)]

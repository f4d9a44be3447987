"""A run's folder: checked before the work starts, and overwritten by no other run."""

import os
import uuid
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from ptadensity._base.errors import InputError, InputWarning
from ptadensity.inputs.files.saving import new_file
from ptadensity.workflows.run.figures.chains import trace
from ptadensity.workflows.run.figures.corners import corner
from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.run.storage import ptmcmc
from ptadensity.workflows.run.storage.figures import PATTERNS, Writer, figure_writer, in_formats, names_in_formats
from ptadensity.workflows.run.storage.netcdf import write_netcdf
from ptadensity.workflows.run.storage.summary import write_summary
from ptadensity.workflows.shared.figures.saving import VECTOR_FORMATS
from ptadensity.workflows.shared.folders import check_folder, check_writable, make_folder

CHECKPOINT = "checkpoint.npz"
# The draws come first, so that a later failure loses none.
WRITERS: dict[str, Writer] = {
    "posterior.nc": write_netcdf,
    ptmcmc.CHAIN: ptmcmc.write_chain,
    "chain_1.txt": ptmcmc.link_chain,
    "pars.txt": ptmcmc.write_names,
    "priors.txt": ptmcmc.write_priors,
    "runtime_info.txt": ptmcmc.write_runtime_info,
    "summary.json": write_summary,
    "corner.png": figure_writer(corner),
    "trace.png": figure_writer(trace),
}


def check_run_folder(folder: Path) -> None:
    """Refuse a folder that could not be written, or that holds a file of a run. Nothing is created."""
    if taken := _taken(folder):
        raise InputError(f"{folder}: already holds a run ({taken[0]}); choose another --out")
    check_writable(folder)


def check_figures(folder: Path, formats: Sequence[str]) -> None:
    """Refuse a folder in which a new run's figures in these `formats` would meet files of their names."""
    if formats and not os.path.lexists(folder / CHECKPOINT):
        check_folder(folder, _taken(folder, formats))


def write_folder(
    run: Run, folder: Path, more: Mapping[str, Writer], *, replace: bool, formats: Sequence[str] = ()
) -> Path:
    """Write the run, and return where: in a new subfolder if another has filled `folder` meanwhile.

    With `replace`, the old files stay until all the new ones are written. `formats` are the figures', besides PNG.
    """
    writers = in_formats({**WRITERS, **more}, formats)
    taken = _taken(folder, VECTOR_FORMATS if replace else formats)
    if taken and not replace:
        folder = new_subfolder(folder)
    make_folder(folder)
    with ExitStack() as pending:
        for name, write in writers.items():
            scratch = pending.enter_context(new_file(folder / name, replace=replace))
            write(run, scratch)
            if not (taken and replace):
                pending.close()
    stale = [name for name in taken if name not in writers]
    if replace and stale:
        flags = ["--reconstruct"] * any(name.startswith("reconstruction") for name in stale)
        flags += ["--figures"] * any(name.endswith(VECTOR_FORMATS) for name in stale)
        advice = f"; repeat {' and '.join(flags)}" if flags else ""
        message = f"{folder}: {', '.join(stale)} still show the run before it was resumed{advice}"
        warnings.warn(message, InputWarning, stacklevel=1)
    return folder


def new_subfolder(folder: Path) -> Path:
    return folder / f"run-{uuid.uuid4().hex[:8]}"


def _taken(folder: Path, formats: Sequence[str] = ()) -> list[str]:
    fixed = [name for name in in_formats(WRITERS, formats) if os.path.lexists(folder / name)]
    patterns = [each for pattern in PATTERNS for each in names_in_formats(pattern, formats)]
    return fixed + [path.name for pattern in patterns for path in folder.glob(pattern)]

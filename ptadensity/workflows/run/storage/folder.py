"""A run's folder: checked before the work starts, and overwritten by no other run."""

import os
import tempfile
import uuid
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from ptadensity import plots
from ptadensity._base.errors import InputError, InputWarning
from ptadensity.inputs.files.saving import new_file
from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.run.storage import ptmcmc
from ptadensity.workflows.run.storage.figures import PATTERNS, Writer, figure_writer, in_formats, names_in_formats
from ptadensity.workflows.run.storage.netcdf import write_netcdf
from ptadensity.workflows.run.storage.summary import write_summary
from ptadensity.workflows.shared.figures.saving import VECTOR_FORMATS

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
    "corner.png": figure_writer(plots.corner),
    "trace.png": figure_writer(plots.trace),
}


def check_folder(folder: Path, files: Sequence[str] = ()) -> None:
    """Refuse a folder that could not be written, or holds one of `files`: by default, a run's. Nothing is created."""
    for name in files:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name}: already exists, and is left as it is; choose another --out")
    taken = [] if files else _taken(folder)
    if taken:
        raise InputError(f"{folder}: already holds a run ({taken[0]}); choose another --out")
    check_writable(folder)


def check_figures(folder: Path, formats: Sequence[str]) -> None:
    """Refuse a folder in which a new run's figures in these `formats` would meet files of their names."""
    if formats and not os.path.lexists(folder / CHECKPOINT):
        check_folder(folder, _taken(folder, formats))


def check_writable(folder: Path) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as the output folder ({error.strerror})") from None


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


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror})") from None


def _taken(folder: Path, formats: Sequence[str] = ()) -> list[str]:
    fixed = [name for name in in_formats(WRITERS, formats) if os.path.lexists(folder / name)]
    patterns = [each for pattern in PATTERNS for each in names_in_formats(pattern, formats)]
    return fixed + [path.name for pattern in patterns for path in folder.glob(pattern)]

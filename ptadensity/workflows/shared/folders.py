"""Folders of results: which process writes one, and whether it can be written."""

import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

import jax

from ptadensity._base.errors import InputError


def check_folder(folder: Path, files: Sequence[str]) -> None:
    """Refuse a folder that could not be written, or that holds one of `files`. Nothing is created."""
    for name in files:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name}: already exists, and is left as it is; choose another --out")
    check_writable(folder)


def check_writable(folder: Path) -> None:
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as the output folder ({error.strerror})") from None


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror})") from None


def is_first(*, alone: bool = False) -> bool:
    """Of several processes, only the first uses the folder, unless one makes the run `alone`."""
    return alone or jax.process_index() == 0


def output_folder(out: object, *, resume: bool, figures: Sequence[str] = ()) -> Path | None:
    """The library's argument `out`, checked."""
    if out is None:
        if resume:
            raise InputError("resume needs out, the folder that holds the checkpoint")
        if figures:
            raise InputError("figures needs out, the folder to write them in; or use ptadensity.plots.save")
        return None
    if not isinstance(out, str | os.PathLike):
        raise InputError(f"out must be the path of a folder, not {out!r}")
    return Path(out)

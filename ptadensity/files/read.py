"""Open whatever data the user points at."""

import os
from pathlib import Path

from ptadensity.errors import InputError
from ptadensity.files.archive import read_archive
from ptadensity.files.feather import read_feather
from ptadensity.files.products import parse_products
from ptadensity.files.saved_reduction import parse_reduction
from ptadensity.fourier.reduction import Reduction
from ptadensity.pulsars.pulsar import Pulsar

PULSAR_READERS = {".feather": read_feather}
# Pulsars in these formats must not drop out of an array in silence.
UNREAD_PULSAR_SUFFIXES = (".hdf5", ".h5", ".pkl", ".pickle", ".tim")


def read(path: str | os.PathLike[str]) -> tuple[Pulsar, ...] | Reduction:
    """Read a folder of feather pulsars (or one), a file of Fourier products, or a saved reduction.

    Returns:
        The pulsars, sorted by name, or the reduction. `build_model` takes either.
    """
    path = Path(path)
    try:
        if path.is_dir():
            return _read_folder(path)
        if path.suffix.lower() in PULSAR_READERS and path.exists():
            return (PULSAR_READERS[path.suffix.lower()](path),)
        with path.open("rb") as file:
            is_archive = file.read(2) == b"PK"
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    if not is_archive:
        raise InputError(f"{path}: not a feather pulsar, an .npz file of Fourier products or a saved reduction")
    arrays = read_archive(path)
    return parse_reduction(arrays, path) if "header" in arrays else parse_products(arrays, path)


def _read_folder(folder: Path) -> tuple[Pulsar, ...]:
    files = sorted(file for file in folder.iterdir() if not file.name.startswith(".") and not file.is_dir())
    readable = [file for file in files if file.suffix.lower() in PULSAR_READERS]
    stems = {file.stem for file in readable}
    for file in files:
        if file.suffix.lower() in UNREAD_PULSAR_SUFFIXES and file.stem not in stems:
            raise InputError(f"{file}: {file.suffix} pulsars are not read; convert it to feather, or move it away")
    if not readable:
        raise InputError(f"{folder}: the folder holds no .feather pulsars")
    pulsars = (PULSAR_READERS[file.suffix.lower()](file) for file in readable)
    return tuple(sorted(pulsars, key=lambda pulsar: pulsar.name))

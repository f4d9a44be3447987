"""Open whatever data the user points at."""

import os
from pathlib import Path

from ptadensity.errors import InputError
from ptadensity.files.archive import read_archive
from ptadensity.files.folder import read_folder, read_pulsar
from ptadensity.files.noise import Noise
from ptadensity.files.objects import as_pulsars
from ptadensity.files.products import parse_products
from ptadensity.files.saved_reduction import parse_reduction
from ptadensity.fourier.reduction import Reduction
from ptadensity.pulsars.pulsar import Pulsar


def read(path: str | os.PathLike[str], *, noise: Noise | None = None) -> tuple[Pulsar, ...] | Reduction:
    """Read a folder of pulsars (feather, HDF5, or par and tim), one pulsar, Fourier products, or a saved reduction.

    Args:
        path: The folder or the file.
        noise: White-noise values to use in place of the pulsars' own: a dictionary, a JSON or PAL2 file, or a folder
            of such files.

    Returns:
        The pulsars, sorted by name, or the reduction. `build_model` takes either.
    """
    path = Path(path)
    try:
        if path.is_dir():
            return as_pulsars(sorted(read_folder(path), key=lambda pulsar: str(pulsar.name)), noise=noise)
        with path.open("rb") as file:
            is_archive = file.read(2) == b"PK"
        if not is_archive and (pulsar := read_pulsar(path)):
            return as_pulsars([pulsar], noise=noise)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    if not is_archive:
        raise InputError(
            f"{path}: not a feather, HDF5, par or tim pulsar, an .npz file of Fourier products or a saved reduction"
        )
    if noise is not None:
        raise InputError(f"{path}: its white noise is already fixed, so noise values cannot apply")
    arrays = read_archive(path)
    return parse_reduction(arrays, path) if "header" in arrays else parse_products(arrays, path)

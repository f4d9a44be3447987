"""Open NumPy archives without pickle, and check their arrays."""

import math
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from ptadensity._base.errors import InputError
from ptadensity.pulsars.limits import check_bytes, check_count
from ptadensity.pulsars.pulsar import check_name, check_position


def read_archive(path: Path) -> dict[str, np.ndarray]:
    """All the arrays of an .npz file, by name. Their sizes are checked before any is read."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            check_bytes(sum(_declared_size(archive.zip, member) for member in archive.zip.infolist()), str(path))
            return {key: np.asarray(archive[key]) for key in archive.files}
    except InputError:
        raise
    except (OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error) as error:
        if "pickle" in str(error):
            raise InputError(f"{path}: holds pickled objects, which are never loaded; save plain arrays") from None
        raise InputError(f"{path}: cannot be read as an .npz file; it may be cut off or damaged ({error})") from None


def _declared_size(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    """NumPy takes the memory that an array's header asks for before it reads the data."""
    if not member.filename.endswith(".npy"):
        return member.file_size
    with archive.open(member) as file:
        short = np.lib.format.read_magic(file)[0] == 1
        shape, _, dtype = (np.lib.format.read_array_header_1_0 if short else np.lib.format.read_array_header_2_0)(file)
    return abs(math.prod(shape)) * max(dtype.itemsize, 8)


def real_array(arrays: Mapping[str, np.ndarray], key: str, shape: tuple[int | None, ...], path: Path) -> np.ndarray:
    """The float64 array `key`, which must have `shape` (None for any length)."""
    if key not in arrays:
        raise InputError(f"{path}: the array '{key}' is missing")
    array = np.asarray(arrays[key])
    if array.dtype.kind not in "fiu":
        raise InputError(f"{path}: '{key}' holds {array.dtype}, not real numbers")
    if array.ndim != len(shape) or any(want not in (None, got) for want, got in zip(shape, array.shape, strict=True)):
        raise InputError(f"{path}: '{key}' has shape {array.shape}, not {str(shape).replace('None', 'any')}")
    return array.astype(float)


def checked_positions(
    arrays: Mapping[str, np.ndarray], names: Sequence[str], path: Path
) -> Float[np.ndarray, "pulsars 3"]:
    """The archive's `positions`, once they and the pulsars' names are found good."""
    if not names:
        raise InputError(f"{path}: there are no pulsars")
    check_count(len(names), str(path))
    positions = real_array(arrays, "positions", (len(names), 3), path)
    for name, position in zip(names, positions, strict=True):
        check_name(name, str(path))
        check_position(position, f"{path}: pulsar {name}")
        if names.count(name) > 1:
            raise InputError(f"{path}: pulsar {name} is present {names.count(name)} times")
    return positions

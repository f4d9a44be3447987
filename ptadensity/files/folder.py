"""Find the pulsars in a folder. None may drop out of an array in silence."""

import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

from ptadensity.errors import InputError, InputWarning, NotAPulsarError
from ptadensity.files.feather import read_feather
from ptadensity.files.hdf5 import read_hdf5
from ptadensity.files.noise import PULSAR_NAME
from ptadensity.files.par_tim import read_par_tim
from ptadensity.files.text import visible_files
from ptadensity.pulsars.limits import check_count
from ptadensity.pulsars.pulsar import Pulsar


def _read_tim(tim: Path) -> Pulsar:
    return read_par_tim(_partner(tim, ".par"), tim)


# Of files that share a stem, the first of these is read.
READERS: dict[str, Callable[[Path], Pulsar]] = {
    ".feather": read_feather,
    ".hdf5": read_hdf5,
    ".h5": read_hdf5,
    ".tim": _read_tim,
}
PICKLES = (".pkl", ".pickle")


def read_pulsar(path: Path) -> Pulsar | None:
    """None if the file's name is not that of a pulsar's file."""
    if (suffix := path.suffix.lower()) in PICKLES:
        raise InputError(f"{path}: pickles are never loaded; convert its pulsars to feather, or move it away")
    if suffix == ".par":
        return read_par_tim(path, _partner(path, ".tim"))
    return READERS[suffix](path) if suffix in READERS else None


def read_folder(folder: Path) -> list[Pulsar]:
    files = _with_suffix(visible_files(folder), [*READERS, *PICKLES])
    if (folder / "tim").is_dir() and not _with_suffix(files, [".tim"]):
        files += _with_suffix(visible_files(folder / "tim"), [".tim"])
    check_count(len(files), str(folder))
    pulsars: list[Pulsar] = []
    read: dict[str, Path] = {}
    for file in files:
        if file.stem in read and read[file.stem].suffix.lower() != file.suffix.lower():
            _warn(f"{file}: not read, because {read[file.stem].name} is taken for the same pulsar")
            continue
        try:
            pulsars += filter(None, [read_pulsar(file)])
            read[file.stem] = file
        except NotAPulsarError as error:
            _warn(f"{error}, so it is skipped")
    if not pulsars:
        raise InputError(f"{folder}: the folder holds no .feather, .hdf5, or .par and .tim pulsars")
    used = {pulsar.name for pulsar in pulsars} | {_named(file) for file in read.values()}
    for par in _with_suffix(visible_files(folder) + _beside(folder / "tim", ".par"), [".par"]):
        if _named(par) not in used:
            _warn(f"{par}: it has no tim file, so its pulsar is left out")
    return pulsars


def _with_suffix(files: Sequence[Path], suffixes: Sequence[str]) -> list[Path]:
    return [file for suffix in suffixes for file in files if file.suffix.lower() == suffix]


def _beside(folder: Path, suffix: str) -> list[Path]:
    """Releases keep their files in two folders, par and tim."""
    other = folder.absolute().parent / suffix[1:]
    return visible_files(other) if folder.absolute().name in ("par", "tim") and other.is_dir() else []


def _partner(file: Path, suffix: str) -> Path:
    """The file with the same stem, or else the only one that holds the same pulsar's name."""
    others = _with_suffix(visible_files(file.parent), [suffix]) or _with_suffix(_beside(file.parent, suffix), [suffix])
    found = [other for other in others if other.stem == file.stem]
    found = found or [other for other in others if _named(other) == _named(file)]
    if len(found) != 1:
        listed = ", ".join(other.name for other in found) or "none"
        raise InputError(f"{file}: it needs one {suffix} file of the same name, but has {listed}")
    return found[0]


def _named(file: Path) -> str:
    """The first word of the file's name that is a pulsar's name, or else its whole stem."""
    return next((word for word in re.split(r"[_.]", file.stem) if PULSAR_NAME.search(word)), file.stem)


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=1)

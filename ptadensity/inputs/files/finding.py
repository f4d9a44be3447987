"""Find which files of a folder are pulsars, and which par file goes with which tim file."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from ptadensity._base.errors import InputError
from ptadensity.inputs.files.text import read_text, visible_files

# Of files that share a stem, the first of these is read.
SUFFIXES = (".feather", ".hdf5", ".h5", ".tim")
PICKLES = (".pkl", ".pickle")
MAX_DEPTH = 3  # of subfolders
PULSAR_NAME = re.compile(r"\d{4}[+-]\d{2}")
INCLUDE = re.compile(r"^[ \t]*INCLUDE[ \t]+(\S+)", re.IGNORECASE | re.MULTILINE)


def pulsar_files(folder: Path, depth: int = MAX_DEPTH) -> list[Path]:
    """One file for each pulsar; of a pair, the tim file. Subfolders are searched if the folder itself has none."""
    files = with_suffix(visible_files(folder), [*SUFFIXES, *PICKLES])
    if (folder / "tim").is_dir() and not with_suffix(files, [".tim"]):
        files += with_suffix(visible_files(folder / "tim"), [".tim"])
    if not files and depth:
        files = [file for subfolder in _subfolders(folder) for file in pulsar_files(subfolder, depth - 1)]
    return _without_included(files)


def par_files(folder: Path, depth: int = MAX_DEPTH) -> list[Path]:
    """All in the folder and its subfolders, by which a pulsar that was passed over is noticed."""
    try:
        below = [par for subfolder in _subfolders(folder) for par in par_files(subfolder, depth - 1)] if depth else []
        return with_suffix(visible_files(folder), [".par"]) + below
    except InputError:  # a folder that is not ours to read
        return []


def partner(file: Path, suffix: str) -> Path:
    """The file with the same stem, or else the only one that holds the same pulsar's name, or else the only one."""
    others = _nearby(file.parent, suffix)
    found = [other for other in others if other.stem == file.stem]
    if not found:
        others = _without_included(others)
        found = [other for other in others if named(other) == named(file)]
    if not found and len(others) == 1 and len(_without_included(_nearby(file.parent, file.suffix.lower()))) == 1:
        two_pulsars = PULSAR_NAME.search(file.stem) and PULSAR_NAME.search(others[0].stem)
        found = [] if two_pulsars else others
    if len(found) != 1:
        listed = ", ".join(other.name for other in found) or "none"
        raise InputError(f"{file}: it needs one {suffix} file of the same name, but has {listed}")
    return found[0]


def given_pairs(files: Sequence[Path]) -> list[tuple[Path, Path]]:
    """The par and tim files of a list that belong together: by their stems, by their pulsar, or as the last two."""
    pars, tims = with_suffix(files, [".par"]), with_suffix(files, [".tim"])
    pairs = []
    labels: list[Callable[[Path], object]] = [lambda file: file.with_suffix(""), lambda file: file.stem, named, bool]
    for label in labels:
        for par in list(pars):
            rivals, matches = ([file for file in kind if label(file) == label(par)] for kind in (pars, tims))
            if len(rivals) == len(matches) == 1 and not _are_two_pulsars(par, matches[0]):
                pairs.append((par, matches[0]))
                pars.remove(par)
                tims.remove(matches[0])
    return pairs


def _are_two_pulsars(first: Path, second: Path) -> bool:
    """By the files' names. A B name and a J name may be of one pulsar."""
    one, other = (PULSAR_NAME.search(file.stem) for file in (first, second))
    return bool(one and other and one[0] != other[0] and named(first)[0] == named(second)[0])


def named(file: Path) -> str:
    """The first word of the file's name that is a pulsar's name, or else its whole stem."""
    return next((word for word in re.split(r"[_.]", file.stem) if PULSAR_NAME.search(word)), file.stem)


def with_suffix(files: Sequence[Path], suffixes: Sequence[str]) -> list[Path]:
    """The files that have one of the lower-case `suffixes`, in any letter case, in the order of the suffixes."""
    return [file for suffix in suffixes for file in files if file.suffix.lower() == suffix]


def beside(folder: Path, suffix: str) -> list[Path]:
    """Releases keep their files in two folders, par and tim."""
    other = folder.absolute().parent / suffix[1:]
    paired = folder.absolute().name in ("par", "tim") and other.is_dir()
    return with_suffix(visible_files(other), [suffix]) if paired else []


def _nearby(folder: Path, suffix: str) -> list[Path]:
    return with_suffix(visible_files(folder), [suffix]) or beside(folder, suffix)


def _subfolders(folder: Path) -> list[Path]:
    try:
        return sorted(each for each in folder.iterdir() if each.is_dir() and not each.name.startswith((".", "__")))
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror or error}") from None


def _without_included(files: Sequence[Path]) -> list[Path]:
    """A tim file that another one includes is a part of that one's pulsar."""
    tims = with_suffix(files, [".tim"])
    if len(tims) < 2:
        return list(files)
    included: set[Path] = set()
    waiting = [tim.resolve() for tim in tims]
    while waiting:
        parts = _included_by(waiting.pop()) - included
        included |= parts
        waiting += parts
    # If files include each other and none is left, reading them names the fault.
    return [file for file in files if file.resolve() not in included] or list(files)


def _included_by(tim: Path) -> set[Path]:
    try:
        names = INCLUDE.findall(read_text(tim, strict=False))
        return {(tim.parent / name).resolve() for name in names} - {tim}
    except (OSError, ValueError):  # reading it says why, if its pulsar is wanted
        return set()

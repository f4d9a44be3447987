"""Read the pulsars of a folder, or of one file. None may drop out of an array in silence."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError, InputWarning, NotAPulsarError
from ptadensity.inputs.files.feather import name_in_feather, read_feather
from ptadensity.inputs.files.finding import PICKLES, SUFFIXES, beside, named, par_files, partner, pulsar_files
from ptadensity.inputs.files.hdf5 import name_in_hdf5, read_hdf5
from ptadensity.inputs.files.par_tim import name_in_par, read_pairs
from ptadensity.inputs.files.read_options import ReadOptions
from ptadensity.pulsars.limits import check_count
from ptadensity.pulsars.pulsar import Pulsar, describe

READERS = SUFFIXES
TIMING_FILES = (".par", ".tim")


def is_pulsar_file(path: Path) -> bool:
    """By its name alone."""
    return path.suffix.lower() in (*SUFFIXES, *TIMING_FILES, *PICKLES)


def read_pulsars(path: Path, options: ReadOptions, wanted: Sequence[str] | None = None) -> list[Pulsar]:
    """The pulsars of a folder or of a file for which `is_pulsar_file` holds, unchecked and in no set order.

    Given the names that are `wanted`, the other pulsars' files are opened only as far as their names, and no fault in
    them stops the reading.
    """
    in_folder = path.is_dir()
    files = pulsar_files(path) if in_folder else [path]
    check_count(len(files), str(path))
    if files and wanted is not None:
        files = _chosen(files, wanted, path)
    pulsars: list[Pulsar] = []
    pairs: list[tuple[Path, Path]] = []
    taken: dict[Path, Path] = {}
    for file in files:
        stem = (path if file.parent == path / "tim" else file.parent) / file.stem
        if stem in taken and taken[stem].suffix.lower() != file.suffix.lower():
            _warn(f"{file}: not read, because {taken[stem].name} is taken for the same pulsar")
            continue
        try:
            if file.suffix.lower() in TIMING_FILES:
                pairs.append(_pair(file))
            else:
                pulsars.append(_read_arrays(file))
            taken[stem] = file
        except NotAPulsarError as error:
            if not in_folder:
                raise
            _warn(f"{error}, so it is skipped")
    if not taken:
        raise InputError(f"{path}: the folder and its subfolders hold no .feather, .hdf5, or .par and .tim pulsars")
    _check_options_apply(options, pulsars, pairs, path)
    pulsars += read_pairs(pairs, options)
    if in_folder and wanted is None:
        used = [*taken.values(), *(par for par, _ in pairs)]
        _warn_of_unused_par_files(
            path, {pulsar.name for pulsar in pulsars} | set(map(named, used)), list(taken.values())
        )
    return [_with_backends(pulsar, options.backend_flag) for pulsar in pulsars]


def read_given_pairs(pairs: Sequence[tuple[Path, Path]], options: ReadOptions) -> list[Pulsar]:
    """Each is a par file and a tim file, whatever their names."""
    return [_with_backends(pulsar, options.backend_flag) for pulsar in read_pairs(pairs, options)]


def _pair(file: Path) -> tuple[Path, Path]:
    """The par file and the tim file."""
    return (file, partner(file, ".tim")) if file.suffix.lower() == ".par" else (partner(file, ".par"), file)


def _read_arrays(file: Path) -> Pulsar:
    _refuse_pickle(file)
    return read_feather(file) if file.suffix.lower() == ".feather" else read_hdf5(file)


def name_in(file: Path) -> str:
    """The name of the pulsar in a file of any kind, which is read no further than it must be."""
    _refuse_pickle(file)
    if file.suffix.lower() in TIMING_FILES:
        return name_in_par(file if file.suffix.lower() == ".par" else partner(file, ".par"))
    return name_in_feather(file) if file.suffix.lower() == ".feather" else name_in_hdf5(file)


def _refuse_pickle(file: Path) -> None:
    if file.suffix.lower() in PICKLES:
        raise InputError(f"{file}: pickles are never loaded; convert its pulsars to feather, or move it away")


def _chosen(files: Sequence[Path], wanted: Sequence[str], path: Path) -> list[Path]:
    """The files of the pulsars that are wanted."""
    names: dict[Path, str] = {}
    faults: dict[Path, InputError] = {}
    for file in files:
        try:
            names[file] = name_in(file)
        except InputError as error:
            faults[file] = error
    for name in wanted:
        if name in names.values():
            continue
        for file, fault in faults.items():
            if name in (named(file), file.parent.name) or not names:
                raise fault
        unread = f"; no name can be read from {', '.join(file.name for file in faults)}" if faults else ""
        try:
            refuse_unknown([name], sorted(set(names.values())), "pulsar")
        except InputError as error:
            raise InputError(f"{path}: {error}{unread}") from None
    return [file for file, name in names.items() if name in wanted]


def _check_options_apply(
    options: ReadOptions, others: list[Pulsar], pairs: list[tuple[Path, Path]], path: Path
) -> None:
    """The residuals in a feather or HDF5 file were formed when it was written."""
    choices = " and the ".join(options.for_timing_files())
    if not choices:
        return
    if not pairs:
        raise InputError(f"{path}: only par and tim files can follow the {choices}, and none is read here")
    if others:
        names = ", ".join(str(pulsar.name) for pulsar in others)
        _warn(f"{path}: the {choices} cannot apply to {names}, whose files hold finished residuals")


def _with_backends(pulsar: Pulsar, flag: str | None) -> Pulsar:
    if flag is None:
        return pulsar
    backends = pulsar.flags.get(flag.removeprefix("-"))
    if backends is None or (backends == "").all():
        flags = ", ".join(pulsar.flags) or "none"
        raise InputError(f"{describe(pulsar)}: no TOA has the backend flag '{flag}'; its flags are: {flags}")
    return replace(pulsar, backends=backends)


def _warn_of_unused_par_files(folder: Path, used: set[str], files: Sequence[Path]) -> None:
    searched = {folder, folder / "par", *(file.parent for file in files)}
    siblings = beside(folder, ".par") if folder.absolute().name == "tim" else []
    for par in par_files(folder) + siblings:
        if named(par) in used:
            continue
        if par.parent in searched or par in siblings or not pulsar_files(par.parent, depth=0):
            _warn(f"{par}: it has no tim file, so its pulsar is left out")
        else:
            _warn(f"{par}: its pulsar is left out, because a folder above it has pulsars of its own")


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=1)

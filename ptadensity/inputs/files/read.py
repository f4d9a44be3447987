"""Open whatever data the user points at."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity.core.reduction.square_root import Reduction, select_pulsars
from ptadensity.inputs.files.archive import read_archive
from ptadensity.inputs.files.finding import given_pairs, pulsar_files
from ptadensity.inputs.files.folder import is_pulsar_file, name_in, read_given_pairs, read_pulsars
from ptadensity.inputs.files.noise import with_par_noise
from ptadensity.inputs.files.noise_files import NoiseSource
from ptadensity.inputs.files.objects import as_pulsars
from ptadensity.inputs.files.products import parse_products
from ptadensity.inputs.files.read_options import ReadOptions
from ptadensity.inputs.files.saved_reduction import parse_reduction
from ptadensity.pulsars.pulsar import Pulsar

PathLike = str | os.PathLike[str]


def read(
    path: PathLike | Iterable[PathLike],
    *,
    noise: NoiseSource | None = None,
    ignore_noise_keys: str | Sequence[str] = (),
    lone_ecorr: bool | None = None,
    pulsars: Sequence[str] | None = None,
    timing_package: str | None = None,
    ephemeris: str | None = None,
    clock_dir: PathLike | None = None,
    backend_flag: str | None = None,
    progress: bool = False,
) -> tuple[Pulsar, ...] | Reduction:
    """Read a folder of pulsars (feather, HDF5, or par and tim), one pulsar, Fourier products, or a saved reduction.

    Args:
        path: The folder or the file, or a list of pulsars' files and folders. In a list, a par file and a tim file
            of another name are a pair, if no others are left.
        noise: White-noise values to use in place of the pulsars' own: a dictionary, a JSON or PAL2 file, or a folder
            of such files.
        ignore_noise_keys: Patterns such as "*basis_ecorr*". The noise keys that match one are left out.
        lone_ecorr: Whether a TOA that is alone in its epoch has ECORR, as in discovery and tempo2. By default it has
            none, as in enterprise, unless its feather file was written with this choice.
        pulsars: The names of the pulsars to read. A folder's other files are opened only as far as their names.
        timing_package: "pint" or "tempo2", for par and tim files. By default each par file decides.
        ephemeris: A solar-system ephemeris such as "DE440", in place of the par files' own.
        clock_dir: A folder of clock files, which take the place of the timing package's of the same names.
        backend_flag: The TOA flag that names the backends.
        progress: Whether to show a progress bar while par and tim files are read.

    Returns:
        The pulsars, sorted by name, or the reduction. `build_model` takes either.

    Example:
        >>> import tempfile
        >>> import ptadensity as pta
        >>> simulated = pta.simulate(0, [pta.red_noise(frequencies=2)], pulsars=2, years=4).pulsars
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     files = pta.convert(simulated, folder)
        ...     pulsars = pta.read(folder, pulsars=["SIM0001"])
        >>> [pulsar.name for pulsar in pulsars]
        ['SIM0001']
    """
    paths = _paths(path)
    if pulsars is not None:
        pulsars = check_names(pulsars)
    options = ReadOptions(
        timing_package=timing_package,
        ephemeris=ephemeris,
        clock_dir=None if clock_dir is None else _path(clock_dir),
        backend_flag=backend_flag,
        progress=progress,
    )
    archives = [each for each in paths if _is_archive(each)]
    if not archives:
        found = sorted(_read_pulsars(paths, options, pulsars), key=lambda pulsar: str(pulsar.name))
        with_lines = map(with_par_noise, found)
        return as_pulsars(with_lines, noise=noise, ignore_noise_keys=ignore_noise_keys, lone_ecorr=lone_ecorr)
    if len(paths) > 1:
        raise InputError(f"{archives[0]}: reduced data hold a whole array, and cannot be joined to other files")
    if noise is not None or ignore_noise_keys or lone_ecorr or backend_flag is not None:
        raise InputError(
            f"{archives[0]}: its white noise is already fixed, so noise values, keys to ignore, lone_ecorr and a "
            "backend flag cannot apply"
        )
    choices = options.for_timing_files()
    if choices:
        raise InputError(f"{archives[0]}: only par and tim files can follow the {choices[0]}, and these are reduced")
    return _read_reduced(archives[0], pulsars)


def names_in(path: Path) -> set[str]:
    """The names of all the pulsars that `read` could find there, less those of files that cannot be opened."""
    if _is_archive(path):
        return set(_read_reduced(path, None).names)
    names = set()
    for file in pulsar_files(path) if path.is_dir() else [path]:
        with suppress(InputError):
            names.add(name_in(file))
    return names


def check_names(pulsars: object) -> list[str]:
    """A choice of pulsars, as a list."""
    names = list(pulsars) if isinstance(pulsars, Iterable) and not isinstance(pulsars, str | dict) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"pulsars must be a list of one or more names, not {pulsars!r}")
    return names


def _paths(given: object) -> list[Path]:
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        return [_path(given)]
    paths = [_path(each) for each in given]
    if not paths:
        raise InputError("the list of files to read is empty")
    return paths


def _path(given: object) -> Path:
    if not isinstance(given, str | bytes | os.PathLike):
        advice = "; ptadensity.as_pulsars takes pulsars that are in memory" if hasattr(given, "toas") else ""
        raise InputError(f"expected the path of a file or a folder, not {type(given).__name__}{advice}")
    return Path(os.fsdecode(given))


def _is_archive(path: Path) -> bool:
    """Whether it is an .npz file. What is neither that nor pulsars is refused."""
    try:
        if path.is_dir():
            return False
        with path.open("rb") as file:
            is_archive = file.read(2) == b"PK"
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    if not is_archive and not is_pulsar_file(path):
        raise InputError(
            f"{path}: not a feather, HDF5, par or tim pulsar, an .npz file of Fourier products or a saved reduction"
        )
    return is_archive


def _read_pulsars(paths: Sequence[Path], options: ReadOptions, wanted: Sequence[str] | None) -> list[Pulsar]:
    try:
        if len(paths) == 1:
            return read_pulsars(paths[0], options, wanted)
        pairs = given_pairs(paths)
        unpaired = [path for path in paths if not any(path in pair for pair in pairs)]
        found = read_given_pairs(pairs, options) + [each for path in unpaired for each in read_pulsars(path, options)]
    except OSError as error:
        raise InputError(f"{error.filename or paths[0]}: {error.strerror or error}") from None
    refuse_unknown(wanted or (), [pulsar.name for pulsar in found], "pulsar")
    return [pulsar for pulsar in found if wanted is None or pulsar.name in wanted]


def _read_reduced(path: Path, pulsars: Sequence[str] | None) -> Reduction:
    arrays = read_archive(path)
    reduction = parse_reduction(arrays, path) if "header" in arrays else parse_products(arrays, path)
    if pulsars is None:
        return reduction
    refuse_unknown(pulsars, reduction.names, "pulsar")
    return select_pulsars(reduction, [i for i, name in enumerate(reduction.names) if name in pulsars])

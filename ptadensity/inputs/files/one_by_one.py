"""Read what can be read of a folder of pulsars, for work in which one that fails must stop no other."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ptadensity._base.errors import InputError, NotAPulsarError
from ptadensity.core.reduction.square_root import Reduction
from ptadensity.inputs.files.finding import pulsar_files
from ptadensity.inputs.files.folder import name_in
from ptadensity.pulsars.pulsar import Pulsar

Reader = Callable[[Path, Sequence[str] | None], Reduction | Sequence[Pulsar]]  # of a path, and of the names to read


def read_what_can_be(path: Path, wanted: Sequence[str] | None, read: Reader) -> tuple[list[Pulsar], dict[str, str]]:
    """The pulsars, and why each of the others failed, by its name or else by its file's."""
    try:
        return _with_toas(read(path, wanted), path), {}
    except InputError:
        pulsars, failures = _one_by_one(path, wanted, read) if path.is_dir() else ([], {})
        names = [pulsar.name for pulsar in pulsars]
        if not pulsars or not failures or len(set(names)) < len(names):  # the fault is not that of some files
            raise
    for name in sorted(set(wanted or ()) - {*names, *failures}):
        failures[name] = f"{path}: none of the files that can be read is of this pulsar"
    return pulsars, failures


def _one_by_one(path: Path, wanted: Sequence[str] | None, read: Reader) -> tuple[list[Pulsar], dict[str, str]]:
    pulsars: list[Pulsar] = []
    failures = {}
    for file in pulsar_files(path):
        name = file.name
        try:
            name = name_in(file)
            if wanted is None or name in wanted:
                pulsars += _with_toas(read(file, None), file)
        except NotAPulsarError:
            continue
        except InputError as error:
            failures[name] = str(error)
    return pulsars, failures


def _with_toas(data: Reduction | Sequence[Pulsar], path: Path) -> list[Pulsar]:
    if isinstance(data, Reduction):
        raise InputError(f"{path}: Fourier products and saved reductions hold no TOAs, so their noise cannot be fitted")
    return list(data)

"""Read the HDF5 pulsars of h5pulsar (its `derivative_file`)."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ptadensity._base.errors import InputError, NotAPulsarError
from ptadensity.pulsars.fields import backends_of, distance_of, labels, positions_of
from ptadensity.pulsars.flags import TOAFlags
from ptadensity.pulsars.limits import check_bytes, check_size
from ptadensity.pulsars.pulsar import Pulsar

if TYPE_CHECKING:
    from h5py import Dataset, File, Group

DATASETS = {
    "toas": "TOAs in seconds",
    "residuals": "Residuals",
    "uncertainties": "TOA uncertainties",
    "design_matrix": "Design matrix",
    "position": "Pulsar sky position",
}
TIMES = ("TOAs in seconds", "Residuals", "TOA uncertainties")
POSITIONS = {
    "pos_t": "Pulsar sky position as a function of time",
    "sunssb": "Sun positions",
    "planetssb": "Planet positions",
}
PARAMETER_LISTS = {"fitpars": "Fit parameters", "setpars": "Set parameters"}
DMX_ATTRIBUTES = ("DMX", "DMXerr", "DMXR1", "DMXR2", "fit")


def read_hdf5(path: Path) -> Pulsar:
    """The pulsar in an HDF5 file, with its TOAs in the file's order. `check_pulsar` is left to the caller."""
    with _opened(path) as file:
        return _parse(file, path)


def name_in_hdf5(path: Path) -> str:
    """The pulsar's name, with no other dataset read."""
    with _opened(path) as file:
        name = _dataset(file, "Name", path)
        if name is None:
            raise InputError(f"{path}: the dataset 'Name' is missing")
        return "".join(labels(name[()]).flat)


@contextmanager
def _opened(path: Path) -> Iterator["File"]:
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, ValueError, TypeError) as error:
        raise InputError(f"{path}: cannot be read as an HDF5 file; it may be cut off or damaged ({error})") from None


def _parse(file: "File", path: Path) -> Pulsar:
    if not any(name in file for name in DATASETS.values()):
        raise NotAPulsarError(f"{path}: not a pulsar: it has no dataset '{DATASETS['toas']}'")
    found: dict[str, Dataset] = {name: _dataset(file, name, path) for name in ("Name", *DATASETS.values())}
    missing = [name for name, dataset in found.items() if dataset is None]
    if missing:
        raise InputError(f"{path}: the dataset '{missing[0]}' is missing")
    check_size(found["TOAs in seconds"].size, (found["Design matrix"].shape or (0,))[-1], str(path))

    def optional(name: str) -> Any:
        dataset = _dataset(file, name, path)
        return None if dataset is None else dataset[()]

    name = "".join(labels(found["Name"][()]).flat)
    where = f"{path}: pulsar {name}"
    for label in DATASETS.values():
        if found[label].dtype.kind not in "fiu":
            raise InputError(f"{where}: the dataset '{label}' holds {found[label].dtype}, not numbers")
        unit = str(labels(found[label].attrs.get("units", "s"))) if label in TIMES else "s"
        if unit != "s":
            raise InputError(f"{where}: the dataset '{label}' is in '{unit}', and not in seconds")
    flags = TOAFlags()
    for flag in _flag_names(file):
        values = optional(f"Flags/{flag}")
        if values is not None:
            flags.add(flag, labels(values))
    arrays: dict[str, Any] = {field: np.asarray(found[label][()], float) for field, label in DATASETS.items()}
    count = arrays["toas"].size
    arrays |= {field: positions_of(optional(label), field, count) for field, label in POSITIONS.items()}
    return Pulsar(
        name=name,
        **arrays,
        backends=backends_of(flags.get, count, where),
        radio_frequencies=optional("Radio frequencies"),
        distance=distance_of(optional("Estimated distance")),
        source=str(path),
        flags=flags,
        timing_parameters={"dm": optional("DM"), "dmx": _dmx(file)}
        | {name: labels(x) for name, label in PARAMETER_LISTS.items() if (x := optional(label)) is not None},
    )


def _dmx(file: "File") -> dict[str, dict[str, Any]] | None:
    """Each range is a group, whose attributes are enterprise's."""
    import h5py

    def groups_in(node: "Group") -> dict[str, "Group"]:
        own = [name for name in node if isinstance(node.get(name, getlink=True), h5py.HardLink)]
        return {name: node[name] for name in own if isinstance(node[name], h5py.Group)}

    ranges = groups_in(file).get("DMX")
    if ranges is None:
        return None
    return {
        name: {key: group.attrs[key] for key in DMX_ATTRIBUTES if key in group.attrs}
        for name, group in groups_in(ranges).items()
    }


def _flag_names(file: "File") -> list[str]:
    import h5py

    link = file.get("Flags", getlink=True)
    if link is None:
        return []
    if not isinstance(link, h5py.HardLink):
        raise InputError(f"{file.filename}: 'Flags' is a link or lies in another file; store it in this one")
    return list(file["Flags"]) if isinstance(file["Flags"], h5py.Group) else []


def _dataset(node: "Group", name: str, path: Path) -> "Dataset | None":
    """None if there is none. Data that lie in other files are never followed."""
    import h5py

    elsewhere = InputError(f"{path}: '{name}' is a link or lies in another file; store it in this one")
    for part in name.split("/"):
        link = node.get(part, getlink=True) if isinstance(node, h5py.Group) else None
        if link is None:
            return None
        if not isinstance(link, h5py.HardLink):
            raise elsewhere
        node = node[part]
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        return None
    if node.external or node.is_virtual:
        raise elsewhere
    check_bytes(int(np.prod(node.shape, dtype=object)) * max(node.dtype.itemsize, 8), f"{path}: '{name}'")
    return node

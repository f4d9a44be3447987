"""Read and write the feather files of enterprise and discovery."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from ptadensity._base.errors import InputError, NotAPulsarError
from ptadensity.inputs.files.saving import new_file
from ptadensity.pulsars.fields import SOLAR_SYSTEM, backends_of, distance_of, positions_of
from ptadensity.pulsars.flags import TOAFlags
from ptadensity.pulsars.limits import check_size
from ptadensity.pulsars.pulsar import TIMING_PARAMETERS, Pulsar, describe
from ptadensity.pulsars.wideband import enterprise_model_dm, is_wideband

if TYPE_CHECKING:
    from pyarrow import NativeFile, RecordBatchFileReader, Schema, Table

REQUIRED = ("toas", "residuals", "toaerrs")
USED = (*REQUIRED, "freqs", "backend_flags", "stoas", "telescope", "model_dm")
DESIGN_COLUMN = re.compile(r"Mmat_(\d+)")
OPTIONAL_COLUMN = re.compile(r"flags_.+|(pos_t|sunssb|planetssb_\d)_[012]")


def read_feather(path: Path) -> Pulsar:
    """The pulsar in a feather file, with its TOAs in the file's order. `check_pulsar` is left to the caller."""
    import pyarrow

    table = _table(path)
    metadata = _metadata(table.schema, path)
    where = f"{path}: pulsar {metadata['name']}"
    present = set(table.column_names)
    missing = [name for name in REQUIRED if name not in present]
    if missing:
        raise InputError(f"{where}: the column '{missing[0]}' is missing")
    if len(present) < table.num_columns:
        raise InputError(f"{where}: a column name is used twice")

    def numbers(name: str) -> np.ndarray:
        if not (pyarrow.types.is_floating(table[name].type) or pyarrow.types.is_integer(table[name].type)):
            raise InputError(f"{where}: the column '{name}' holds {table[name].type}, not numbers")
        return np.array(table[name].to_numpy(), float)

    flags = _texts(table, {name.removeprefix("flags_"): name for name in table.column_names if name[:6] == "flags_"})
    if "backend_flags" in present:
        backends = _texts(table, {"backend": "backend_flags"})["backend"]
    else:
        backends = backends_of(flags.get, table.num_rows, where)
    count = sum(bool(DESIGN_COLUMN.fullmatch(name)) for name in present)
    if not count or any(f"Mmat_{i}" not in present for i in range(count)):
        raise InputError(f"{where}: the design matrix (columns Mmat_0, Mmat_1, ...) is missing or has gaps")
    design = np.empty((table.num_rows, count), order="F")
    for i in range(count):
        design[:, i] = numbers(f"Mmat_{i}")
    site_toas = table["stoas"].to_numpy() if "stoas" in present else None
    model_dm = numbers("model_dm") if "model_dm" in present else None
    if model_dm is None and is_wideband(flags):
        model_dm = enterprise_model_dm(metadata, site_toas, where)
    return Pulsar(
        name=metadata["name"],
        toas=numbers("toas"),
        residuals=numbers("residuals"),
        uncertainties=numbers("toaerrs"),
        backends=backends,
        design_matrix=design,
        position=_position(metadata, where),
        noise={key.strip(): value for key, value in (metadata.get("noisedict") or {}).items()},
        radio_frequencies=numbers("freqs") if "freqs" in present else None,
        distance=distance_of(metadata.get("pdist")),
        source=str(path),
        flags=flags,
        pos_t=_positions(table, "pos_t"),
        sunssb=_positions(table, "sunssb"),
        planetssb=_positions(table, "planetssb"),
        site_toas=site_toas,
        model_dm=model_dm,
        lone_ecorr=metadata.get("lone_ecorr") is True,
        timing_parameters={name: metadata.get(name) for name in TIMING_PARAMETERS},
        sites=_texts(table, {"site": "telescope"})["site"] if "telescope" in present else None,
    )


def name_in_feather(path: Path) -> str:
    """The pulsar's name, from the file's metadata alone."""
    with _opened(path) as (_, reader):
        return str(_metadata(reader.schema, path)["name"])


def write_feather(pulsar: Pulsar, path: Path, order: Int[np.ndarray, " toas"] | None = None) -> None:
    """With the TOAs in this `order`. Other codes need every column, so those that the pulsar lacks hold NaN."""
    import pyarrow

    count = len(pulsar.toas)
    numbers = {"toas": pulsar.toas, "stoas": pulsar.site_toas, "toaerrs": pulsar.uncertainties}
    numbers |= {"residuals": pulsar.residuals, "freqs": pulsar.radio_frequencies}
    columns = {name: np.full(count, np.nan) if values is None else values for name, values in numbers.items()}
    if pulsar.model_dm is not None:
        columns["model_dm"] = pulsar.model_dm
    columns["backend_flags"] = pulsar.backends
    columns["telescope"] = np.full(count, "") if pulsar.sites is None else pulsar.sites
    columns |= {f"Mmat_{i}": column for i, column in enumerate(pulsar.design_matrix.T)}
    for field in SOLAR_SYSTEM:
        columns |= _position_columns(getattr(pulsar, field), field, count)
    columns |= {f"flags_{name}": values for name, values in (pulsar.flags or {"f": pulsar.backends}).items()}
    for name, values in columns.items():
        if np.shape(values) != (count,):
            raise InputError(f"{describe(pulsar)}: there are {count} TOAs, but '{name}' has shape {np.shape(values)}")
    x, y, z = pulsar.position
    metadata = {
        "name": pulsar.name,
        "pos": [x, y, z],
        "theta": np.arctan2(np.hypot(x, y), z),
        "phi": np.arctan2(y, x) % (2 * np.pi),
        "noisedict": dict(pulsar.noise),
        **dict.fromkeys(["pdist", "_pdist"], pulsar.distance),
        **{name: pulsar.timing_parameters.get(name) for name in TIMING_PARAMETERS},  # enterprise wants each named
        "lone_ecorr": pulsar.lone_ecorr,
    }
    table = pyarrow.table(columns, metadata={"json": json.dumps(metadata, default=_plain)})
    table = table if order is None else table.take(order)
    options = pyarrow.ipc.IpcWriteOptions(compression="lz4")
    with new_file(path) as scratch, pyarrow.ipc.new_file(str(scratch), table.schema, options=options) as writer:
        writer.write_table(table)


def _plain(value: Any) -> Any:
    """NumPy's arrays and numbers, as JSON can hold them."""
    array = np.asarray(value)
    return array.tolist() if array.dtype.kind in "biuU" else array.astype(float).tolist()


def _texts(table: "Table", columns: dict[str, str]) -> TOAFlags:
    """Each key of `columns` to the text of the column that it names."""
    import pyarrow

    texts = TOAFlags()
    for key, name in columns.items():
        try:
            encoded = table[name].combine_chunks().dictionary_encode()
        except pyarrow.ArrowNotImplementedError:  # lists and the like
            texts.add(key, [str(value) for value in table[name].to_pylist()])
            continue
        values = np.array([*encoded.dictionary.to_pylist(), None], object)
        texts.add(key, values, encoded.indices.cast("int64").fill_null(len(values) - 1).to_numpy())
    return texts


def _positions(table: "Table", field: str) -> Float[np.ndarray, "toas ... 3"] | None:
    """Each component is a column, such as `planetssb_4_0` for Jupiter's x."""
    shape = SOLAR_SYSTEM[field]
    names = [_component(field, index) for index in np.ndindex(shape)]
    if not set(names) <= set(table.column_names):
        return None
    components = np.column_stack([table[name].to_numpy() for name in names])
    return positions_of(components.reshape(table.num_rows, *shape), field, table.num_rows)


def _position_columns(positions: np.ndarray | None, field: str, count: int) -> dict[str, np.ndarray]:
    """enterprise gives the Sun and the planets three more components, their velocities, which we do not keep."""
    blank = np.full(count, np.nan)
    shape = SOLAR_SYSTEM[field]
    if positions is None:
        return {_component(field, (0,) * len(shape)): blank}
    indices = np.ndindex(shape if field == "pos_t" else (*shape[:-1], 6))
    return {_component(field, index): positions[:, *index] if index[-1] < 3 else blank for index in indices}


def _component(field: str, index: tuple[int, ...]) -> str:
    return "_".join([field, *map(str, index)])


def _table(path: Path) -> "Table":
    """The columns that are used."""
    import pyarrow

    with _opened(path) as (file, reader):
        names = reader.schema.names
        used = [i for i, name in enumerate(names) if name in USED or DESIGN_COLUMN.fullmatch(name)]
        if not used:
            raise NotAPulsarError(f"{path}: not a pulsar: it has no column 'toas'")
        used += [i for i, name in enumerate(names) if OPTIONAL_COLUMN.fullmatch(name)]
        check_size(_count_rows(reader, path), len(used), str(path))
        options = pyarrow.ipc.IpcReadOptions(included_fields=sorted(used), use_threads=False)
        return pyarrow.ipc.open_file(file, options=options).read_all()


@contextmanager
def _opened(path: Path) -> Iterator[tuple["NativeFile", "RecordBatchFileReader"]]:
    """The file, and a reader that has seen only its schema."""
    import pyarrow

    try:
        with pyarrow.OSFile(str(path)) as file:
            yield file, pyarrow.ipc.open_file(file)
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read as a feather file; it may be cut off or damaged ({error})") from None


def _count_rows(reader: "RecordBatchFileReader", path: Path) -> int:
    """Without unpacking any."""
    if hasattr(reader, "count_rows"):
        return reader.count_rows()
    import pyarrow.dataset

    return pyarrow.dataset.dataset(str(path), format="ipc").count_rows()


def _metadata(schema: "Schema", path: Path) -> dict[str, Any]:
    try:
        metadata = json.loads((schema.metadata or {})[b"json"])
    except (KeyError, ValueError):
        raise InputError(f"{path}: the feather file has no readable 'json' metadata to name its pulsar") from None
    if not isinstance(metadata, dict) or "name" not in metadata:
        raise InputError(f"{path}: the metadata do not give the pulsar's name")
    if not isinstance(metadata.get("noisedict") or {}, dict):
        raise InputError(f"{path}: pulsar {metadata['name']}: 'noisedict' is not a dictionary")
    return metadata


def _position(metadata: dict[str, Any], where: str) -> np.ndarray:
    try:
        if metadata.get("pos") is not None:
            return np.array(metadata["pos"], float)
        theta = float(metadata["theta"])
        phi = float(metadata["phi"])
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{where}: the metadata give no sky position ('pos', or 'theta' and 'phi')") from None
    return np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])

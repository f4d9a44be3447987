"""Read the feather files of enterprise and discovery."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ptadensity.errors import InputError
from ptadensity.pulsars.pulsar import Pulsar, check_pulsar

REQUIRED = ("toas", "residuals", "toaerrs", "backend_flags")
WIDEBAND = "flags_pp_dm"
DESIGN_COLUMN = re.compile(r"Mmat_(\d+)")


def read_feather(path: Path) -> Pulsar:
    import pyarrow

    try:
        with pyarrow.OSFile(str(path)) as file:
            schema = pyarrow.ipc.open_file(file).schema
            used = [
                i
                for i, name in enumerate(schema.names)
                if name in (*REQUIRED, "freqs", WIDEBAND) or name[:5] == "Mmat_"
            ]
            options = pyarrow.ipc.IpcReadOptions(included_fields=used, use_threads=False)
            table = pyarrow.ipc.open_file(file, options=options).read_all()
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{path}: cannot be read as a feather file; it may be cut off or damaged ({error})") from None
    metadata = _metadata(schema, path)
    where = f"{path}: pulsar {metadata['name']}"
    if missing := [name for name in REQUIRED if name not in table.column_names]:
        raise InputError(f"{where}: the column '{missing[0]}' is missing")
    if len(set(table.column_names)) < table.num_columns:
        raise InputError(f"{where}: a column name is used twice")

    if WIDEBAND in table.column_names and any(table[WIDEBAND].to_pylist()):
        raise InputError(f"{where}: these are wideband TOAs (pp_dm flags), whose DM measurements are not modelled")

    def numbers(name: str) -> np.ndarray:
        if not (pyarrow.types.is_floating(table[name].type) or pyarrow.types.is_integer(table[name].type)):
            raise InputError(f"{where}: the column '{name}' holds {table[name].type}, not numbers")
        return np.array(table[name].to_numpy(), float)

    indices = sorted(int(match[1]) for name in table.column_names if (match := DESIGN_COLUMN.fullmatch(name)))
    if not indices or any(f"Mmat_{i}" not in table.column_names for i in range(len(indices))):
        raise InputError(f"{where}: the design matrix (columns Mmat_0, Mmat_1, ...) is missing or has gaps")
    design = np.empty((table.num_rows, len(indices)), order="F")
    for i in indices:
        design[:, i] = numbers(f"Mmat_{i}")
    pulsar = Pulsar(
        name=metadata["name"],
        toas=numbers("toas"),
        residuals=numbers("residuals"),
        uncertainties=numbers("toaerrs"),
        backends=np.array([b.decode() if isinstance(b, bytes) else str(b) for b in table["backend_flags"].to_pylist()]),
        design_matrix=design,
        position=_position(metadata, where),
        noise=metadata.get("noisedict") or {},
        radio_frequencies=numbers("freqs") if "freqs" in table.column_names else None,
        distance=_distance(metadata),
        source=str(path),
    )
    check_pulsar(pulsar)
    return pulsar


def _metadata(schema: Any, path: Path) -> dict[str, Any]:
    try:
        metadata = json.loads((schema.metadata or {})[b"json"])
    except (KeyError, ValueError):
        raise InputError(f"{path}: not a pulsar: the feather file has no readable 'json' metadata") from None
    if not isinstance(metadata, dict) or "name" not in metadata:
        raise InputError(f"{path}: the metadata do not give the pulsar's name")
    if not isinstance(metadata.get("noisedict") or {}, dict):
        raise InputError(f"{path}: pulsar {metadata['name']}: 'noisedict' is not a dictionary")
    return metadata


def _distance(metadata: dict[str, Any]) -> tuple[float, float] | None:
    """Few models need it, and those say so if it is missing or unreadable."""
    try:
        value, error = np.array(metadata["pdist"], float)
        return float(value), float(error)
    except (KeyError, TypeError, ValueError):
        return None


def _position(metadata: dict[str, Any], where: str) -> np.ndarray:
    try:
        if metadata.get("pos") is not None:
            return np.array(metadata["pos"], float)
        theta, phi = float(metadata["theta"]), float(metadata["phi"])
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{where}: the metadata give no sky position ('pos', or 'theta' and 'phi')") from None
    return np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])

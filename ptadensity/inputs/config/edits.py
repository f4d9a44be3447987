"""Edit a model file's table, as the command line's options do. Each function returns a new table."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ptadensity._base.errors import InputError
from ptadensity.inputs.config.parts import SPECTRA
from ptadensity.inputs.config.tables import Table, check_table, keys_of
from ptadensity.inputs.config.white import GROUPINGS, white_tables
from ptadensity.inputs.files.noise import check_patterns
from ptadensity.parts.white import DICTIONARY, OFF

# The options that set the one common process, with their keys in its table.
COMMON_OPTIONS = {"orf": "orf", "spectrum": "spectrum", "common_freqs": "frequencies", "gamma": "gamma"}
WHITE_SETTINGS = ("efac", "equad", "ecorr", "dmefac", "dmequad", "dmjump")
PATH_KEYS = ("file", "folder", "tables")


def with_data_options(config: Table, given: Mapping[str, Any]) -> Table:
    """With the `given` keys that say how the data are read. Patterns of noise keys add to the file's own."""
    edited = config | dict(given)
    patterns = check_patterns(config.get("ignore_noise_keys", [])) + given.get("ignore_noise_keys", [])
    if patterns:
        edited["ignore_noise_keys"] = patterns
    for key in given.keys() & {"clock_dir", "tim"}:
        edited[key] = str(Path(given[key]).absolute())
    return edited


def with_common_options(config: Table, given: Mapping[str, Any]) -> Table:
    """With the `given` ones of COMMON_OPTIONS. The pattern "none" removes the common process."""
    edited = copy.deepcopy(config)
    flags = [f"--{name.replace('_', '-')}" for name in given]
    common = edited.get("common", {})
    if given.get("orf") == "none":
        if len(given) > 1:
            raise InputError(f"{flags[1]} sets the common process, but --orf none leaves none")
        if len(common) > 1:
            raise InputError(f"--orf none removes the one common process, but the model has {len(common)}")
        edited.pop("common", None)
    elif given:
        if len(common) != 1:
            raise InputError(f"{flags[0]} sets the one common process, but the model has {len(common)}")
        (table,) = map(check_table, common.values())
        table |= {COMMON_OPTIONS[name]: value for name, value in given.items()}
        chosen = table.get("spectrum", "powerlaw")
        if "gamma" in given and chosen in list(SPECTRA) and "gamma" not in keys_of(SPECTRA[chosen]):
            raise InputError(f"--gamma fixes a spectral index, and a {chosen} spectrum has none")
    return edited


def with_binary(config: Table) -> Table:
    """With a binary named cw, unless the model has one already."""
    signals = config.get("signal", {})
    if any(check_table(table).get("type", name) == "cw" for name, table in signals.items()):
        return config
    if "cw" in signals:
        raise InputError("--cw adds a binary named cw, but another kind of signal has that name")
    return config | {"signal": signals | {"cw": {}}}


def with_white_noise(config: Table, choice: str | None) -> Table:
    """The choice "sample" adds the default white noise, unless the model has its own.

    "fixed" removes that, unless it groups the TOAs in its own way. It then takes the noise values in those groups.
    """
    if choice != "fixed":
        return {"white": {}} | config if choice == "sample" else config
    edited = copy.deepcopy(config)
    of_pulsars = [check_table(own) for own in edited.get("pulsar", {}).values() if "white" in check_table(own)]
    tables = [*white_tables(edited), *(check_table(own["white"]) for own in of_pulsars)]
    if any(table.keys() & set(GROUPINGS) for table in tables):
        for table in tables:
            table |= from_dictionary(table)
        return edited
    for table in (edited, *of_pulsars):
        table.pop("white", None)
    return edited


def from_dictionary(white: Table) -> Table:
    """The keys by which a table of white noise takes each of its terms from the noise values."""
    return {key: DICTIONARY for key in WHITE_SETTINGS if white.get(key) != OFF and white.get(key) is not False}


def with_ephemeris_tables(config: Table, folder: Path) -> Table:
    edited = copy.deepcopy(config)
    tables = [
        table for name, table in edited.get("signal", {}).items() if check_table(table).get("type", name) == "ephemeris"
    ]
    if not tables:
        raise InputError("--ephemeris-tables is for a model with [signal.ephemeris], and this has none")
    for table in tables:
        table["tables"] = str(folder.absolute())
    return edited


def merged(earlier: Table, later: Table) -> Table:
    """Tables are merged key by key, but a prior or a selection is replaced whole. `false` removes a table."""
    result = dict(earlier)
    for key, value in later.items():
        if isinstance(earlier.get(key), dict) and value is False:
            del result[key]
        elif isinstance(earlier.get(key), dict) and isinstance(value, dict) and not _is_whole(key, value):
            result[key] = merged(earlier[key], value) if key != "selections" else earlier[key] | value
        else:
            result[key] = value
    return result


def _is_whole(key: str, table: Table) -> bool:
    return "prior" in table or key in ("selection", "orf", "distribution", *GROUPINGS)


def with_paths_from(table: Table, folder: Path) -> Table:
    """The tables of a file in `folder`, with their relative paths as its parent sees them."""

    def moved(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return with_paths_from(value, folder)
        return str(folder / value) if key in PATH_KEYS and isinstance(value, str) else value

    return {key: moved(key, value) for key, value in table.items()}

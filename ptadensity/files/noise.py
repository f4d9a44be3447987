"""White-noise values from outside the pulsars' files: JSON dictionaries, PAL2 text, or a folder of either."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ptadensity.checks import finite_number
from ptadensity.errors import InputError, InputWarning
from ptadensity.files.text import read_json, read_text, visible_files
from ptadensity.pulsars.pulsar import Pulsar

Noise = Mapping[str, Any] | str | os.PathLike[str]
WHITE = ("efac", "equad", "ecorr")
USED = (*WHITE, "_components")  # a model file may take its numbers of frequencies from the last
PAL2_KEY = re.compile(r"(efac|equad|jitter_q|ecorr)-(.+)")
PAL2_KINDS = {"efac": "efac", "equad": "log10_tnequad", "jitter_q": "log10_ecorr", "ecorr": "log10_ecorr"}
PULSAR_NAME = re.compile(r"\d{4}[+-]\d{2}")
SUFFIXES = (".json", ".txt", ".dat", ".noise")  # of the files that are read in a folder


def with_noise(pulsars: Sequence[Pulsar], noise: Noise) -> tuple[Pulsar, ...]:
    """A pulsar that `noise` names loses all its own white-noise values, so that two fits are never mixed."""
    names = [pulsar.name for pulsar in pulsars]
    source = "the noise dictionary" if isinstance(noise, Mapping) else str(noise)
    values = (
        {str(key).strip(): x for key, x in noise.items()} if isinstance(noise, Mapping) else _read(Path(noise), names)
    )
    changed, left = [], []
    for pulsar in pulsars:
        given = {key: value for key, value in values.items() if key.startswith(f"{pulsar.name}_")}
        if any(key.endswith(WHITE) for key in given):
            kept = {key: value for key, value in pulsar.noise.items() if not key.endswith(WHITE)}
            changed.append(replace(pulsar, noise=kept | given))
        else:
            changed.append(pulsar)
            left.append(pulsar)
    if len(left) == len(pulsars):
        raise InputError(f"{source}: it has no white-noise values for these pulsars, such as {names[0]}_<backend>_efac")
    if own := [pulsar.name for pulsar in left if any(key.endswith(WHITE) for key in pulsar.noise)]:
        message = f"{source}: it has no white-noise values for {', '.join(own)}, whose own are used"
        warnings.warn(message, InputWarning, stacklevel=1)
    return tuple(changed)


def _read(path: Path, names: Sequence[str]) -> dict[str, Any]:
    files = [file for file in visible_files(path) if file.suffix.lower() in SUFFIXES] if path.is_dir() else [path]
    values: dict[str, Any] = {}
    places: dict[str, str] = {}
    prefixes = tuple(f"{name}_" for name in names)
    for file in files:
        for key, value, place in _entries(file, names, alone=file == path):
            if key in values and key.endswith(USED) and key.startswith(prefixes) and value != values[key]:
                if finite_number(value, f"{place}: {key}") != finite_number(values[key], f"{places[key]}: {key}"):
                    raise InputError(f"{key} is {values[key]} in {places[key]}, but {value} in {place}; keep one")
            else:
                values[key], places[key] = value, place
    return values


def _entries(file: Path, names: Sequence[str], *, alone: bool) -> Iterator[tuple[str, Any, str]]:
    """Keys, values and where they stand. In a folder, a file with no such entries is taken as unrelated."""
    text = read_text(file, strict=alone)
    if file.suffix.lower() == ".json" or (alone and text.lstrip().startswith("{")):
        if isinstance(content := read_json(file), dict):
            yield from ((key, value, str(file)) for key, value in content.items())
        elif alone:
            raise InputError(f"{file}: expected one JSON object, {{key: value}}")
        return
    for number, line in enumerate(text.replace("\N{MINUS SIGN}", "-").split("\n"), 1):
        cells = [cell.strip("\"'") for cell in re.split(r"\s*[;=]\s*|,\s+|\s+", line.partition("#")[0].strip(" \t;,"))]
        key, *rest = cells[0].split(",", 1) if len(cells) == 1 else cells
        key, place = key.strip("\"':"), f"{file}, line {number}"
        if match := PAL2_KEY.fullmatch(key):
            if (owner := _owner(file, names)) is None:
                return
            key = f"{owner}_{match[2]}_{PAL2_KINDS[match[1]]}"
        elif not (key.endswith(WHITE) and key.startswith(tuple(f"{name}_" for name in names))):
            continue
        yield key, finite_number(" ".join(rest).strip("\"'"), f"{place}: the value"), place


def _owner(file: Path, names: Sequence[str]) -> str | None:
    """PAL2's lines do not name their pulsar, so the file's name must. None for a pulsar that is not in the array."""
    found = [name for name in names if re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", file.name, re.IGNORECASE)]
    if found and all(name in max(found, key=len) for name in found):
        return max(found, key=len)
    if not found and PULSAR_NAME.search(file.name):
        return None
    raise InputError(f"{file}: its lines do not say whose they are; name it after one pulsar, as {names[0]}_noise.txt")

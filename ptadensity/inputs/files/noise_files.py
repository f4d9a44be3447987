"""Read noise values into one flat dictionary: from JSON, flat or nested, from PAL2's text, or from a folder of them."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ptadensity._base.checks import finite_number
from ptadensity._base.errors import InputError
from ptadensity.inputs.files.finding import PULSAR_NAME
from ptadensity.inputs.files.text import read_json, read_text, visible_files
from ptadensity.pulsars.noise.key_spelling import after_name, is_white, mentions, parse_key, standard_key
from ptadensity.pulsars.noise.noise_keys import NoiseValues, Origin
from ptadensity.pulsars.noise.noise_processes import PARAMETER, is_array_wide

NoiseSource = (
    Mapping[str, Any] | str | os.PathLike[str]
)  # a noise dictionary, or the path of a file or a folder of them

IN_MEMORY = "the noise dictionary"
SUFFIXES = (".json", ".txt", ".dat", ".noise")  # of the files that are read in a folder
# EPTA's files of each pulsar's number of frequencies, and the keys that its feather files give those.
COUNT_FILES = {
    "red_dict.json": "red_components",
    "dm_dict.json": "dm_gp_components",
    "chrom_dict.json": "chrom_components",
}
MAX_DEPTH = 20  # of nested dictionaries


class NoiseEntry(NamedTuple):
    """One value of a noise file, under a key that starts with its pulsar's name if that is known."""

    key: str
    value: Any
    place: str  # its file, and perhaps its line
    written: str  # the key as it stands there


def read_noise(noise: NoiseSource, names: Sequence[str]) -> NoiseValues:
    """All the entries of `noise`. Those that stand in a pulsar's own file or table get its name in front."""
    if isinstance(noise, Mapping):
        entries = list(_flattened(noise, names, IN_MEMORY))
    elif isinstance(noise, str | os.PathLike):
        path = Path(noise)
        files = [file for file in visible_files(path) if file.suffix.lower() in SUFFIXES] if path.is_dir() else [path]
        entries = [entry for file in files for entry in _entries(file, names, alone=file == path)]
    else:
        raise InputError(f"noise must be a dictionary, or the path of a file or a folder, not {type(noise).__name__}")
    values = NoiseValues({})
    for key, value, place, written in entries:
        if key not in values:
            values.add(key, value, Origin(place, written))
        elif value != values[key] and _is_used(key, names):
            earlier = values.origins[key].place
            if finite_number(value, f"{place}: {key}") != finite_number(values[key], f"{earlier}: {key}"):
                raise InputError(f"{key} is {values[key]} in {earlier}, but {value} in {place}; keep one")
    return values


def owner_of(key: str, names: Sequence[str]) -> str | None:
    """The pulsar whose name starts the key; the longest, if one name starts another."""
    return max((name for name in names if after_name(key, name) is not None), key=len, default=None)


def _is_used(key: str, names: Sequence[str]) -> bool:
    """White noise is, and a model file may take its numbers of frequencies from the dictionary."""
    return owner_of(key, names) is not None and (is_white(key) or key.endswith("_components"))


def _entries(file: Path, names: Sequence[str], *, alone: bool) -> Iterator[NoiseEntry]:
    """In a folder, a file with no such entries is taken as unrelated."""
    text = read_text(file, strict=alone)
    if file.suffix.lower() != ".json" and not (alone and text.lstrip().startswith("{")):
        yield from _lines(file, text, names)
        return
    content = read_json(file)
    if isinstance(content, dict) and file.name in COUNT_FILES:
        for name, count in content.items():
            yield NoiseEntry(f"{name}_{COUNT_FILES[file.name]}", count, str(file), name)
    elif isinstance(content, dict):
        owner = _named_in(file, names)
        for entry in _flattened(content, names, str(file)):
            nameless = owner and _is_one_pulsar_s(entry.key) and not _names_a_pulsar(entry.key, names)
            yield entry._replace(key=f"{owner}_{entry.key}") if nameless else entry
    elif alone:
        raise InputError(f"{file}: expected one JSON object, {{key: value}}")


def _flattened(
    table: Mapping[Any, Any], names: Sequence[str], place: str, outer: tuple[str, ...] = (), depth: int = 0
) -> Iterator[NoiseEntry]:
    """Nested keys, as in {pulsar: {backend: {"efac": 1}}}, are joined from the innermost that names a pulsar."""
    if depth > MAX_DEPTH:
        raise InputError(f"{place}: its tables are nested too deeply")
    for key, value in table.items():
        word = str(key).strip()
        # Of the keys outside a pulsar's name, only a quantity matters, as in {"efac": {pulsar: 1}}.
        path = (word, *filter(_is_quantity, outer)) if _names_a_pulsar(f"{word}_", names) else (*outer, word)
        tables = [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, Mapping)]
        if tables:
            for each in tables:
                yield from _flattened(each, names, place, path, depth + 1)
        elif len(path) == 2 and word.lower() == "equad":
            # The layout of the IPTA's mock data challenge. libstempo simulated it, and adds EQUAD after EFAC.
            yield NoiseEntry(f"{path[0]}_log10_tnequad", value, place, "_".join(path))
        else:
            yield NoiseEntry("_".join(path), value, place, "_".join(path))


def _is_one_pulsar_s(key: str) -> bool:
    return is_white(key) or (bool(PARAMETER.search(key)) and not is_array_wide(key))


def _is_quantity(word: str) -> bool:
    return parse_key(word, word) is not None


def _names_a_pulsar(key: str, names: Sequence[str]) -> bool:
    """One of ours, or any from the catalogue."""
    return bool(PULSAR_NAME.search(key[:12])) or owner_of(key, names) is not None


def _lines(file: Path, text: str, names: Sequence[str]) -> Iterator[NoiseEntry]:
    """Lines of a key and a value. PAL2's keys do not name their pulsar, so the file's name must."""
    owner = _named_in(file, names)
    for number, line in enumerate(text.replace("\N{MINUS SIGN}", "-").split("\n"), 1):
        key, value = _key_and_value(line)
        place = f"{file}, line {number}"
        named = any(after_name(key, name) is not None or mentions(key, name) for name in names)
        if not named and _names_a_pulsar(key, names):
            continue
        if not is_white(key):
            if (named or owner) and _is_number(value) and not _is_number(key):
                yield NoiseEntry(key if named else f"{owner}_{key}", float(value), place, key)
            elif (named or owner) and is_white(value) and any(map(_is_number, [key, *value.split()])):
                raise InputError(f"{place}: '{key} {value}' speaks of white noise, but is not a key and a value")
        elif named:
            yield NoiseEntry(key, _value(key, value, place), place, key)
        elif owner:
            yield NoiseEntry(_pal2_key(owner, key), _value(key, value, place), place, key)
        elif not PULSAR_NAME.search(file.name) and (_is_number(value) or "-" in key):
            example = f"{names[0]}_noise.txt"
            raise InputError(f"{file}: its lines do not say whose they are; name it after one pulsar, as {example}")


def _key_and_value(line: str) -> tuple[str, str]:
    """The first cell and the others, however they are separated or quoted."""
    cells = re.split(r"\s*[;=]\s*|,\s+|\s+", line.partition("#")[0].strip().strip(";,"))
    key, *rest = cells[0].split(",", 1) if len(cells) == 1 else cells
    return key.strip("\"':"), " ".join(cell.strip("\"'") for cell in rest)


def _value(key: str, text: str, place: str) -> float:
    try:
        return finite_number(text, f"{place}: the value")
    except InputError as error:
        raise InputError(f"{error} (for {key})") from None


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _pal2_key(owner: str, key: str) -> str:
    """As enterprise spells it. PAL2's EQUAD is TempoNest's."""
    parsed = parse_key(key, key)
    if parsed is None:
        return f"{owner}_{key}"
    endings = {"efac": "efac", "equad": f"log10_{parsed.formula or 'tn'}equad", "ecorr": "log10_ecorr"}
    if parsed.quantity == "equad" and key.lower().endswith("log10_equad"):  # enterprise's, which names no formula
        return f"{owner}_{key}"
    return standard_key(owner, parsed.backend, endings[parsed.quantity])


def _named_in(file: Path, names: Sequence[str]) -> str | None:
    """The one pulsar of ours whose name the file's name holds."""
    found = [name for name in names if re.search(rf"(?<![^\W_]){_spelling(name)}(?![^\W_])", file.name, re.IGNORECASE)]
    longest = max(found, key=len, default="")
    if found and not all(name in longest for name in found):
        return None
    return longest or None


def _spelling(name: str) -> str:
    """PAL2's files often leave out the J."""
    return f"J?{re.escape(name.removeprefix('J'))}" if PULSAR_NAME.match(name.removeprefix("J")) else re.escape(name)

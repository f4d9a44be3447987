"""Read text files as people save them."""

import json
import sys
from pathlib import Path
from typing import Any

from ptadensity._base.errors import InputError
from ptadensity.pulsars.limits import MAX_TEXT_BYTES, check_bytes

MAX_DEPTH = 64  # of tables and lists. Code that walks through them recursively is then far from Python's limit.
TOO_LONG = "it holds a whole number of over 308 digits"
# Unicode alone: a few accents do not tell one older encoding from another, and a wrong guess would change a name.
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")


def visible_files(folder: Path) -> list[Path]:
    """The folder's files, sorted, less those whose names start with a dot."""
    try:
        return sorted(file for file in folder.iterdir() if not file.name.startswith(".") and not file.is_dir())
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror or error}") from None


def read_text(path: Path, *, strict: bool = True) -> str:
    """The file's text, from UTF-8, UTF-16 or UTF-32, with any kind of line end. If not `strict`, from any bytes."""
    import chardet

    try:
        check_bytes(path.stat().st_size, str(path), MAX_TEXT_BYTES)
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    # chardet names no encoding for what it takes to be binary, such as a short tim file that ends in DOS's Ctrl-Z.
    encoding = chardet.detect(raw, include_encodings=ENCODINGS, no_match_encoding="utf-8")["encoding"] or "utf-8"
    try:
        text = raw.decode(encoding, "strict" if strict else "replace")
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not valid text; save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: Path) -> Any:
    """The file's value. Keys lose the spaces around them, and one that is repeated in an object is refused."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for key, value in pairs:
            if key.strip() in result:
                raise InputError(f"{path}: the key '{key.strip()}' appears twice in one object")
            result[key.strip()] = value
        return result

    try:
        return within_limits(json.loads(read_text(path), object_pairs_hook=without_repeats), path)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: the JSON is nested too deeply") from None
    except InputError:
        raise
    except ValueError:  # Python reads no whole number of over 4,300 digits
        raise InputError(f"{path}: {TOO_LONG}") from None


def within_limits(content: Any, path: Path) -> Any:
    """The value of a JSON or TOML file, unless it is nested too deeply, or has a whole number that no float holds."""
    level = [content]
    for _ in range(MAX_DEPTH):
        if any(isinstance(each, int) and abs(each) > sys.float_info.max for each in level):
            raise InputError(f"{path}: {TOO_LONG}")
        holders = [each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list)]
        level = [value for values in holders for value in values]
    if level:
        raise InputError(f"{path}: it is nested too deeply, past the limit of {MAX_DEPTH} levels")
    return content


def read_matrix(path: Path) -> list[list[float]]:
    """Rows of numbers between semicolons, commas or spaces. Lines that start with # are comments."""
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(path).replace("\N{MINUS SIGN}", "-").split("\n"), 1):
        if not line.strip(" \t,;") or line.lstrip().startswith("#"):
            continue
        rows.append([])
        for cell in line.strip().rstrip(",;").split(next((mark for mark in ";," if mark in line), None)):
            try:
                rows[-1].append(float(cell.strip().strip('"')))
            except ValueError:
                raise InputError(f"{path}: line {number} has {cell!r}, but needs a number such as -0.25") from None
        if len(rows[-1]) != len(rows[0]):
            raise InputError(f"{path}: line {number} has {len(rows[-1])} numbers, but the first row has {len(rows[0])}")
    if not rows:
        raise InputError(f"{path}: the file holds no numbers")
    return rows

"""Read a model file, and turn its tables into calls."""

import inspect
import json
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity.inputs.files.text import TOO_LONG, read_text, within_limits

Table = dict[str, Any]


def read_toml(path: Path) -> Table:
    try:
        return within_limits(tomllib.loads(read_text(path)), path)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: the TOML is nested too deeply") from None
    except InputError:
        raise
    except ValueError:  # Python reads no whole number of over 4,300 digits
        raise InputError(f"{path}: {TOO_LONG}") from None


def check_table(value: Any) -> Table:
    if not isinstance(value, dict):
        raise InputError(f"expected a table, not {value!r}")
    return value


def keys_of(function: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(function).parameters)


def call(function: Callable[..., Any], table: Mapping[str, Any]) -> Any:
    """A table's keys are the function's arguments."""
    refuse_unknown(table, keys_of(function), "key")
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.default is parameter.empty and name not in table:
            raise InputError(f"the key '{name}' is missing")
    return function(**table)


def choose(value: Any, key: str, choices: Mapping[str, Callable[..., Any]]) -> tuple[Callable[..., Any], Table]:
    """The function that a name, or a table's `key`, selects, and the table's other keys."""
    rest = {key: value} if isinstance(value, str) else dict(check_table(value))
    if key not in rest:
        refuse_unknown(rest, {key, *(name for function in choices.values() for name in keys_of(function))}, "key")
        raise InputError(f"the key '{key}' is missing; it is one of {', '.join(choices)}")
    kind = rest.pop(key)
    refuse_unknown([kind], choices, key)
    return choices[kind], rest


def plain(table: Table) -> Table:
    """`table` as JSON can hold it, with an infinite bound as text."""
    return json.loads(json.dumps(table, default=str), parse_constant=str)


def from_plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: from_plain(each) for key, each in value.items()}
    if isinstance(value, list):
        return [from_plain(each) for each in value]
    return float(value) if value in ("Infinity", "-Infinity") else value

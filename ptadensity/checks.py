"""Checks of the numbers and names that users give."""

import difflib
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ptadensity.errors import InputError


def finite_number(value: Any, name: str) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return number


def finite_array(values: Any, name: str, dimensions: int = 1) -> np.ndarray:
    try:
        array = np.array(values, float)
    except (TypeError, ValueError, OverflowError):
        array = np.zeros(0)
    if array.ndim != dimensions or not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} must be a {'list' if dimensions == 1 else 'matrix'} of finite numbers")
    return array


def increasing(values: Any, name: str, least: int = 2) -> np.ndarray:
    array = finite_array(values, name)
    if len(array) < least or (np.diff(array) <= 0).any():
        raise InputError(f"{name} must be at least {least} numbers in increasing order")
    return array


def whole_number(value: Any, name: str, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not low <= value <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def refuse_unknown(given: Iterable[Any], known: Iterable[str], kind: str) -> None:
    known = set(known)
    for name in given:
        if not isinstance(name, str) or name not in known:
            folded = {each.lower(): each for each in known}
            nearest = [folded[each] for each in difflib.get_close_matches(str(name).lower(), folded, n=1, cutoff=0)]
            raise InputError(f"unknown {kind} '{name}'" + (f"; the nearest is '{nearest[0]}'" if nearest else ""))

"""Checks of the numbers and names that users give."""

import difflib
import math
from collections.abc import Iterable

import numpy as np
from jaxtyping import Float

from ptadensity._base.errors import InputError

MOST_CHROMATIC = 50  # published indices are below 15
SEEDS = (0, 2**32 - 1)  # the least and the most that a JAX key takes in either precision


def finite_number(value: object, name: str) -> float:
    """The value as a float. True and False are not numbers. In each check here, `name` starts the message.

    Example:
        >>> from ptadensity._base.checks import finite_number
        >>> finite_number(True, "gamma")
        Traceback (most recent call last):
        ptadensity._base.errors.InputError: gamma must be a finite number, not True
    """
    try:
        number = math.nan if isinstance(value, bool) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return number


def checked_index(value: object, owner: str) -> float:
    """The value as a float, unless (1400 MHz / nu)^index could overflow."""
    index = finite_number(value, f"{owner}: the chromatic index")
    if abs(index) > MOST_CHROMATIC:
        raise InputError(f"{owner}: the chromatic index must be within +-{MOST_CHROMATIC}, not {index:g}")
    return index


def finite_array(values: object, name: str, dimensions: int = 1) -> np.ndarray:
    """A float64 copy of a list (one dimension) or a matrix (two), which must not be empty."""
    try:
        array = np.array(values, float)
    except (TypeError, ValueError, OverflowError):
        array = np.zeros(0)
    if array.ndim != dimensions or not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} must be a {'list' if dimensions == 1 else 'matrix'} of finite numbers")
    return array


def increasing(values: object, name: str, least: int = 2) -> Float[np.ndarray, " values"]:
    """A float64 copy of a list of `least` or more numbers, each above the one before."""
    array = finite_array(values, name)
    if len(array) < least or (np.diff(array) <= 0).any():
        raise InputError(f"{name} must be at least {least} numbers in increasing order")
    return array


def whole_number(value: object, name: str, low: int, high: int) -> int:
    """The value as an int from `low` to `high`, both included. A float such as 3.0 is refused."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not low <= value <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)


def refuse_unknown(given: Iterable[object], known: Iterable[str], kind: str) -> None:
    """Refuse the first of the names `given` that is not `known`, and suggest the nearest.

    Example:
        >>> from ptadensity._base.checks import refuse_unknown
        >>> refuse_unknown(["gama"], ["gamma", "log10_A"], "parameter")
        Traceback (most recent call last):
        ptadensity._base.errors.InputError: unknown parameter 'gama'; the nearest is 'gamma'
    """
    known = set(known)
    for name in given:
        if not isinstance(name, str) or name not in known:
            folded = {each.lower(): each for each in known}
            nearest = [folded[each] for each in difflib.get_close_matches(str(name).lower(), folded, n=1, cutoff=0)]
            raise InputError(f"unknown {kind} '{name}'" + (f"; the nearest is '{nearest[0]}'" if nearest else ""))

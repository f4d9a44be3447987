"""The kinds of value that a run's options take. Each says how the library checks one, and how a flag reads one."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, NamedTuple

from ptadensity._base.checks import finite_number, refuse_unknown, whole_number
from ptadensity._base.errors import InputError
from ptadensity.workflows.shared.flags.options import fraction, integer

MOST_COUNT = 10**9


class OptionKind(NamedTuple):
    """The values that an option may have.

    Attributes:
        checked: From a value and the option's name to that value as a plain Python type, which JSON can hold. It
            raises `InputError` for any other value.
        parsing: The keywords by which argparse's `add_argument` reads such a value.
    """

    checked: Callable[[Any, str], Any]
    parsing: Mapping[str, Any]


def count(low: int, high: int = MOST_COUNT) -> OptionKind:
    """A whole number from `low` to `high`, both included."""
    return OptionKind(partial(whole_number, low=low, high=high), {"type": integer(low, high), "metavar": "N"})


def one_of(choices: Collection[str]) -> OptionKind:
    def checked(value: str, name: str) -> str:
        refuse_unknown([value], choices, name)
        return value

    return OptionKind(checked, {"choices": tuple(choices)})


def _checked_probability(value: object, name: str) -> float:
    probability = finite_number(value, name)
    if not 0 < probability < 1:
        raise InputError(f"{name} must be between 0 and 1, not {probability:g}")
    return probability


def _checked_seconds(value: object, name: str) -> float:
    seconds = finite_number(value, name)
    if seconds < 0:
        raise InputError(f"{name} is in seconds, and cannot be {seconds:g}")
    return seconds


PROBABILITY = OptionKind(_checked_probability, {"type": fraction, "metavar": "P"})
SECONDS = OptionKind(_checked_seconds, {"type": integer(0), "metavar": "S"})
SWITCH = OptionKind(lambda value, name: value, {"action": "store_true"})

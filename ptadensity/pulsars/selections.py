"""Selections of a pulsar's TOAs by backend, flag, radio frequency and time.

A selection is a small tree, with conditions as its leaves. It holds no data, so one selection serves every pulsar.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NoReturn

import numpy as np
from jaxtyping import Bool, Float, Shaped

from ptadensity._base.checks import finite_number, refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity._base.units import DAY
from ptadensity.pulsars.fields import labels
from ptadensity.pulsars.pulsar import Pulsar, check_rows, describe

LARGEST_END = 1e6  # a range that ends beyond this is in Hz or in seconds, and not in MHz or days
UNITS = {"radio_frequencies": "MHz", "mjd": "days since MJD 0"}

Mask = Bool[np.ndarray, " toas"]
Ends = tuple[float | None, float | None]


class Selection(ABC):
    """A choice of TOAs. Make one with `select_toas`, and combine them with `&` (and), `|` (or) and `~` (not).

    Selections are immutable and hashable. Two are equal if they join the same conditions in the same way, in any order.

    Example:
        >>> import ptadensity as pta
        >>> low = pta.select_toas(radio_frequencies=(None, 960))
        >>> low & ~pta.select_toas(backend="CASPSR_40CM")
        select_toas(radio_frequencies=(None, 960.0)) & ~select_toas(backend='CASPSR_40CM')
    """

    def mask(self, pulsar: Pulsar) -> Mask:
        """Whether each of the pulsar's TOAs is selected, in their order. It may be that none is.

        Raises:
            InputError: If the pulsar lacks a flag, or the radio frequencies, that a condition needs.
        """
        if not isinstance(pulsar, Pulsar):
            raise InputError(f"a selection needs one Pulsar, not {type(pulsar).__name__}; see ptadensity.as_pulsars")
        return self._mask(pulsar)

    @abstractmethod
    def to_json(self) -> dict[str, Any]:
        """Plain lists and dictionaries, for a file. Each dictionary of the tree has one key, which names its kind."""

    @abstractmethod
    def _mask(self, pulsar: Pulsar) -> Mask: ...

    @abstractmethod
    def _existing(self, pulsar: Pulsar) -> list[str]:
        """For a message: what the pulsar has in each column that the conditions read."""

    def __and__(self, other: "Selection") -> "Selection":
        return _And.of([self, other]) if isinstance(other, Selection) else NotImplemented

    def __or__(self, other: "Selection") -> "Selection":
        return _Or.of([self, other]) if isinstance(other, Selection) else NotImplemented

    def __invert__(self) -> "Selection":
        return self.operand if isinstance(self, _Not) else _Not(self)

    def __bool__(self) -> NoReturn:
        """Refused, because `first and second` would be `second` alone, in silence."""
        raise InputError("combine selections with &, | and ~, not with 'and', 'or' and 'not'; test one with 'is None'")


def select_toas(
    *,
    backend: str | Iterable[str] | None = None,
    flags: Mapping[str, str | Iterable[str]] | None = None,
    radio_frequencies: Ends | None = None,
    mjd: Ends | None = None,
) -> Selection:
    """The TOAs that meet all of the conditions that are given.

    Text must match whole, and in its case. A range includes its lower end and leaves out its upper one, so ranges
    that meet share no TOA and lose none. An end that is None is open.

    Args:
        backend: One backend, or a list of which a TOA may have any.
        flags: For each flag, by its name, one value or a list likewise. "" stands for a TOA that lacks the flag.
        radio_frequencies: `(low, high)` in MHz, for low <= `Pulsar.radio_frequencies` < high.
        mjd: `(first, last)` as MJDs, for first <= `Pulsar.toas` / 86400 s < last.

    Example:
        >>> import ptadensity as pta
        >>> pulsar = pta.Pulsar(
        ...     name="J0000+0000", toas=[4.60e9, 4.61e9, 4.62e9], residuals=[0, 0, 0], uncertainties=[1e-6] * 3,
        ...     backends=["ASP", "PUPPI", "PUPPI"], design_matrix=[[1]] * 3, position=[1, 0, 0],
        ...     radio_frequencies=[430, 430, 1400],
        ... )
        >>> pta.select_toas(backend="PUPPI", radio_frequencies=(None, 1000)).mask(pulsar)
        array([False,  True, False])
    """
    conditions: list[Selection] = []
    if backend is not None:
        conditions.append(_Backend(_texts(backend, "backend")))
    if flags is not None:
        if not isinstance(flags, Mapping) or not flags:
            raise InputError(f"a selection's flags must be a dictionary such as {{'B': '10CM'}}, not {flags!r}")
        conditions += [_Flag(_flag_name(name), _texts(values, f"flag {name!r}")) for name, values in flags.items()]
    if radio_frequencies is not None:
        conditions.append(_checked_range("radio_frequencies", radio_frequencies))
    if mjd is not None:
        conditions.append(_checked_range("mjd", mjd))
    if not conditions:
        raise InputError("a selection needs at least one of backend, flags, radio_frequencies and mjd")
    return _And.of(conditions)


def selected_rows(selection: Selection, pulsar: Pulsar) -> Mask:
    """The selection's mask. One that matches no TOA is refused, with the values that the pulsar has."""
    mask = selection.mask(pulsar)
    if not mask.any():
        existing = "; ".join(dict.fromkeys(selection._existing(pulsar)))
        raise InputError(f"{describe(pulsar)}: no TOA matches {selection!r}; {existing}")
    return mask


def selection_from_json(value: object) -> Selection:
    """The selection whose `to_json` gave `value`. Anything else is refused."""
    try:
        return _from_json(value)
    except RecursionError:
        raise InputError("a stored selection is nested too deeply") from None


def _from_json(value: object) -> Selection:
    if not isinstance(value, dict) or len(value) != 1:
        raise InputError(f"a stored selection must be a dictionary with one key, not {value!r:.80}")
    refuse_unknown(value, ["backend", "flags", *UNITS, "not", "and", "or"], "kind of stored selection")
    ((kind, content),) = value.items()
    if kind == "not":
        return ~_from_json(content)
    if kind in ("and", "or"):
        if not isinstance(content, list) or not content:
            raise InputError(f"a stored selection's '{kind}' must be a list of selections, not {content!r:.80}")
        operands = [_from_json(each) for each in content]
        return _And.of(operands) if kind == "and" else _Or.of(operands)
    return select_toas(**value)


@dataclass(frozen=True, repr=False)
class _Backend(Selection):
    values: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        return {"backend": list(self.values)}

    def _mask(self, pulsar: Pulsar) -> Mask:
        return np.isin(self._column(pulsar), self.values)

    def _existing(self, pulsar: Pulsar) -> list[str]:
        return [f"its backends are {_distinct(self._column(pulsar))}"]

    def _column(self, pulsar: Pulsar) -> Shaped[np.ndarray, " toas"]:
        return _one_for_each_toa(labels(pulsar.backends), "backends", pulsar)

    def __repr__(self) -> str:
        return f"select_toas(backend={_one_or_list(self.values)})"


@dataclass(frozen=True, repr=False)
class _Flag(Selection):
    name: str
    values: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        return {"flags": {self.name: list(self.values)}}

    def _mask(self, pulsar: Pulsar) -> Mask:
        return np.isin(self._column(pulsar), self.values)

    def _existing(self, pulsar: Pulsar) -> list[str]:
        return [f"its flag {self.name!r} has the values {_distinct(self._column(pulsar))}"]

    def _column(self, pulsar: Pulsar) -> Shaped[np.ndarray, " toas"]:
        if self.name not in pulsar.flags:
            known = ", ".join(map(repr, pulsar.flags)) or "none"
            raise InputError(f"{describe(pulsar)}: it has no flag {self.name!r} to select by; its flags are: {known}")
        return _one_for_each_toa(labels(pulsar.flags[self.name]), f"values of the flag {self.name!r}", pulsar)

    def __repr__(self) -> str:
        return f"select_toas(flags={{{self.name!r}: {_one_or_list(self.values)}}})"


@dataclass(frozen=True, repr=False)
class _Range(Selection):
    quantity: str  # a key of UNITS
    low: float | None
    high: float | None

    def to_json(self) -> dict[str, Any]:
        return {self.quantity: [self.low, self.high]}

    def _mask(self, pulsar: Pulsar) -> Mask:
        values = self._column(pulsar)
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        return (low <= values) & (values < high)

    def _existing(self, pulsar: Pulsar) -> list[str]:
        values = self._column(pulsar)
        if self.quantity == "mjd":
            return [f"its TOAs run from MJD {values.min():.1f} to {values.max():.1f}"]
        return [f"its radio frequencies run from {values.min():.1f} to {values.max():.1f} MHz"]

    def _column(self, pulsar: Pulsar) -> Float[np.ndarray, " toas"]:
        if self.quantity == "mjd":
            return np.asarray(pulsar.toas, float) / DAY
        if pulsar.radio_frequencies is None:
            raise InputError(f"{describe(pulsar)}: it has no radio frequencies (the column 'freqs') to select by")
        values = _one_for_each_toa(np.asarray(pulsar.radio_frequencies, float), "radio frequencies", pulsar)
        unusable = ~np.isfinite(values) | (values <= 0)
        check_rows(unusable, "the radio frequency to select by ('freqs') is not a positive number", pulsar)
        return values

    def __repr__(self) -> str:
        return f"select_toas({self.quantity}=({self.low!r}, {self.high!r}))"


@dataclass(frozen=True, repr=False)
class _Not(Selection):
    operand: Selection

    def to_json(self) -> dict[str, Any]:
        return {"not": self.operand.to_json()}

    def _mask(self, pulsar: Pulsar) -> Mask:
        return ~self.operand._mask(pulsar)

    def _existing(self, pulsar: Pulsar) -> list[str]:
        return self.operand._existing(pulsar)

    def __repr__(self) -> str:
        return f"~{_bracketed(self.operand)}"


@dataclass(frozen=True, repr=False)
class _Joined(Selection):
    """Two or more selections under one operator."""

    operands: tuple[Selection, ...]
    word: ClassVar[str]
    symbol: ClassVar[str]
    operator: ClassVar[np.ufunc]

    @classmethod
    def of(cls, selections: Sequence[Selection]) -> Selection:
        """Flattened, sorted and without repeats, so that the order in which they were joined does not matter."""
        operands: set[Selection] = set()
        for selection in selections:
            operands.update(selection.operands if isinstance(selection, cls) else [selection])
        return operands.pop() if len(operands) == 1 else cls(tuple(sorted(operands, key=repr)))

    def to_json(self) -> dict[str, Any]:
        return {self.word: [operand.to_json() for operand in self.operands]}

    def _mask(self, pulsar: Pulsar) -> Mask:
        return self.operator.reduce([operand._mask(pulsar) for operand in self.operands])

    def _existing(self, pulsar: Pulsar) -> list[str]:
        return [text for operand in self.operands for text in operand._existing(pulsar)]

    def __repr__(self) -> str:
        return f" {self.symbol} ".join(map(_bracketed, self.operands))


class _And(_Joined):
    word = "and"
    symbol = "&"
    operator = np.logical_and


class _Or(_Joined):
    word = "or"
    symbol = "|"
    operator = np.logical_or


def _texts(values: object, name: str) -> tuple[str, ...]:
    """One text or several, sorted, and stripped as a pulsar's are."""
    several = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    texts = list(values) if several else [values]  # type: ignore[call-overload]
    if not texts or not all(isinstance(text, str) for text in texts):
        raise InputError(f"a selection's {name} must be a text in quotes, or a list of them, not {values!r:.80}")
    return tuple(sorted({str(text).strip() for text in texts}))


def _flag_name(name: object) -> str:
    """Without the dash that a tim file puts before it."""
    if not isinstance(name, str) or not name.lstrip("-"):
        raise InputError(f"a selection's flags must be given by name, not as {name!r}")
    return str(name).lstrip("-")


def _checked_range(quantity: str, ends: object) -> _Range:
    name = f"a selection's {quantity}"
    if isinstance(ends, np.ndarray):
        ends = ends.tolist()
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(f"{name} must be a pair, (low, high), with None for an open end, not {ends!r:.80}")
    low = _end(ends[0], -math.inf, f"the lower end of {name}")
    high = _end(ends[1], math.inf, f"the upper end of {name}")
    if low is not None and high is not None and low >= high:
        raise InputError(f"{name} needs ends with low < high, not ({low:g}, {high:g})")
    if any(abs(end) > LARGEST_END for end in (low, high) if end is not None):
        raise InputError(f"{name} must be in {UNITS[quantity]}, with None for an open end, not ({low}, {high})")
    return _Range(quantity, low, high)


def _end(end: object, infinity: float, name: str) -> float | None:
    """None if the range is open there."""
    is_open = end is None or (isinstance(end, float) and end == infinity)
    return None if is_open else finite_number(end, name)


def _one_for_each_toa(values: np.ndarray, name: str, pulsar: Pulsar) -> np.ndarray:
    count = len(pulsar.toas)
    if values.shape != (count,):
        raise InputError(f"{describe(pulsar)}: there are {count} TOAs, but the {name} have shape {values.shape}")
    return values


def _distinct(texts: np.ndarray, most: int = 40) -> str:
    values = np.unique(texts).tolist()
    return ", ".join(map(repr, values[:most])) + (f" and {len(values) - most} more" if len(values) > most else "")


def _one_or_list(values: tuple[str, ...]) -> str:
    return repr(values[0] if len(values) == 1 else list(values))


def _bracketed(selection: Selection) -> str:
    return f"({selection!r})" if isinstance(selection, _Joined) else repr(selection)

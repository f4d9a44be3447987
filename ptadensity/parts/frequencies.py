"""Which frequencies a Fourier process has in each pulsar."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptadensity._base.checks import finite_number, increasing, refuse_unknown, whole_number
from ptadensity._base.errors import InputError
from ptadensity._base.units import DAY

MAX_FREQUENCIES = 2000
HERTZ = (1e-12, 1e-3)  # a frequency outside these is in other units
SPANS = ("array", "pulsar", "selection")

Counts = int | Mapping[str, int | None]
Span = str | float | Mapping[str, str | float]


@dataclass(frozen=True)
class Grid:
    """How the frequencies lie, where that is not simply a given number of them at k / span."""

    cadence_days: float | None = None  # there are as many as this goes into the span
    spacing: str = "linear"
    highest_frequency: float | None = None  # Hz; by default their number over the span
    listed: tuple[float, ...] | None = None  # Hz, in place of all the others

    @property
    def is_even(self) -> bool:
        """Whether they are at k / span."""
        return self.spacing == "linear" and self.highest_frequency is None and self.listed is None

    def count(self, span: float) -> int:
        assert self.cadence_days is not None
        count = span // (self.cadence_days * DAY)
        if not 1 <= count <= MAX_FREQUENCIES:
            raise InputError(
                f"a cadence of {self.cadence_days:g} days gives {count:.6g} frequencies in {span / DAY:.0f} days, "
                f"and not 1 to {MAX_FREQUENCIES}"
            )
        return int(count)

    def uneven(self, span: float, count: int) -> tuple[float, ...] | None:
        """The frequencies, Hz; or None if they are even."""
        if self.is_even or self.listed:
            return self.listed
        highest = self.highest_frequency or count / span
        if count > 1 and highest <= 1 / span:
            raise InputError(f"the highest frequency, {highest:g} Hz, is not above 1 / span, {1 / span:g} Hz")
        return tuple((np.linspace if self.spacing == "linear" else np.geomspace)(1 / span, highest, count).tolist())


def checked_frequencies(frequencies: Any, options: Mapping[str, Any], default: int) -> tuple[Counts, Grid]:
    """From the arguments of a process. With a cadence, the count only says which pulsars have the process."""
    refuse_unknown([spacing := options.get("spacing", "linear")], ("linear", "log"), "spacing")
    cadence, highest = (options.get(key) for key in ("cadence_days", "highest_frequency"))
    if isinstance(frequencies, Sequence | np.ndarray) and not isinstance(frequencies, str):
        if others := sorted(options.keys() & {"cadence_days", "spacing", "highest_frequency", "span"}):
            raise InputError(f"the frequencies are given as a list, so {others[0]} cannot apply")
        listed = tuple(_in_hertz(each, "a frequency") for each in increasing(frequencies, "frequencies", least=1))
        return whole_number(len(listed), "the number of frequencies", 1, MAX_FREQUENCIES), Grid(listed=listed)
    if cadence is not None:
        if frequencies is not None:
            raise InputError("give either frequencies or cadence_days, which sets their number")
        if not 0 < (cadence := finite_number(cadence, "cadence_days")) < 1e4:
            raise InputError(f"cadence_days must be a positive number of days, not {cadence:g}")
    grid = Grid(cadence, spacing, None if highest is None else _in_hertz(highest, "highest_frequency"))
    if not isinstance(frequencies, Mapping):
        return whole_number(default if frequencies is None else frequencies, "frequencies", 1, MAX_FREQUENCIES), grid
    counts = {
        pulsar: whole_number(0 if count is None else count, f"frequencies of {pulsar}", 0, MAX_FREQUENCIES)
        for pulsar, count in frequencies.items()
    }
    return counts, grid


def checked_span(options: Mapping[str, Any]) -> Span:
    span = options.get("span", "array")
    for each in span.values() if isinstance(span, Mapping) else [span]:
        if each not in SPANS and (isinstance(each, str) or not 1e5 <= finite_number(each, "span") <= 1e15):
            raise InputError(f"span must be 'array', 'pulsar', 'selection' or a time in seconds, not {each!r}")
        if each == "selection" and options.get("selection") is None:
            raise InputError("its span is that of its selection, but it has none")
    return dict(span) if isinstance(span, Mapping) else span


def _in_hertz(value: object, name: str) -> float:
    if not HERTZ[0] < (number := finite_number(value, name)) < HERTZ[1]:
        raise InputError(f"{name} must be in Hz, between {HERTZ[0]:g} and {HERTZ[1]:g}, not {number:g}")
    return number

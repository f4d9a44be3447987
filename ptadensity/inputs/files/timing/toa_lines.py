"""One TOA's line: in tempo2's free format, or in tempo's fixed columns."""

import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass

from ptadensity._base.errors import InputError
from ptadensity.inputs.files.timing.lines import Line, is_number, to_number
from ptadensity.pulsars.flags import TOAFlags

MJD = re.compile(r"\d{5}(\.\d*)?", re.ASCII)


@dataclass(slots=True, eq=False)
class TOA:
    """A time of arrival.

    Attributes:
        frequency: MHz.
        mjd: As it is written, with all its digits.
        uncertainty: Microseconds.
        flags: Each name, without its dash, and its value. A name may come more than once.
        shift: What TIME commands and the flags -to and -addsat add to the MJD, s.
    """

    line: Line
    name: str
    frequency: float
    mjd: str
    uncertainty: float
    site: str
    flags: list[tuple[str, str]]
    shift: float = 0.0

    def numbers(self, flag: str) -> list[float]:
        return [self.line.number_in(value, f"the flag -{flag}") for name, value in self.flags if name == flag]

    def total(self, flag: str) -> float:
        return sum(self.numbers(flag))

    def as_line(self, name: str, mjd: str, flags: Sequence[tuple[str, str]]) -> str:
        """In the free format."""
        columns = [name, repr(self.frequency), mjd, repr(self.uncertainty), self.site]
        return " ".join(columns + [f"-{flag} {value}" for flag, value in flags])


def free_format_toa(line: Line) -> TOA | None:
    """`name frequency MJD uncertainty site -flag value ...`, or None if the line is not that."""
    words = line.text.split()
    if len(words) < 5 or not all(map(is_number, words[1:4])) or _is_flag(words[4]):
        return None
    name, frequency, mjd, uncertainty, site = words[:5]
    if not MJD.fullmatch(mjd):
        return None
    return TOA(line, name, to_number(frequency), mjd, to_number(uncertainty), site, _flags(words[5:]))


def fixed_format_toa(line: Line) -> TOA | None:
    """In the Parkes, Princeton or ITOA format, or None if the line is in none of them."""

    def columns(first: int, last: int) -> str:
        return line.text[first - 1 : last].strip()

    phase = dm = ""
    if line.text[0] == " ":  # Parkes
        name, site, phase = columns(2, 25), columns(80, 80), columns(56, 63)
        frequency, mjd, uncertainty = columns(26, 34), columns(35, 55), columns(64, 71)
    elif line.text[1:2] == " ":  # Princeton
        name, site, dm = columns(3, 15), columns(1, 1), columns(69, 78)
        frequency, mjd, uncertainty = columns(16, 24), columns(25, 44), columns(45, 53)
    else:  # ITOA
        name, site, dm = columns(1, 9), columns(58, 59), columns(46, 55)
        frequency, mjd, uncertainty = columns(35, 45), columns(10, 28), columns(29, 34)
    if not (site and is_number(frequency) and MJD.fullmatch(mjd) and is_number(uncertainty)):
        return None
    if phase and line.number_in(phase, "the phase offset"):
        raise InputError(f"{line.place}: a phase offset in the Parkes format is not read; use FORMAT 1 and -padd")
    flags = [("dmo", dm)] if is_number(dm) and to_number(dm) else []
    return TOA(line, "_".join(name.split()) or "toa", to_number(frequency), mjd, to_number(uncertainty), site, flags)


def looks_like_toa(line: Line) -> bool:
    """Whether a line that could not be read holds an MJD with its fraction, or numbers where a TOA has them."""
    words = line.text.split()
    return bool(re.search(r"\d{5}[.,]\d{6}", line.text)) or (len(words) >= 5 and sum(map(is_number, words[1:4])) >= 2)


def flags_of(toas: Sequence[TOA]) -> TOAFlags:
    """Of a flag that a TOA has twice, the last value stands, as in enterprise."""
    rows = [dict(toa.flags) for toa in toas]
    flags = TOAFlags()
    for name in dict.fromkeys(name for row in rows for name in row):
        flags.add(name, [row.get(name, "") for row in rows])
    return flags


def _flags(words: Sequence[str]) -> list[tuple[str, str]]:
    """A flag with no value has an empty one. Other stray words are passed over, and so is all after a #."""
    flags: list[tuple[str, str]] = []
    wants_value = False
    for word in map(sys.intern, words):  # most words recur on every line
        if _is_flag(word):
            flags.append((sys.intern(word[1:]), ""))
        elif wants_value and word != "#":
            flags[-1] = (flags[-1][0], word)
        elif word.startswith("#"):
            break
        wants_value = _is_flag(word)
    return flags


def _is_flag(word: str) -> bool:
    return word[0] == "-" and len(word) > 1 and word[1] not in "0123456789."

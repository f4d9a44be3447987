"""Find the TOAs that a JUMP or a like line chooses, and mark them with a flag of its own.

PINT keeps one value of a flag that a TOA has twice, and tempo2 holds only short flags. Both read ours rightly.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ptadensity._base.errors import InputError
from ptadensity.inputs.files.timing import keys
from ptadensity.inputs.files.timing.par import ParEntry, ParFile
from ptadensity.inputs.files.timing.tim import TimFile
from ptadensity.inputs.files.timing.toa_lines import TOA

RANGES = ("MJD", "FREQ")


class Marked(NamedTuple):
    """A par file whose lines choose TOAs by our flags, and those flags for each TOA."""

    par: ParFile
    flags: list[list[tuple[str, str]]]


def chosen_rows(par: ParFile, toas: Sequence[TOA]) -> dict[ParEntry, list[int]]:
    """The TOAs of each line that chooses some. A choice by site is left to the package, which knows the sites."""
    rows_by_flag = defaultdict(list)
    for row, toa in enumerate(toas):
        for flag in set(toa.flags):
            rows_by_flag[flag].append(row)
    chosen = {}
    for entry in par.entries:
        if keys.SELECTING.fullmatch(entry.key):
            (kind, *arguments), _ = _split(entry)
            if kind.upper() != "TEL":
                chosen[entry] = rows_by_flag[kind[1:], arguments[0]] if kind.startswith("-") else _rows(entry, toas)
    return chosen


def is_fitted_jump(entry: ParEntry) -> bool:
    return _split(entry)[1][1] == "1"


def mark_jumps(par: ParFile, toas: Sequence[TOA]) -> Marked:
    """Lines that choose the same TOAs share a flag, as tempo2 holds few for each TOA."""
    chosen = chosen_rows(par, toas)
    markers: dict[tuple[int, ...], str] = {}
    flags: list[list[tuple[str, str]]] = [[] for _ in toas]
    entries = []
    for index, entry in enumerate(par.entries):
        if keys.SELECTING.fullmatch(entry.key):
            selector, value = _split(entry)
            if entry in chosen:
                rows = tuple(chosen[entry])
                if rows not in markers:
                    markers[rows] = f"chosen{index}"
                    for row in rows:
                        flags[row].append((markers[rows], "1"))
                selector = (f"-{markers[rows]}", "1")
            key = "JUMP" if entry.key.startswith("JUMP") else entry.key
            entry = ParEntry(key, (*selector, *value), entry.line)
        entries.append(entry)
    return Marked(replace(par, entries=tuple(entries)), flags)


def with_summed_jumps(par: ParFile, toas: Sequence[TOA]) -> tuple[Marked, Float[np.ndarray, "toas fitted_jumps"]]:
    """As `mark_jumps`, but each TOA has one fixed JUMP, the sum of those that choose it; and their design matrix."""
    jumps = {entry: rows for entry, rows in chosen_rows(par, toas).items() if entry.key.startswith("JUMP")}
    is_chosen = np.zeros((len(toas), len(jumps)), bool)
    for column, rows in enumerate(jumps.values()):
        is_chosen[rows, column] = True
    values = np.array([float(_split(entry)[1][0]) for entry in jumps])
    sums, groups = np.unique(is_chosen @ values, return_inverse=True)

    others, flags = mark_jumps(replace(par, entries=tuple(e for e in par.entries if e not in jumps)), toas)
    summed = [ParEntry("JUMP", ("-summed", str(i), repr(x), "0"), toas[0].line) for i, x in enumerate(sums.tolist())]
    flags = [[*own, ("summed", str(group))] for own, group in zip(flags, groups, strict=True)]
    has_column = np.array([is_fitted_jump(entry) and bool(rows) for entry, rows in jumps.items()], bool)
    return Marked(replace(others, entries=(*others.entries, *summed)), flags), -1.0 * is_chosen[:, has_column]


def with_implied_jumps(par: ParFile, tim: TimFile) -> ParFile:
    """With a fitted JUMP line for each pair of JUMP commands, and for each value but the first of FJUMP's flag."""

    def values(flag: str) -> list[str]:
        return list(dict.fromkeys(value for toa in tim.toas for name, value in toa.flags if name == flag))

    stated = {entry.words[:2] for entry in par.entries if entry.key == "JUMP"}
    in_order = sorted(values("tim_jump"), key=lambda value: (len(value), value))
    implied = [("-tim_jump", value) for value in in_order if ("-tim_jump", value) not in stated]
    fjump = par.get("FJUMP")
    if fjump:
        implied += [(fjump.words[0], value) for value in values(fjump.words[0][1:])[1:]]
    added = [ParEntry("JUMP", (*selector, "0", "1"), tim.toas[0].line) for selector in implied]
    return replace(par, entries=(*par.without("FJUMP").entries, *added))


def exact_mjd(toa: TOA) -> Decimal:
    """With its shift."""
    return Decimal(toa.mjd) + Decimal(toa.shift) / 86400


def _split(entry: ParEntry) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The words that choose the TOAs, and the value with its fit flag. A line with no value is fitted."""
    kind = "".join(entry.words[:1]).upper()
    length = 3 if kind in RANGES else 2
    if len(entry.words) < length or not (kind in (*RANGES, "TEL", "NAME") or kind.startswith("-")):
        raise InputError(
            f"{entry.line.place}: {entry.key} must choose its TOAs by a flag and its value, or by MJD, FREQ, TEL or "
            "NAME, as in 'JUMP -f UWL 0 1'"
        )
    value = entry.words[length:] or ("0", "1")
    return entry.words[:length], (repr(entry.line.number_in(value[0], entry.key)), "01"[value[1:2] == ("1",)])


def _rows(entry: ParEntry, toas: Sequence[TOA]) -> list[int]:
    """As in tempo2, a range holds its start and not its end, and NAME is any part of a TOA's name."""
    kind = entry.words[0].upper()
    if kind == "NAME":
        return [row for row, toa in enumerate(toas) if entry.words[1] in toa.name]
    start, end = (entry.line.number_in(word, f"{entry.key} {kind}") for word in entry.words[1:3])
    values = [float(toa.mjd) + toa.shift / 86400 if kind == "MJD" else toa.frequency for toa in toas]
    return [row for row, value in enumerate(values) if start <= value < end]

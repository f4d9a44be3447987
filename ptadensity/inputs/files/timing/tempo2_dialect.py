"""Write a pulsar's par and tim lines as tempo2 must have them, and within the sizes of its tables."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ptadensity._base.errors import InputError
from ptadensity.inputs.files.timing.jumps import Marked, chosen_rows, exact_mjd, mark_jumps, with_summed_jumps
from ptadensity.inputs.files.timing.par import ParEntry, ParFile
from ptadensity.inputs.files.timing.tim import TimFile
from ptadensity.inputs.files.timing.toa_lines import TOA

NUMERIC_FLAGS = ("padd", "radd", "pn", "pnadd", "dm", "dmo", "telx", "tely", "telz")  # that change a residual
# From tempo2.h. It does not check the jumps, and writes past the ends of its tables.
MOST_FLAGS, MOST_JUMPS_OF_A_TOA, MOST_JUMPS = 39, 40, 1999
DMX_KEY = re.compile(r"(DMX(?:R1|R2)?)_(\d+)")


class Tempo2Files(NamedTuple):
    """What tempo2 is given.

    Attributes:
        entries: The par file's, under the user's keys.
        par_lines: The same, as tempo2 must have them.
        own_columns: The part of the design matrix that tempo2 is not asked for.
    """

    entries: tuple[ParEntry, ...]
    par_lines: list[str]
    tim_text: str
    own_columns: Float[np.ndarray, "toas columns"]


def in_tempo2_dialect(par: ParFile, tim: TimFile, named_flags: Collection[str]) -> Tempo2Files:
    """The TOAs keep only the flags that change a residual, and the `named_flags`."""
    kept = [_kept_flags(toa, named_flags) for toa in tim.toas]
    marked, own_columns = mark_jumps(par, tim.toas), np.zeros((len(tim.toas), 0))
    if _overflow(marked, kept, tim):
        marked, own_columns = with_summed_jumps(par, tim.toas)
    if overflow := _overflow(marked, kept, tim):
        raise InputError(f"{overflow} than tempo2 can hold; use --timing-package pint")
    lines = [
        toa.as_line("toa", f"{exact_mjd(toa):.20f}", own + marks)
        for toa, own, marks in zip(tim.toas, kept, marked.flags, strict=True)
    ]
    for _, before, turns in reversed(tim.phase_steps):
        if before:
            lines.insert(before, f"PHASE {turns}")
    par_lines = [_spelled(entry) for entry in _with_dmx_from_one(marked.par).entries]
    return Tempo2Files(marked.par.entries, par_lines, "\n".join(["FORMAT 1", *lines, ""]), own_columns)


def _kept_flags(toa: TOA, named: Collection[str]) -> list[tuple[str, str]]:
    flags = [(name, value) for name, value in toa.flags if value and (name in NUMERIC_FLAGS or name in named)]
    for name in {name for name, _ in flags if name not in named}:
        toa.numbers(name)  # tempo2 would take any other text for zero
    return flags


def _overflow(marked: Marked, kept: list[list[tuple[str, str]]], tim: TimFile) -> str | None:
    """What there is too much of, if anything, as the start of a message."""
    toas = [replace(toa, flags=marks) for toa, marks in zip(tim.toas, marked.flags, strict=True)]
    chosen = chosen_rows(marked.par, toas)
    for has_frequency in (False, True):  # those two kinds have a table each
        of_kind = [rows for entry, rows in chosen.items() if entry.key.startswith("FD") == has_frequency]
        if len(of_kind) > MOST_JUMPS:
            return f"{marked.par.path}: it has more jumps"
        counts = np.bincount([row for rows in of_kind for row in rows], minlength=1)
        if counts.max() > MOST_JUMPS_OF_A_TOA:
            return f"{toas[int(counts.argmax())].line.place}: more jumps choose this TOA"
    for toa, own in zip(toas, kept, strict=True):
        if len(own) + len(toa.flags) > MOST_FLAGS:
            return f"{toa.line.place}: more jumps choose this TOA"
    return None


def _with_dmx_from_one(par: ParFile) -> ParFile:
    """tempo2 takes a range's number for its place in a table of 512."""
    matches = [DMX_KEY.fullmatch(entry.key) for entry in par.entries]
    places = {number: place for place, number in enumerate(sorted({int(m[2]) for m in matches if m}), 1)}
    entries = [
        entry._replace(key=f"{match[1]}_{places[int(match[2])]:04d}") if match else entry
        for entry, match in zip(par.entries, matches, strict=True)
    ]
    return replace(par, entries=tuple(entries))


def _spelled(entry: ParEntry) -> str:
    """The fit flag 2 shares a parameter between pulsars, so for one pulsar it is a 1."""
    if entry.asks_for_column and entry.words[1] == "2":
        return " ".join([entry.key, entry.words[0], "1"])
    if entry.key == "NHARMS":
        return f"NHARM {entry.words[0]}"
    if entry.key == "PSR":
        return "PSR pulsar"
    return re.sub(r"QIFUNC(_POS)?_[PC]", lambda key: key[0][:-1] + key[0][-1].lower(), entry.text)

"""Read a par file into one entry a parameter, and tell which timing package it was made for."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from ptadensity._base.errors import InputError
from ptadensity.inputs.files.timing import keys
from ptadensity.inputs.files.timing.lines import Line, is_number, read_lines, to_number

BARE_KEYS = ("TEMPO1", "NOTRACK", "NO_SS_SHAPIRO", "JUMP")
UNITS = {"TDB": "TDB", "TCB": "TCB", "SI": "TCB"}


class ParEntry(NamedTuple):
    """A line's key, in capitals and in its usual spelling, and the words after it."""

    key: str
    words: tuple[str, ...]
    line: Line

    @property
    def value(self) -> float:
        return self.line.number_in(self.words[0], self.key)

    @property
    def is_fitted(self) -> bool:
        return self.words[1:2] in (("1",), ("2",))

    @property
    def is_inert(self) -> bool:
        """Whether the line can be left out, as it only qualifies others, or is a parameter that is fixed at zero."""
        is_zero = bool(self.words) and is_number(self.words[0]) and not to_number(self.words[0])
        return bool(keys.QUALIFYING.fullmatch(self.key)) or (is_zero and self.words[1:2] in ((), ("0",)))

    @property
    def asks_for_column(self) -> bool:
        """Whether it is a parameter with a fit flag. Jumps, whose flag stands later, are not among those."""
        has_flag = not (keys.SELECTING.fullmatch(self.key) or keys.WITHOUT_FIT_FLAG.fullmatch(self.key))
        return has_flag and self.is_fitted

    @property
    def text(self) -> str:
        return " ".join([self.key, *self.words])

    def with_value(self, value: object) -> "ParEntry":
        return self._replace(words=(str(value), *self.words[1:]))


@dataclass(frozen=True)
class ParFile:
    """The timing model's `entries`, in the file's order, the `noise` lines apart, and `notes` to warn the user of."""

    path: Path
    entries: tuple[ParEntry, ...]
    noise: tuple[ParEntry, ...]
    notes: tuple[str, ...]

    def get(self, key: str) -> ParEntry | None:
        return next((entry for entry in self.entries if entry.key == key), None)

    def word(self, key: str) -> str:
        """The first word after the key, in capitals, or no text."""
        entry = self.get(key)
        return "".join(entry.words[:1]).upper() if entry else ""

    def value(self, key: str) -> float:
        """Zero if the file does not give it."""
        entry = self.get(key)
        return entry.value if entry else 0.0

    def without(self, *unwanted: str) -> "ParFile":
        return replace(self, entries=tuple(entry for entry in self.entries if entry.key not in unwanted))

    def setting(self, key: str, *words: str) -> "ParFile":
        """With these words for the key, in place of any that it had."""
        old = self.get(key)
        if old is None:
            return replace(self, entries=(*self.entries, ParEntry(key, words, Line(self.path, 0, ""))))
        return replace(self, entries=tuple(e._replace(words=words) if e is old else e for e in self.entries))

    @property
    def name(self) -> str:
        entry = self.get("PSR")
        if entry is None:
            raise InputError(f"{self.path}: it has no PSR line to name the pulsar")
        return entry.words[0]

    @property
    def spin_frequency(self) -> float:
        """Hz."""
        if not (self.value("F0") or self.value("P0")):
            raise InputError(f"{self.path}: it has no F0 line to give the pulsar's spin")
        return self.value("F0") or 1 / self.value("P0")

    @property
    def units(self) -> str | None:
        """TDB or TCB, or None if the file does not say. tempo2 then takes TCB, and PINT and tempo TDB."""
        if self.word("EPHVER") in ("2", "TEMPO1"):  # in tempo2 this overrides a UNITS line
            return "TDB"
        entry = self.get("UNITS")
        if entry is not None:
            if self.word("UNITS") not in UNITS:
                raise InputError(f"{entry.line.place}: UNITS must be TDB or TCB, not {entry.words[0]!r}")
            return UNITS[self.word("UNITS")]
        if self.get("TEMPO1"):
            return "TDB"
        return "TCB" if self.word("EPHVER") in ("5", "TEMPO2") else None

    @property
    def is_for_tempo2(self) -> bool:
        """Whether it has a setting that neither PINT nor tempo writes."""
        return (
            self.units == "TCB"
            or bool(self.get("EPHVER") or self.get("TEMPO1"))
            or self.word("BINARY") == "T2"
            or self.word("TIMEEPH") == "IF99"
            or is_yes(self.word("DILATEFREQ"))
        )


def read_par(path: Path) -> ParFile:
    """The file's timing model and its noise lines. Of a parameter that is given twice, the last line holds."""
    entries: dict[object, ParEntry] = {}
    noise: dict[str, ParEntry] = {}
    notes = []
    for line in read_lines(path):
        entry = _entry(line)
        if entry is None:
            continue
        if keys.NOISE.fullmatch(entry.key):
            noise.setdefault(entry.text, entry)
        elif keys.SELECTING.fullmatch(entry.key) or keys.REPEATING.fullmatch(entry.key):
            entries[line.number] = entry
        else:
            earlier = entries.get(entry.key)
            if earlier and entry.key != "PSR" and not _agree(earlier, entry):
                notes.append(f"{line.place}: {entry.key} replaces that of line {earlier.line.number}, as in tempo2")
            entries[entry.key] = entry
    if not any(key == "CM" or str(key).startswith(("CM", "CHROMX")) for key in entries) and "TNCHROMIDX" in entries:
        noise["TNCHROMIDX"] = entries.pop("TNCHROMIDX")  # with no such delay, it is the index of noise alone
    return ParFile(path, tuple(entries.values()), tuple(noise.values()), tuple(notes))


def is_yes(word: str) -> bool:
    """As tempo2 reads a switch, to which -1 is a no."""
    return word[:1].upper() in ("Y", "1")


def pass_over(entry: ParEntry) -> str:
    """The warning about a line that the timing packages do not know. If it is to be fitted, it is refused."""
    if entry.is_fitted:
        raise InputError(
            f"{entry.line.place}: {entry.key} is to be fitted, but neither PINT nor tempo2 is known to have it; mend "
            "its name, or remove the line"
        )
    return f"{entry.line.place}: {entry.key} is not a known parameter, so it is passed over"


def left_out(entry: ParEntry, package: str) -> str:
    """The warning about an inert line that this package does not read."""
    return f"{entry.line.place}: {package} has no use for {entry.key}, so it is passed over"


def _entry(line: Line) -> ParEntry | None:
    """None for a comment, or a line with no effect."""
    words = line.text.split()
    words = words[: next((i for i, word in enumerate(words) if word.startswith("#")), len(words))]
    if not words or words[0].upper() in ("C", "CC"):
        return None
    key = keys.ALIASES.get(words[0].upper(), words[0].upper())
    if keys.NO_EFFECT.fullmatch(key):
        return None
    if len(words) == 1 and key not in BARE_KEYS:
        if keys.SHARED.fullmatch(key) or keys.TEMPO2.fullmatch(key):
            raise InputError(f"{line.place}: {key} has no value; give it one, or remove the line")
        words.append("")
    is_link = (key, "".join(words[1:2]).upper()) in (("SINI", "KIN"), ("KIN", "STIG"))
    if keys.SHARED.fullmatch(key) and not keys.WORDS.fullmatch(key) and not is_link:
        line.number_in(words[1], key)  # tempo2 would read 1,5 as 1
    return ParEntry(key, tuple(words[1:]), line)


def _agree(first: ParEntry, second: ParEntry) -> bool:
    """Whether they differ in no more than spelling, as 4 and 4.000 do, or in their uncertainties."""
    one, other = ("".join(entry.words[:1]).upper() for entry in (first, second))
    same = to_number(one) == to_number(other) if is_number(one) and is_number(other) else one == other
    return same and first.is_fitted == second.is_fitted

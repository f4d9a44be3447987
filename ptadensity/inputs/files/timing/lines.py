"""The lines of par and tim files, which remember where they stand so that a message can name them."""

import math
import re
from pathlib import Path
from typing import NamedTuple

from ptadensity._base.errors import InputError
from ptadensity.inputs.files.text import read_text

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)


class Line(NamedTuple):
    """A line of a file. Their numbers start from 1."""

    file: Path
    number: int
    text: str

    @property
    def place(self) -> str:
        return f"{self.file}: line {self.number}"

    def number_in(self, word: str, what: str) -> float:
        """The value of one of the line's words, which `what` names if it is not a number."""
        if not is_number(word):
            raise InputError(f"{self.place}: {what} needs a number such as -0.25, but has {repr(word) or 'none'}")
        return to_number(word)


class NotForPintError(InputError):
    """PINT cannot read a pulsar, though tempo2 may."""


class NeedsTempo2Error(NotForPintError):
    """A line that PINT would not read as tempo2 does."""

    def __init__(self, line: Line, what: str, otherwise: str = "") -> None:
        super().__init__(
            f"{line.place}: PINT cannot read {what} as tempo2 does; install tempo2, set TEMPO2 and use "
            f"--timing-package tempo2{otherwise and ', or '}{otherwise}"
        )


def read_lines(path: Path) -> list[Line]:
    """Those that are not blank. A comment may be in any encoding."""
    text = read_text(path, strict=False).replace("\N{MINUS SIGN}", "-").replace("\x1a", "")
    return [Line(path, number, line.rstrip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]


def is_number(word: str) -> bool:
    """Whether the word is one finite number, as C or Fortran writes it."""
    return NUMBER.fullmatch(word) is not None and math.isfinite(to_number(word))


def to_number(word: str) -> float:
    """Fortran's D for an exponent is understood."""
    return float(word.lower().replace("d", "e"))

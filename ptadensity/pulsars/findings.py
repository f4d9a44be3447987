"""What is suspect in the data, and how it is said: each kind once, however many pulsars share it."""

import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ptadensity._base.errors import InputError, InputWarning

OVERRIDE = "to go on all the same, give --allow-suspect or allow_suspect=True"
MAX_LISTED = 5


class Finding(NamedTuple):
    """Something that is worth a second look.

    Attributes:
        kind: Findings of one kind share one warning.
        pulsars: The pulsar that it concerns, or the two.
        text: What was found, as it reads after the names.
        refused: Whether the data cannot be right, so that an analysis stops unless it is told to go on.
    """

    kind: str
    pulsars: tuple[str, ...]
    text: str
    refused: bool = False

    def __str__(self) -> str:
        if len(self.pulsars) == 1:
            return f"pulsar {self.pulsars[0]}: {self.text}"
        return f"{' and '.join(self.pulsars)} {self.text}" if self.pulsars else self.text


def report(findings: Iterable[Finding], *, allow_suspect: bool = False) -> None:
    """Raise `InputError` for what is refused, unless that is allowed, and otherwise warn once of each kind."""
    kinds: dict[tuple[str, bool], list[Finding]] = {}
    for finding in findings:
        kinds.setdefault((finding.kind, finding.refused), []).append(finding)
    for alike in kinds.values():
        if alike[0].refused and not allow_suspect:
            raise InputError(f"{_summary(alike)}; {OVERRIDE}")
    for alike in kinds.values():
        warnings.warn(_summary(alike), InputWarning, stacklevel=1)


def listed(names: Sequence[str], most: int = MAX_LISTED) -> str:
    """The first few, and how many more there are."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def _summary(alike: Sequence[Finding]) -> str:
    """The first in full, and the other pulsars by name."""
    first = alike[0]
    others = dict.fromkeys(" and ".join(each.pulsars) for each in alike if each.pulsars != first.pulsars)
    return f"{first} (likewise {listed(list(others))})" if others else str(first)

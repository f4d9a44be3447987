"""The command that made a folder, and what it warned of, as the summaries record them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

Record = Mapping[str, Any]  # an invocation, as a summary holds it


@dataclass(frozen=True, eq=False)
class Invocation:
    """One call of the command line.

    Attributes:
        arguments: The words after `ptadensity`.
        warnings: Those shown so far. The command line adds to them as it goes.
    """

    arguments: Sequence[str]
    warnings: list[str] = field(default_factory=list)


def invocation_record(invocation: Invocation | None) -> dict[str, Any]:
    """The key `invocation` of a summary. It is null for the library, which has no command."""
    if invocation is None:
        return {"invocation": None}
    directory = None
    with suppress(OSError):  # it may have been removed
        directory = str(Path.cwd())
    words, warned = list(invocation.arguments), list(invocation.warnings)
    return {"invocation": {"arguments": words, "directory": directory, "warnings": warned}}

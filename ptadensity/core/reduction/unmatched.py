"""Values in a selection that no TOA has. A misspelt backend in a list would otherwise be dropped in silence."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ptadensity.parts.processes import Process
from ptadensity.pulsars.findings import Finding, listed
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.pulsars.selections import Selection, select_toas


def unmatched_findings(process: Process, members: Sequence[Pulsar]) -> Iterator[Finding]:
    """A finding if a process's selection names a value that no TOA of its `members` has."""
    if process.selection is None:
        return
    singles = _single_values(process.selection.to_json())
    unmatched = [repr(single) for single in singles if not any(single.mask(pulsar).any() for pulsar in members)]
    if unmatched:
        text = f"{process.name}: no TOA of its pulsars matches {listed(unmatched)}, which is part of its selection"
        yield Finding(f"unmatched in {process.name}", (), text)


def _single_values(selection: Mapping[str, Any]) -> Iterator[Selection]:
    """A selection of each backend and flag value that the JSON of a selection names."""
    for backend in selection.get("backend", ()):
        yield select_toas(backend=backend)
    for flag, values in selection.get("flags", {}).items():
        yield from (select_toas(flags={flag: value}) for value in values)
    negated = [selection["not"]] if "not" in selection else []
    for operand in (*selection.get("and", ()), *selection.get("or", ()), *negated):
        yield from _single_values(operand)

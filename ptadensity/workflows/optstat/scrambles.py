"""Sky scrambles: the pattern that the pulsars would have at other places, which the data cannot follow.

A scramble is kept if it looks unlike the true pattern: |Gamma . Gamma'| <= 0.1 |Gamma| |Gamma'|, over the pairs.
"""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from ptadensity._base.errors import InputError, InputWarning
from ptadensity.parts.correlations import PATTERNS, Positions
from ptadensity.workflows.optstat.pairs import Pairs

MATCH = 0.1
PATIENCE = 2000  # if so many skies are all too like the true one, there is taken to be no scramble


def scrambled_patterns(random: np.random.Generator, orf: str, positions: Positions) -> Iterator[Pairs]:
    """As many as are asked for; or none, of a pattern that moving the pulsars does not change, such as a monopole."""
    upper = np.triu_indices(len(positions), 1)
    true = PATTERNS[orf](positions)[upper]
    failures, found = 0, False
    while found or failures < PATIENCE:
        places = random.normal(size=positions.shape)
        pattern = PATTERNS[orf](places / np.linalg.norm(places, axis=1, keepdims=True))[upper]
        if abs(pattern @ true) <= MATCH * np.linalg.norm(pattern) * np.linalg.norm(true):
            found = True
            yield pattern
        else:
            failures += 1


def scramblers(random: np.random.Generator, orfs: Sequence[str], positions: Positions) -> dict[int, Iterator[Pairs]]:
    """The scrambles of each pattern that has any, by its place in `orfs`. They take no numbers from `random` itself."""
    streams = {k: scrambled_patterns(random.spawn(1)[0], orf, positions) for k, orf in enumerate(orfs)}
    found = {k: stream for k, stream in streams.items() if next(stream, None) is not None}
    if lacking := [orf for k, orf in enumerate(orfs) if k not in found]:
        message = f"{', '.join(lacking)} has no sky scrambles: in {len(positions)} pulsars it looks alike on any sky"
        if not found:
            raise InputError(f"{message}; use phase shifts")
        warnings.warn(message, InputWarning, stacklevel=1)
    return found

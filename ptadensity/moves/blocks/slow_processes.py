"""Which of the pulsars' own processes are slow coordinates in sweeps. This is on the host.

A pulsar with many processes has too many parameters to try at once, and each try would factor all its columns. So only
its red noise, which trades power with the background, stays in its block. The others are slow: their columns are
eliminated once before the sweeps, and `processes` moves them. A process that mixes its columns is always slow.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Int

from ptadensity.core.layout.layout import Layout
from ptadensity.core.layout.placement import ABSENT, Placement
from ptadensity.core.parameters.naming import Parameter
from ptadensity.moves.blocks.mixing import is_mixed
from samplers.sweeping import LARGEST_SET

WIDEST_FAST = 128  # columns. Red noise on more frequencies would take a sweep several times as long.


def slow_processes_of(layout: Layout, parameters: Sequence[Parameter]) -> tuple[str, ...]:
    """Their names."""
    noise = [p for p in layout.placements if not p.process.common]
    counts = {p.name: _counts_by_pulsar(layout, parameters, p.name) for p in layout.placements}
    of_switches = sum(counts[p.name] for p in layout.placements if p.process.common)
    plain = [p for p in noise if not is_mixed(p)]
    if np.max(of_switches + sum(counts[p.name] for p in plain)) <= LARGEST_SET:
        return tuple(p.name for p in noise if is_mixed(p))

    fast, in_blocks = set(), of_switches
    for p in plain:
        if is_red(p) and p.width <= WIDEST_FAST and np.max(in_blocks + counts[p.name]) <= LARGEST_SET:
            fast.add(p.name)
            in_blocks = in_blocks + counts[p.name]
    return tuple(p.name for p in noise if p.name not in fast)


def _counts_by_pulsar(layout: Layout, parameters: Sequence[Parameter], process: str) -> Int[np.ndarray, " pulsars"]:
    """How many parameters of one process each pulsar has for itself."""
    counts = np.zeros(layout.shape[0], int)
    for p in parameters:
        if p.process == process and p.pulsars is not None:
            np.add.at(counts, p.pulsars, 1)
    return counts


def is_red(placement: Placement) -> bool:
    """Whether a process is the same at all radio frequencies, and in all TOAs."""
    process = placement.process
    return process.selection is None and not (process.chromatic_index or process.solar_wind)


def fast_columns(layout: Layout, slow: Sequence[str]) -> Bool[np.ndarray, "pulsars columns"]:
    """The columns of the processes that stay in the pulsars' blocks."""
    masks = [columns_of(p, layout) for p in layout.placements if not p.process.common and p.name not in slow]
    return np.any([np.zeros(layout.shape, bool), *masks], axis=0)


def columns_of(placement: Placement, layout: Layout) -> Bool[np.ndarray, "pulsars columns"]:
    mask = np.zeros(layout.shape, bool)
    members, places = np.nonzero(placement.indices != ABSENT)
    mask[placement.pulsars[members], placement.indices[members, places]] = True
    return mask

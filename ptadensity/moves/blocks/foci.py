"""Which processes of a wide noise model are slow in sweeps, and which are tried together. This is on the host.

A pulsar with many processes has too many parameters to try at once, and each try would factor all its columns. So only
its red noise, which trades power with the background, stays in its block. The others are slow coordinates. They fall
into a few *foci* of like width. While one focus is tried, all other columns are eliminated once, and a try is cheap.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from jaxtyping import Bool

from ptadensity._base.pytrees import pytree, static
from ptadensity.core.layout.layout import Layout
from ptadensity.core.layout.placement import ABSENT, Placement
from ptadensity.core.parameters.naming import Parameter

MOST_OWN = 6  # parameters of one pulsar; with more, proposals without a gradient are seldom accepted
WIDEST_FAST = 128  # columns
FOCI = 3  # a try then costs about 1/27 of a whole factorization, and each focus a little over one


@pytree
class Foci:
    """Of a model that has slow processes."""

    numbers: dict[str, np.ndarray] = static()  # by slow process: its focus in each pulsar
    columns: Bool[np.ndarray, "foci pulsars columns"] = static()
    fast_columns: Bool[np.ndarray, "pulsars columns"] = static()  # of the other processes that are not common
    # By pulsar: a slow process and a fast one that can take each other's place. The first one's focus has both.
    twins: dict[int, tuple[str, str]] = static()


def foci_of(layout: Layout, parameters: Sequence[Parameter]) -> Foci | None:
    """None if every pulsar's parameters are few enough for its block."""
    own = [p for p in parameters if p.role != "white" and p.pulsars is not None]
    owners = np.concatenate([np.zeros(0, int), *(np.ravel(p.pulsars) for p in own if p.pulsars is not None)])
    noise = [p for p in layout.placements if not p.process.common]
    slow = [p for p in noise if _is_slow(p, own)]
    if np.bincount(owners, minlength=1).max() <= MOST_OWN or not slow:
        return None
    count = layout.shape[0]
    columns, fast_columns = np.zeros((FOCI, *layout.shape), bool), np.zeros(layout.shape, bool)
    masks = {p.name: columns_of(p, layout) for p in noise}
    numbers, twins = {}, _twins([p for p in noise if _is_red(p)], {p.name for p in slow}, own)
    for pulsar, (slow_twin, fast_twin) in twins.items():
        masks[slow_twin][pulsar] |= masks[fast_twin][pulsar]
    for p in sorted(noise, key=lambda p: -p.width):
        mask = masks[p.name]
        if not any(p is each for each in slow):
            fast_columns |= mask
        elif any(each.process == p.name for each in own):
            numbers[p.name] = np.argmin((columns | mask).sum(axis=2), axis=0)
            columns[numbers[p.name], np.arange(count)] |= mask
        else:  # it is fixed, and so always eliminated
            numbers[p.name] = np.full(count, ABSENT)
    return Foci(numbers=numbers, columns=columns, fast_columns=fast_columns, twins=twins)


def _is_slow(placement: Placement, parameters: Sequence[Parameter]) -> bool:
    """A population ties a process to the shared parameters, and a free spectrum has too many for one group."""
    if any(p.bins is not None or p.prior.hyperpriors for p in parameters if p.process == placement.name):
        return False
    return not _is_red(placement) or placement.width > WIDEST_FAST


def _is_red(placement: Placement) -> bool:
    process = placement.process
    return process.selection is None and not (process.chromatic_index or process.solar_wind)


def _twins(red: Sequence[Placement], slow: set[str], parameters: Sequence[Parameter]) -> dict[int, tuple[str, str]]:
    """A pair for each pulsar in which a slow red process samples the same parameters as a fast one."""
    sampled = {p.name: {q.key.removeprefix(p.name) for q in parameters if q.process == p.name} for p in red}
    return {
        pulsar: (one.name, other.name)
        for one, other in product(red, red)
        if one.name in slow
        and other.name not in slow
        and sampled[one.name]
        and sampled[one.name] == sampled[other.name]
        for pulsar in np.intersect1d(one.pulsars, other.pulsars).tolist()
    }


def columns_of(placement: Placement, layout: Layout) -> Bool[np.ndarray, "pulsars columns"]:
    mask = np.zeros(layout.shape, bool)
    members, places = np.nonzero(placement.indices != ABSENT)
    mask[placement.pulsars[members], placement.indices[members, places]] = True
    return mask

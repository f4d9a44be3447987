"""Let a pulsar's red noise and a slow process of the same kind try each other's values.

PPTA's `hf_noise` is red noise on more frequencies, so either can explain a pulsar's spin noise while the other is
quiet. No mixture leads to the other of those two modes until warm-up has visited it. The swap is its own inverse, and
so has no Hastings term.
"""

from itertools import product
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ptadensity.core.parameters.naming import Parameter
from ptadensity.moves.blocks.likelihood import BlockedDensity
from ptadensity.moves.blocks.processes import OnKeptColumns
from ptadensity.moves.blocks.slow_processes import is_red
from samplers.sweeping import BlockPoint


class SwapPlaces(NamedTuple):
    """Where each pair of like parameters lies, among the own coordinates and among the slow ones."""

    pulsars: Int[np.ndarray, " pairs"]
    own_slots: Int[np.ndarray, " pairs"]
    groups: Int[np.ndarray, " pairs"]
    slow_slots: Int[np.ndarray, " pairs"]


def swap_places(blocked: BlockedDensity) -> SwapPlaces | None:
    """Find the pulsars in which a slow red process samples the same parameters as a fast one. This is on the host."""
    coordinates, places = blocked.coordinates, blocked.slow
    red = [p.name for p in blocked.layout.placements if is_red(p) and not p.process.common]

    def by_ending(parameters: tuple[Parameter, ...], name: str) -> dict[str, Parameter]:
        return {p.key.removeprefix(name): p for p in parameters if p.process == name and p.bins is None}

    by_pulsar: dict[int, list[tuple[int, ...]]] = {}
    for slow_name, fast_name in product(red, red):
        slow, fast = by_ending(places.processes, slow_name), by_ending(coordinates.own_parameters, fast_name)
        if not slow or slow.keys() != fast.keys():
            continue
        pairs = [(slow[ending], fast[ending]) for ending in slow]
        of_slow, of_fast = (np.asarray(p.pulsars) for p in pairs[0])
        both = np.intersect1d(of_slow, of_fast, return_indices=True)
        for pulsar, row, own_row in zip(*both, strict=True):
            by_pulsar[pulsar] = [
                (pulsar, coordinates.slots[own.key][own_row], places.groups[p.key][row], places.slots[p.key][row])
                for p, own in pairs
            ]
    found = [pair for pairs in by_pulsar.values() for pair in pairs]
    return SwapPlaces(*np.transpose(found).astype(np.int32)) if found else None


def swap(
    places: SwapPlaces, key: Array, cache: OnKeptColumns, point: BlockPoint
) -> tuple[BlockPoint, Float[Array, " pulsars"]]:
    """Propose the swap in each pulsar whose slow process has its columns kept."""
    at_own, at_slow = (places.pulsars, places.own_slots), (places.groups, places.slow_slots)
    own, slow, is_kept = point.own[at_own], point.slow[at_slow], cache.chosen[places.groups]
    swapped = point._replace(
        own=point.own.at[at_own].set(jnp.where(is_kept, slow, own)),
        slow=point.slow.at[at_slow].set(jnp.where(is_kept, own, slow)),
    )
    return swapped, jnp.zeros(len(point.own), point.own.dtype)

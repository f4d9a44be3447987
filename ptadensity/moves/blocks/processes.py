"""The conditionals of the pulsars' slow processes, with the white noise and the signals held.

Eliminate all of a pulsar's columns but those of a few processes, and a try of those factors only a small matrix.
`quadratic` has the mathematics. The fast processes' columns are always kept, so they can move with any of the others.
A process that mixes its columns changes the inner products themselves, and is tried with nothing eliminated.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from ptadensity._base.pytrees import pytree, static
from ptadensity.moves.blocks.grams import eliminated, gone_and_kept
from ptadensity.moves.blocks.likelihood import (
    BlockedDensity,
    Given,
    Reduced,
    Settled,
    given_at,
    mixed_priors,
    reduced_of,
    total_variances,
    weights_at,
)
from ptadensity.moves.blocks.quadratic import log_integral
from ptadensity.moves.blocks.settling import mixed, mixed_grams
from ptadensity.moves.blocks.slow_processes import columns_of, fast_columns
from samplers.sweeping import BlockPoint, Chosen


@pytree
class Room:
    """How many columns of slow processes each pulsar can keep."""

    widths: Int[np.ndarray, " pulsars"] = static()


class OnKeptColumns(NamedTuple):
    """What is left of the likelihoods once the other columns are eliminated. Each tuple runs over groups of pulsars."""

    columns: tuple[Int[Array, "members kept"], ...]
    grams: tuple[Float[Array, "members kept+1 kept+1"], ...]  # in float64, with the fields' means taken out of y
    given: Given
    chosen: Bool[Array, " groups"]


def columns_of_groups(blocked: BlockedDensity) -> Bool[np.ndarray, "groups columns"]:
    """The columns that must be kept for each slow group, beside the fast ones. This is on the host."""
    layout, places = blocked.layout, blocked.slow
    is_fast = fast_columns(layout, places.process_names)
    masks = {p.name: columns_of(p, layout) & ~is_fast for p in layout.placements}
    of_groups = np.zeros((len(places.kinds), layout.shape[1]), bool)
    for p in places.processes:
        of_groups[places.groups[p.key]] = masks[p.process][p.pulsars]
    return of_groups & np.isin(places.kinds, "process")[:, None]


def kept_width(blocked: BlockedDensity, room: Room, members: Int[np.ndarray, " members"]) -> int:
    """Every member of a group keeps as many columns as the one that needs most."""
    needed = room.widths + fast_columns(blocked.layout, blocked.slow.process_names).sum(axis=1)
    return min(int(needed[members].max()), blocked.width_of(members))


def keep_chosen(
    blocked: BlockedDensity, room: Room, key: Array, settled: Settled, point: BlockPoint, chosen: Chosen
) -> OnKeptColumns:
    """Integrate out every column but those of the chosen processes and of the fast ones."""
    is_kept = jnp.asarray(fast_columns(blocked.layout, blocked.slow.process_names))
    is_kept = is_kept.at[blocked.slow.pulsars].max(chosen.groups[:, None] & columns_of_groups(blocked))
    given = given_at(blocked, point)
    variances = total_variances(blocked, given, point)
    reduced = mixed(blocked, reduced_of(blocked, settled), mixed_priors(blocked, point))
    columns, grams = [], []
    with jax.enable_x64():
        for group in reduced.grams:
            members, width = group.members, blocked.width_of(group.members)
            gone, kept = gone_and_kept(is_kept[members, :width], kept_width(blocked, room, members))
            projection = group.of_projection_less(given.means[members, :width].astype(float))
            columns.append(jnp.asarray(kept))
            grams.append(eliminated(group, projection, variances[members], gone, kept, chosen.blocks[members]).gram)
    return OnKeptColumns(tuple(columns), tuple(grams), given, chosen.groups)


def terms_on_kept(
    blocked: BlockedDensity, cache: OnKeptColumns, point: BlockPoint, wanted: Bool[Array, " pulsars"]
) -> Float[Array, " pulsars"]:
    """Each `wanted` pulsar's ln Z as a function of the processes on the kept columns, up to a constant."""
    variances, total = total_variances(blocked, cache.given, point), weights_at(blocked, point)
    with jax.enable_x64():
        total = total.astype(float)
        for members, columns, grams in zip(blocked.members, cache.columns, cache.grams, strict=True):
            total = total.at[members].add(
                log_integral(grams, variances[members[:, None], columns], wanted=wanted[members])
            )
        return total


def keep_all(
    blocked: BlockedDensity, key: Array, settled: Settled, point: BlockPoint, chosen: Chosen
) -> tuple[Reduced, Given]:
    """Hold the inner products and the common processes, and eliminate nothing."""
    return reduced_of(blocked, settled), given_at(blocked, point)


def terms_on_all(
    blocked: BlockedDensity, cache: tuple[Reduced, Given], point: BlockPoint, wanted: Bool[Array, " pulsars"]
) -> Float[Array, " pulsars"]:
    """Each `wanted` pulsar's ln Z as a function of any of its own processes, up to a constant."""
    reduced, given = cache
    variances, total = total_variances(blocked, given, point), weights_at(blocked, point)
    processes = mixed_priors(blocked, point)
    with jax.enable_x64():
        total = total.astype(float)
        for group in reduced.grams:
            members, width = group.members, blocked.width_of(group.members)
            grams = mixed_grams(blocked, group, processes, wanted[members])
            found = log_integral(grams, variances[members, :width], given.means[members, :width], wanted[members])
            total = total.at[members].add(found)
        return total

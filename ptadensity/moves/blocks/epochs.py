"""The conditional of some ECORRs, with every coefficient integrated out.

An ECORR is a process with a column for each of its epochs, which is 1 at that epoch's TOAs. Take the chosen ECORRs out
of the white noise N, and let U be their columns. One pass over the TOAs gives the inner products of [T U e] under
that N, with T and e as in `core.white.correction`. Eliminating the timing model and the processes then leaves a
quadratic in the epochs' coefficients alone, and a try factors only that.

So the cache costs about as much as one try at the full price, and serves any number of tries. It pays where an ECORR
has few epochs beside many columns, which would pin it down once they were drawn.

The products are in float32, which is too coarse for an ECORR that is far above its epochs' own errors. So this
conditional neither moves an ECORR there nor moves one that is there. That leaves the posterior as it is, and the other
conditionals cover the whole prior.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from ptadensity._base.linalg.cholesky import gram_of_rows, matmul
from ptadensity._base.linalg.lapack import cholesky_of_symmetric, solve_lower
from ptadensity._base.linalg.skipping import map_wanted
from ptadensity._base.pytrees import pytree, static
from ptadensity.core.white.products import Effects, PartOfProducts, membership, over_tiles, part_of_products, weigh
from ptadensity.core.white.tiles import Tile, TileGroup, indices
from ptadensity.moves.blocks.grams import bordered
from ptadensity.moves.blocks.likelihood import (
    BlockedDensity,
    given_at,
    mixed_priors,
    tile_groups_of,
    total_variances,
    weights_at,
)
from ptadensity.moves.blocks.quadratic import eliminate_by_rows, log_integral, scales_of
from ptadensity.moves.blocks.settling import effects_at, mixed_roots
from ptadensity.moves.blocks.signals import delays_in_tiles
from samplers.sweeping import BlockPoint, Chosen

# Of the number of T's columns. A try then costs an eighth of their factorization, and an ECORR with more epochs than
# that is hardly pinned down by them.
ROOM_SHARE = 0.5
# Of an ECORR's variance to that which its most precise epoch has without it. Float32 gives an epoch's weight to about
# 20 roundings, even where the timing model absorbs it all. Up to this ratio, that moves ln Z by under 0.004.
LARGEST_RATIO = 3e3


@pytree
class Epochs:
    """The epochs of the sampled ECORRs. Each tuple runs over the groups of tiles."""

    rooms: tuple[int, ...] = static()  # the most epochs that each member can keep, or 0
    sizes: Int[np.ndarray, " groups"]  # of each slow group: its epochs, or 0 if it cannot be kept
    slots: Int[np.ndarray, " groups"]  # its place among the effects
    ranks: tuple[Int[np.ndarray, "tiles layers visits"], ...]  # the number of each visit's epoch, among its ECORR's


class OnEpochs(NamedTuple):
    """What is left of one group's likelihoods once all but the kept epochs' coefficients are integrated out."""

    grams: Float[Array, "members kept+1 kept+1"]  # in float64
    slots: Int[Array, "members kept"]  # of each epoch's ECORR; that of no effect in the room that is left
    limits: Float[Array, "members kept"]  # on the epochs' variances, ns^2; negative if the present ones are past them


class _Products(NamedTuple):
    """A member's inner products under N, with the bins marginalized."""

    of_columns: PartOfProducts  # H, of [T e]
    cross: Float[Array, "*members kept columns"]  # U' N^-1 [T e]
    of_epochs: Float[Array, "*members kept kept"]  # U' N^-1 U
    weights: Float[Array, "*members kept"]  # the diagonal of that, before the bins take their part
    within: Float[Array, " *members"]  # what the last entry of H lacks of e' N^-1 e


def epochs_of(blocked: BlockedDensity) -> Epochs:
    """Count and number the epochs. This is on the host.

    Only pulsars that keep their columns at every TOA get any room. In the others the full price is low already.
    """
    places = blocked.slow
    sizes, slots = np.zeros((2, len(places.kinds)), np.int32)
    rooms, ranks = [], []
    for group in tile_groups_of(blocked.density):
        tile_slots, leaders = (np.asarray(each, int) for each in (group.tiles.jitter_slots, group.tiles.visit_epochs))
        is_leader = leaders == np.arange(leaders.shape[2])
        own_ranks = np.zeros(leaders.shape, np.int32)
        for slot in np.unique(tile_slots):
            if group.mixing is None and (number := places.of_slots[slot]) < len(sizes):
                is_counted = is_leader & (tile_slots == slot)
                sizes[number], slots[number] = is_counted.sum(), slot
                own_ranks[is_counted] = np.arange(sizes[number])
        ranks.append(np.take_along_axis(own_ranks, leaders, axis=2))
        most = int(ROOM_SHARE * group.padding.shape[1])
        sizes[np.isin(places.pulsars, group.members) & (sizes > most)] = 0
        rooms.append(min(most, max(int(sizes[places.pulsars == member].sum()) for member in group.members)))
    return Epochs(rooms=tuple(rooms), sizes=sizes, slots=slots, ranks=tuple(ranks))


def rooms_by_pulsar(blocked: BlockedDensity, epochs: Epochs) -> Int[np.ndarray, " pulsars"]:
    rooms = np.zeros(blocked.layout.shape[0], int)
    for group, room in zip(tile_groups_of(blocked.density), epochs.rooms, strict=True):
        rooms[group.members] = room
    return rooms


def keep_epochs(
    blocked: BlockedDensity, epochs: Epochs, key: Array, settled: object, point: BlockPoint, chosen: Chosen
) -> list[OnEpochs | None]:
    """Integrate out all but the chosen ECORRs' epochs. The white noise has moved, so `settled` is of no use."""
    places, given = blocked.slow, given_at(blocked, point)
    sizes = jnp.where(chosen.groups, epochs.sizes, 0)
    is_earlier = np.tril(places.pulsars[:, None] == places.pulsars, -1)
    firsts = jnp.sum(is_earlier * sizes, axis=1)  # each ECORR's first column of U
    first_of_slot = jnp.append(jnp.where(sizes > 0, firsts, -1), -1)[places.of_slots]  # or -1 if it is not chosen
    effects = effects_at(blocked, point.slow)
    without = jnp.where(first_of_slot >= 0, 0, effects)
    variances, processes = total_variances(blocked, given, point), mixed_priors(blocked, point)

    def of_group(number: int, tiles: TileGroup) -> OnEpochs:
        room, members = epochs.rooms[number], tiles.members
        first = first_of_slot[indices(tiles.tiles.jitter_slots)]
        columns = jnp.where(first >= 0, first + epochs.ranks[number], -1)
        products = _products(tiles, without, columns, room, delays_in_tiles(blocked, tiles, point.slow))
        with jax.enable_x64():
            roots, width = mixed_roots(blocked, blocked.roots[number], processes), blocked.width_of(members)
            priors = scales_of(variances[members, :width]), given.means[members, :width].astype(float)
            by_member = products, tiles.padding, roots, *priors
            grams = map_wanted(lambda member: _on_epochs(tiles.timing, *member), by_member, chosen.blocks[members])

        offsets = np.arange(room)[:, None] - firsts
        is_of_group = (offsets >= 0) & (offsets < sizes) & (places.pulsars == members[:, None, None])
        slots, limits = jnp.sum(is_of_group * epochs.slots, axis=2), LARGEST_RATIO / products.weights
        is_inside = jnp.all(effects[slots] <= limits, axis=1, keepdims=True)
        return OnEpochs(grams, slots, jnp.where(is_inside, limits, -1))

    groups = enumerate(tile_groups_of(blocked.density))
    return [of_group(number, tiles) if epochs.rooms[number] else None for number, tiles in groups]


def terms_on_epochs(
    blocked: BlockedDensity, cache: list[OnEpochs | None], point: BlockPoint, wanted: Bool[Array, " pulsars"]
) -> Float[Array, " pulsars"]:
    """Each `wanted` pulsar's ln Z as a function of the chosen ECORRs, up to a constant; -inf past the limits."""
    effects, total = effects_at(blocked, point.slow), weights_at(blocked, point)
    with jax.enable_x64():
        total = total.astype(float)
        for tiles, kept in zip(tile_groups_of(blocked.density), cache, strict=True):
            if kept is not None:
                variances = effects[kept.slots]
                is_inside = jnp.all(variances <= kept.limits, axis=1)
                found = log_integral(kept.grams, variances, wanted=wanted[tiles.members] & is_inside)
                total = total.at[tiles.members].add(jnp.where(is_inside, found, -jnp.inf))
        return total


def _products(
    tiles: TileGroup,
    effects: Effects,
    columns: Int[Array, "tiles layers visits"],
    room: int,
    delays: Float[Array, "tiles height cells"] | None,
) -> _Products:
    """`columns` has the column of U in which each visit has a 1, for each layer of ECORR; or -1."""

    def of_tile(tile: Tile, number: Array) -> _Products:
        if delays is not None:
            tile = tile._replace(features=tile.features.at[-1].add(-delays[number]))
        at = weigh(tiles, tile, effects)
        # U is constant within a visit, and so only the visits' means see it. Those of [T e] already lack the bins.
        means = jnp.any(columns[number][:, :, None] == np.arange(room), axis=0).astype(effects.dtype)
        white = at.visits.whiten(means)
        of_bins = membership(tile.visit_bins, tiles.bins) * at.visits.whiten(at.bin_means)
        along_bins = matmul(of_bins, white) / jnp.sqrt(at.bin_weights)[:, None]
        return _Products(
            of_columns=part_of_products(at),
            cross=matmul(white.T, at.visits.whiten(at.means)),
            of_epochs=matmul(jnp.vstack([white, along_bins]).T, jnp.vstack([white, -along_bins])),
            weights=jnp.sum(white**2, axis=0),
            within=jnp.sum(at.weights * at.deviations[-1] ** 2),
        )

    return over_tiles(tiles, of_tile, differentiable=False)


def _on_epochs(
    timing: int,
    products: _Products,
    padding: Float[Array, " timing+rows"],
    augmented: Float[Array, "rows columns+1"],
    scales: Float[Array, " columns"],
    means: Float[Array, " columns"],
) -> Float[Array, "kept+1 kept+1"]:
    """One member's gram of [U, the residuals], with all else integrated out. It needs x64.

    With L L' = T' N^-1 T, the part of those columns that lies along T is W = L^-1 T' N^-1 [U e]. The timing model takes
    its rows of W away, and the processes damp the others. What lies outside T is left as it is.
    """
    whole = products.of_columns.whole
    lower = cholesky_of_symmetric(whole[:-1, :-1] + jnp.diag(padding))
    along = solve_lower(lower, jnp.vstack([products.cross[:, :-1], whole[-1, :-1]]).T)
    # The last entry adds only a constant. Doubled, it keeps the gram positive whatever the rounding.
    last = jnp.append(products.cross[:, -1], 2 * (whole[-1, -1] + products.within))
    # Without the barrier, XLA folds the transposition into the products, which then take a routine of half the speed.
    along, upper = lax.optimization_barrier((along.T.astype(float), lower[timing:, timing:].T.astype(float)))
    outside = bordered(products.of_epochs, last).astype(float) - gram_of_rows(along)

    turned = matmul(upper, augmented)  # [R(N), y(N) - h]
    others = along[:, timing:].T.at[:, -1].add(matmul(turned, jnp.append(-means, 1)))
    return outside + eliminate_by_rows(turned[:, :-1] * scales, others)

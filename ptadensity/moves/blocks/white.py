"""The two conditionals of the white noise, given draws of a pulsar's coefficients.

1. Given the dense coefficients, those of the timing model and the processes, the ECORRs feel only the visits' means.
   The bins and the epochs' jitter stay integrated out, since either would pin an ECORR down.
2. Given those too, what is left of the residuals is plain noise, and each backend's EFAC and EQUAD have a term alone.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from ptadensity._base.linalg.cholesky import apply, matmul
from ptadensity._base.linalg.lapack import solve_lower, solve_lower_transposed
from ptadensity._base.linalg.platforms import by_platform, over_members
from ptadensity.core.white.correction import Correction
from ptadensity.core.white.products import Effects, membership, over_tiles, tile_at, tile_count, weights_of
from ptadensity.core.white.tiles import Tile, TileGroup, indices
from ptadensity.core.white.vectors import (
    columns_times,
    columns_transposed,
    precision_times,
    residuals_of,
    weigh_vectors,
)
from ptadensity.core.white.visits import VisitNoise, visit_noise
from ptadensity.moves.blocks.likelihood import (
    BlockedDensity,
    Reduced,
    mixed_priors,
    shared_values,
    tile_groups_of,
    weights_at,
)
from ptadensity.moves.blocks.settling import effects_at, mixed_roots, shifted
from ptadensity.moves.blocks.signals import Factored, delays_in_tiles, pulls_of
from samplers.sweeping import BlockPoint, Chosen

Results = TypeVar("Results")
ByRow = Float[Array, "tiles height cells"]
ByVisit = Float[Array, "tiles visits"]
ByBin = Float[Array, "tiles bins"]


class LessDense(NamedTuple):
    """One group's residuals less the dense coefficients' part, ns, beside the bins' column x."""

    deviations: ByRow  # from their visit's mean
    bin_deviations: ByRow  # likewise of x
    totals: ByVisit  # of the weights
    means: ByVisit
    bin_means: ByVisit
    overlaps: ByBin  # of the two deviations
    bin_squares: ByBin  # of x's


class _GivenJitter(NamedTuple):
    """One tile's visits and bins, under one set of ECORRs."""

    visits: VisitNoise
    means: Float[Array, " visits"]  # whitened
    pulls: Float[Array, " bins"]  # x' N^-1 (the residuals)
    bin_weights: Float[Array, " bins"]  # x' N^-1 x


def draw_dense(
    blocked: BlockedDensity, key: Array, factored: Factored, point: BlockPoint, chosen: Chosen
) -> list[LessDense]:
    """Draw the coefficients of the processes and the dense timing model, and take their part out of the residuals."""
    effects, reduced = effects_at(blocked, point.slow), factored.reduced
    if blocked.slow.signals:  # they may have moved since the factors were made
        reduced = shifted(blocked, reduced, point.slow)
    found = []
    for number, tiles in enumerate(tile_groups_of(blocked.density)):
        delays, correction = delays_in_tiles(blocked, tiles, point.slow), reduced.corrections[number]
        rows = _left_in_rows(jax.random.fold_in(key, 2 * number), blocked, point, factored, reduced, number)
        combinations = _with_timing(jax.random.fold_in(key, 2 * number + 1), tiles, effects, correction, rows, delays)
        found.append(_less_dense(tiles, effects, combinations, delays))
    return found


def jitter_terms(
    blocked: BlockedDensity, drawn: list[LessDense], point: BlockPoint, wanted: Bool[Array, " pulsars"]
) -> Float[Array, " pulsars"]:
    """Each pulsar's ln L as a function of its ECORRs, given the drawn coefficients."""
    effects, total = effects_at(blocked, point.slow), weights_at(blocked, point)

    def of_tile(tile: Tile, left: LessDense) -> Array:
        at = _given_jitter(tile, left, effects)
        of_bins = jnp.sum(jnp.log(at.bin_weights) - at.pulls**2 / at.bin_weights)
        return at.visits.log_growth + jnp.sum(at.means**2) + of_bins

    for tiles, left in zip(tile_groups_of(blocked.density), drawn, strict=True):
        # A spare tile has no weights, and adds nothing to the last member.
        owners = jnp.asarray(tiles.members)[indices(tiles.tiles.owner)]
        total = total.at[owners].add(-jax.vmap(of_tile)(tiles.tiles, left) / 2)
    return total


def draw_rest(
    blocked: BlockedDensity, key: Array, drawn: list[LessDense], point: BlockPoint, chosen: Chosen
) -> list[ByRow]:
    """Draw each bin's coefficient, and then each epoch's jitter. Gives the squares of what is left, ns^2."""
    effects = effects_at(blocked, point.slow)

    def of_tile(tile: Tile, left: LessDense, normals: Array) -> Array:
        at, bins, cells = _given_jitter(tile, left, effects), len(left.overlaps), indices(tile.cell_visits)
        coefficients = (at.pulls / at.bin_weights + normals[:bins] * lax.rsqrt(at.bin_weights))[
            indices(tile.visit_bins)
        ]
        # Draws of the means' plain noise and of the jitter from their priors, corrected so as to sum to the means.
        totals, of_visits = jnp.where(left.totals > 0, left.totals, 1), normals[bins:].reshape(-1, len(left.means))
        plain = of_visits[0] * lax.rsqrt(totals)
        of_epochs = jnp.take_along_axis(of_visits[1:], indices(tile.visit_epochs), axis=1)
        jitter = jnp.sum(jnp.sqrt(effects[indices(tile.jitter_slots)]) * of_epochs, axis=0)
        plain += at.visits.solve(left.means - left.bin_means * coefficients - plain - jitter) / totals
        return (left.deviations - left.bin_deviations * coefficients[cells] + plain[cells]) ** 2

    squares = []
    for number, (tiles, left) in enumerate(zip(tile_groups_of(blocked.density), drawn, strict=True)):
        count, layers, visits = tiles.tiles.jitter_slots.shape
        shape = count, tiles.bins + (1 + layers) * visits
        normals = jax.random.normal(jax.random.fold_in(key, number), shape, effects.dtype)
        squares.append(jax.vmap(of_tile)(tiles.tiles, left, normals))
    return squares


def variance_terms(
    blocked: BlockedDensity, squares: list[ByRow], point: BlockPoint, wanted: Bool[Array, " pulsars"]
) -> Float[Array, " groups"]:
    """Each backend's ln L as a function of its EFAC and EQUAD, given the squares of its plain noise."""
    effects = effects_at(blocked, point.slow)
    total = blocked.slow.log_weights(point.slow, shared_values(blocked, point.shared), effects.dtype)
    for tiles, own in zip(tile_groups_of(blocked.density), squares, strict=True):
        total = _add_by_group(total, tiles, own, effects, jnp.asarray(blocked.slow.of_slots, jnp.int32))
    return total


def _add_by_group(
    total: Float[Array, " groups"],
    tiles: TileGroup,
    squares: ByRow,
    effects: Effects,
    group_of_slot: Int[Array, " slots"],
) -> Float[Array, " groups"]:
    @jax.jit  # so that it is traced once for both platforms
    def of_tile(number: Array) -> Float[Array, " groups"]:
        tile = tile_at(tiles, number)
        weights, log_ratios = weights_of(tile, effects)
        by_cell = jnp.sum(weights * squares[number] + log_ratios - (weights > 0), axis=0)
        groups = group_of_slot[indices(tile.cell_slots)].min(axis=0)
        return -jnp.sum(jnp.where(groups == jnp.arange(len(total))[:, None], by_cell, 0), axis=1) / 2

    return by_platform(
        cpu=lambda: lax.fori_loop(0, tile_count(tiles), lambda number, total: total + of_tile(number), total),
        accelerator=lambda: total + _all_tiles_at_once(tiles, of_tile).sum(axis=0),
    )


def _all_tiles_at_once(tiles: TileGroup, function: Callable[[Array], Results]) -> Results:
    """`function` of each tile's number, with zeros for the spare tiles."""
    is_real = tiles.tiles.owner >= 0
    results = jax.vmap(function)(jnp.arange(len(is_real), dtype=jnp.int32))
    return jax.tree.map(lambda array: jnp.where(is_real, array.T, 0).T, results)


def _given_jitter(tile: Tile, left: LessDense, effects: Effects) -> _GivenJitter:
    """Whitening joins no two bins, as they share no session."""
    visits, in_bin = visit_noise(tile, left.totals, effects), membership(tile.visit_bins, len(left.overlaps))
    means, bin_means = visits.whiten(jnp.column_stack([left.means, left.bin_means])).T
    bin_weights = left.bin_squares + matmul(in_bin, bin_means**2)
    pulls = left.overlaps + matmul(in_bin, bin_means * means)
    return _GivenJitter(visits, means, pulls, jnp.where(bin_weights > 0, bin_weights, 1))


def _left_in_rows(
    key: Array, blocked: BlockedDensity, point: BlockPoint, factored: Factored, reduced: Reduced, number: int
) -> Float[Array, "members rows"]:
    """y - R a under the reference noise, for a draw of one group's coefficients a."""
    uppers, scales, means = factored.uppers[number], factored.scales[number], factored.means[number]
    normals, processes = jax.random.normal(key, scales.shape, blocked.layout.dtype), mixed_priors(blocked, point)
    with jax.enable_x64():
        pulls = pulls_of(factored, reduced, number) + normals
        white = over_members(lambda member: solve_lower_transposed(member[0].T, member[1]), (uppers, pulls))
        coefficients = jnp.pad(-(means + scales * white), ((0, 0), (0, 1)), constant_values=1)
        return apply(mixed_roots(blocked, blocked.roots[number], processes), coefficients).astype(normals.dtype)


def _with_timing(
    key: Array,
    tiles: TileGroup,
    effects: Effects,
    correction: Correction,
    rows: Float[Array, "members rows"],
    delays: ByRow | None,
) -> Float[Array, "members timing+rows"]:
    """[t; y - R a] for a draw of the timing model's t. With the residuals, that sum of T is what the two leave."""
    timing = slice(tiles.timing)

    def along_columns(tile: Tile, number: Array) -> Array:
        assert delays is not None
        return columns_transposed(tiles, tile, precision_times(tiles, tile, effects, delays[number][None]))[timing, 0]

    def of_member(member: tuple[Array, ...]) -> Array:
        lower, pulls, left, of_delays, normals = member
        push = matmul(left, lower[tiles.timing :, timing]) + pulls[timing] + normals
        push -= solve_lower(lower[timing, timing], of_delays)
        return jnp.concatenate([-solve_lower_transposed(lower[timing, timing], push), left])

    normals = jax.random.normal(key, (len(rows), tiles.timing), rows.dtype)
    of_delays = jnp.zeros_like(normals) if delays is None else over_tiles(tiles, along_columns, differentiable=False)
    return over_members(of_member, (correction.lower, correction.pulls, rows, of_delays, normals))


def _less_dense(
    tiles: TileGroup, effects: Effects, combinations: Float[Array, "members timing+rows"], delays: ByRow | None
) -> LessDense:
    """The bins' best fit is taken off too, which keeps the residuals small and changes no likelihood."""

    @jax.jit  # so that it is traced once for both platforms
    def of_tile(number: Array) -> LessDense:
        tile = tile_at(tiles, number)
        left = residuals_of(tile, effects) + columns_times(tiles, tile, combinations[indices(tile.owner), :, None])
        at = weigh_vectors(tiles, tile, effects, left if delays is None else left - delays[number])
        overlaps = at.overlaps[:, 1] - at.overlaps[:, 0] * at.slopes[:, 0]
        return LessDense(
            at.within[0],
            at.deviations[0],
            at.visits.roots**2,
            at.means[:, 0],
            at.bin_means,
            overlaps,
            at.overlaps[:, 0],
        )

    def fill(number: Array, whole: LessDense) -> LessDense:
        return jax.tree.map(lambda every, one: every.at[number].set(one), whole, of_tile(number))

    rows, visits = jnp.zeros_like(tiles.tiles.variances), jnp.zeros_like(tiles.tiles.visit_bins)
    bins = jnp.zeros((len(rows), tiles.bins), rows.dtype)
    zeros = LessDense(rows, rows, visits, visits, visits, bins, bins)
    return by_platform(
        cpu=lambda: lax.fori_loop(0, tile_count(tiles), fill, zeros),
        accelerator=lambda: _all_tiles_at_once(tiles, of_tile),
    )

"""Inner products under any white noise, with the bins marginalized, tile by tile.

A column's squared length is that of its deviations from its visits' means, which ECORR does not see, plus that of those
means m, whitened by `visits`. With the weights w = 1 / N_ii,

    t' N^-1 t = sum_i w_i (t_i - mean)^2 + |whitened m|^2.

"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from ptadensity._base.linalg.cholesky import LowerBlocks, from_lower_blocks, lower_blocks_of_gram, matmul
from ptadensity._base.linalg.platforms import by_platform
from ptadensity.core.white.tiles import Tile, TileGroup, indices
from ptadensity.core.white.visits import VisitNoise, safe_root, visit_noise
from ptadensity.pulsars.noise.noise_terms import row_variances

Results = TypeVar("Results")
Effects = Float[Array, " slots"]  # of all the terms, in ns
ByRow = Float[Array, "height cells"]


class Weighed(NamedTuple):
    """A tile under one white noise. Its columns are T and then the residuals, or else some vectors."""

    weights: ByRow  # w
    log_ratios: ByRow  # ln(N_ii / the reference's)
    deviations: Float[Array, "1+features+1 height cells"]  # from the visits' means
    mixing: Float[Array, "features+1 columns"] | None  # None stands for the identity
    in_visit: Float[Array, "visits cells"]  # 1 where the cell lies in the visit
    in_bin: Float[Array, "bins cells"]
    visits: VisitNoise
    bin_means: Float[Array, " visits"]  # of the bin's column
    means: Float[Array, "visits columns"]  # of the columns, less their fits by the bins
    overlaps: Float[Array, "bins 1+features+1"]  # of the deviations with those of the bin's column
    bin_weights: Float[Array, " bins"]  # x' N^-1 x
    slopes: Float[Array, "bins columns"]  # each column's fit by each bin

    @property
    def within(self) -> Float[Array, "columns height cells"]:
        """The columns' deviations within visits, less those of their fits by the bins, if `mixing` is None."""
        return self.deviations[1:] - self.of_bins

    @property
    def of_bins(self) -> Float[Array, "columns height cells"]:
        """The deviations within visits of the columns' fits by the bins."""
        return self.deviations[0] * matmul(self.slopes.T, self.in_bin)[:, None]

    def in_cells(self, by_visit: Float[Array, "visits columns"]) -> Float[Array, "columns 1 cells"]:
        """Each visit's value in all of its cells."""
        return matmul(by_visit.T, self.in_visit)[:, None]


def over_tiles(group: TileGroup, function: Callable[[Tile, Array], Results], *, differentiable: bool = True) -> Results:
    """Each member's sum of `function(tile, its number)`, with the members on a first axis.

    A CPU takes one tile after another. A gradient needs a loop of known length, which must then pass over the spare
    tiles. An accelerator takes all at once.
    """

    @jax.jit  # so that it is traced once for both
    def in_tile(number: Array) -> Results:
        return function(tile_at(group, number), number)

    shapes = in_tile.eval_shape(jnp.zeros((), jnp.int32))
    zeros = jax.tree.map(lambda like: jnp.zeros((len(group.members), *like.shape), like.dtype), shapes)

    @jax.checkpoint  # a gradient computes each tile again, and so keeps none
    def unless_spare(number: Array) -> Results:
        nothing = jax.tree.map(lambda array: array[0], zeros)
        return lax.cond(group.tiles.owner[number] >= 0, in_tile, lambda _: nothing, number)

    def add(number: Array, totals: Results) -> Results:
        owner = indices(jnp.maximum(group.tiles.owner[number], 0))
        parts = unless_spare(number) if differentiable else in_tile(number)
        return jax.tree.map(lambda total, part: total.at[owner].add(part), totals, parts)

    def in_turn() -> Results:
        return lax.fori_loop(0, len(group.tiles.owner) if differentiable else tile_count(group), add, zeros)

    def at_once() -> Results:
        """The sums with all tiles in one batch.

        The first tile stands in for the spare ones, which may not be finite. Those parts are then dropped.
        """
        owners = indices(group.tiles.owner)
        parts = jax.vmap(in_tile)(jnp.where(owners >= 0, jnp.arange(len(owners)), 0))
        return jax.tree.map(lambda total, part: jax.ops.segment_sum(part, owners, len(total)), zeros, parts)

    return by_platform(cpu=in_turn, accelerator=at_once)


def tile_count(group: TileGroup) -> Int[Array, ""]:
    """The number of tiles that hold rows. The spare tiles come after them."""
    return jnp.sum(group.tiles.owner >= 0, dtype=jnp.int32)


def tile_at(group: TileGroup, number: Array) -> Tile:
    return jax.tree.map(lambda array: lax.dynamic_index_in_dim(array, number, keepdims=False), group.tiles)


def membership(owners: Array, count: int) -> Float[Array, "owners members"]:
    """1 where a member has that owner. A product with it is a sum or a lookup, and on a CPU far faster than either."""
    return (indices(owners) == jnp.arange(count)[:, None]).astype(owners.dtype)


def weights_of(tile: Tile, effects: Effects) -> tuple[ByRow, ByRow]:
    """Each row's weight w = 1 / N_ii, and ln(N_ii / the reference's). Both are zero in the padding."""
    is_real = tile.reference_weights > 0
    variances = row_variances(effects[indices(tile.cell_slots)], tile.variances)
    return jnp.where(is_real, 1 / variances, 0), jnp.log(jnp.where(is_real, variances * tile.reference_weights, 1))


def weigh(group: TileGroup, tile: Tile, effects: Effects) -> Weighed:
    """One tile's columns T and its residuals, under the white noise with these effects."""
    mixing = None
    if group.mixing is not None:
        mixing = jax.scipy.linalg.block_diag(group.mixing[indices(tile.owner)], jnp.ones((1, 1), effects.dtype))
    fixed = jnp.column_stack([tile.means, effects[indices(tile.shift_slots)] - tile.reference_shifts])
    return weigh_features(group, tile, effects, tile.features, mixing, fixed)


def weigh_features(
    group: TileGroup,
    tile: Tile,
    effects: Effects,
    features: Float[Array, "1+features height cells"],
    mixing: Float[Array, "features columns"] | None,
    fixed: Float[Array, "visits columns"] | float,
) -> Weighed:
    """One tile under a white noise, for columns that are `fixed` in each visit plus a mixture of the features.

    The first feature is the bin's column.
    """
    visit_bins = indices(tile.visit_bins)
    in_visit = membership(tile.cell_visits, len(visit_bins))
    in_bin = membership(tile.visit_bins[indices(tile.cell_visits)], group.bins)

    def mixed(by_feature: Array) -> Array:
        return by_feature if mixing is None else matmul(by_feature, mixing)

    weights, log_ratios = weights_of(tile, effects)
    totals = matmul(in_visit, weights.sum(axis=0))
    averages = matmul(jnp.sum(weights * features, axis=1), in_visit.T) / jnp.where(totals > 0, totals, 1)
    deviations = features - matmul(averages, in_visit)[:, None]
    overlaps = matmul(jnp.sum(weights * deviations[0] * deviations, axis=1), in_bin.T).T

    means = fixed + mixed(averages[1:].T)
    visits, bin_means = visit_noise(tile, totals, effects), averages[0]
    # Bins share no session, so one vector serves for all their columns.
    pulls = membership(tile.visit_bins, group.bins) * visits.solve(bin_means)
    bin_weights = overlaps[:, 0] + jnp.sum(pulls * bin_means, axis=1)
    bin_weights = jnp.where(bin_weights > 0, bin_weights, 1)
    slopes = (mixed(overlaps[:, 1:]) + matmul(pulls, means)) / bin_weights[:, None]
    return Weighed(
        weights=weights,
        log_ratios=log_ratios,
        deviations=deviations,
        mixing=mixing,
        in_visit=in_visit,
        in_bin=in_bin,
        visits=visits,
        bin_means=bin_means,
        means=means - bin_means[:, None] * slopes[visit_bins],
        overlaps=overlaps,
        bin_weights=bin_weights,
        slopes=slopes,
    )


def inner_products(
    group: TileGroup, effects: Effects, *, differentiable: bool
) -> tuple[Float[Array, "members columns columns"], Float[Array, " members"]]:
    """Each member's inner products H = [T e]' N^-1 [T e], and its misfit.

    The misfit is ln det N, plus the bins' ln x' N^-1 x, plus the part of the residuals' squared length that lies within
    visits, which H then lacks. The reference's is taken off row by row, or the sum would lose float32's digits.
    """

    def of_tile(tile: Tile, number: Array) -> tuple[PartOfProducts, Array]:
        at = weigh(group, tile, effects)
        expected = (at.weights > 0) * group.row_misfit[indices(tile.owner)]
        of_rows = jnp.sum(at.weights * at.deviations[-1] ** 2 + at.log_ratios - expected)
        return part_of_products(at), of_rows + at.visits.log_growth + jnp.log(at.bin_weights).sum()

    products, misfits = over_tiles(group, of_tile, differentiable=differentiable)
    return products.whole, misfits


class PartOfProducts(NamedTuple):
    """What one tile adds to H, or the sum of that over a member's tiles."""

    blocks: LowerBlocks
    corner: Float[Array, " *members"]  # which replaces their last entry

    @property
    def whole(self) -> Float[Array, "*members columns columns"]:
        return from_lower_blocks(self.blocks).at[..., -1, -1].set(self.corner)


def part_of_products(at: Weighed) -> PartOfProducts:
    return _by_rows(at) if at.mixing is None else _by_features(at, at.mixing)


def _by_features(at: Weighed, mixing: Array) -> PartOfProducts:
    flat = at.deviations[1:].reshape(len(mixing), -1)
    within = matmul(flat * at.weights.ravel(), flat.T).at[-1, -1].set(0)
    by_bins = at.overlaps[:, :1] * at.slopes - 2 * matmul(at.overlaps[:, 1:], mixing)
    between = at.visits.whiten(at.means)
    left = jnp.concatenate([between, at.slopes, mixing])
    # This is the part of H, plus an antisymmetric matrix.
    products = matmul(left.T, jnp.concatenate([between, by_bins, matmul(within, mixing)]))
    return PartOfProducts([[(products + products.T) / 2]], products[-1, -1])


def _by_rows(at: Weighed) -> PartOfProducts:
    """A tile's part of H, from its whitened rows, for a group with no `mixing`.

    A visit's whitened mean is spread over its rows, at right angles to the deviations.
    """
    between = at.visits.whiten(at.means)
    levels = between / jnp.where(at.visits.roots > 0, at.visits.roots, 1)[:, None]
    rows = (safe_root(at.weights) * (at.within + at.in_cells(levels))).reshape(levels.shape[1], -1)
    fitted = at.of_bins[-1]
    corner = jnp.sum(between[:, -1] ** 2) + jnp.sum(at.weights * fitted * (fitted - 2 * at.deviations[-1]))
    return PartOfProducts(lower_blocks_of_gram(rows), corner)

"""A few vectors on a tile's rows, such as a signal's delays. They cost far less than all of T's inner products."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import matmul
from ptadensity.core.white.products import ByRow, Effects, Weighed, membership, weigh_features
from ptadensity.core.white.tiles import Tile, TileGroup, indices

Vectors = Float[Array, "sets height cells"]
Combinations = Float[Array, "columns sets"]


def residuals_of(tile: Tile, effects: Effects) -> ByRow:
    """A tile's residuals e, with the DMJUMPs of `effects`."""
    shifts = effects[indices(tile.shift_slots)] - tile.reference_shifts
    return tile.features[-1] + shifts[indices(tile.cell_visits)]


def columns_times(group: TileGroup, tile: Tile, combinations: Combinations) -> Vectors:
    """The product T c in one tile, but for a multiple of each bin's column."""
    of_features = combinations if group.mixing is None else matmul(group.mixing[indices(tile.owner)], combinations)
    flat = tile.features.reshape(len(tile.features), -1)
    varying = matmul(jnp.pad(of_features, ((1, 1), (0, 0))).T, flat).reshape(-1, *tile.variances.shape)
    return varying + matmul(tile.means, combinations)[indices(tile.cell_visits)].T[:, None]


def columns_transposed(group: TileGroup, tile: Tile, vectors: Vectors) -> Combinations:
    """One tile's part of the product T' u."""
    of_features = matmul(tile.features.reshape(len(tile.features), -1), vectors.reshape(len(vectors), -1).T)[1:-1]
    varying = of_features if group.mixing is None else matmul(group.mixing[indices(tile.owner)].T, of_features)
    by_visit = matmul(membership(tile.cell_visits, len(tile.means)), vectors.sum(axis=1).T)
    return varying + matmul(by_visit.T, tile.means).T


def weigh_vectors(group: TileGroup, tile: Tile, effects: Effects, vectors: Vectors) -> Weighed:
    return weigh_features(group, tile, effects, jnp.concatenate([tile.features[:1], vectors]), None, 0.0)


def precision_times(group: TileGroup, tile: Tile, effects: Effects, vectors: Vectors) -> Vectors:
    """The product N^-1 v in one tile, with the bins marginalized."""
    at = weigh_vectors(group, tile, effects, vectors)
    levels = at.visits.solve(at.means) / jnp.where(at.visits.roots > 0, at.visits.roots, 1)[:, None] ** 2
    return at.weights * (at.within + at.in_cells(levels))

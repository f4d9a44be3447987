"""Each pulsar's inner products [R y]' [R y], in float64."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from ptadensity._base.linalg.cholesky import apply
from ptadensity._base.linalg.skipping import map_wanted
from ptadensity._base.pytrees import jit_unoptimized, pytree, static
from ptadensity.core.layout.data import Data
from ptadensity.core.layout.layout import Layout
from ptadensity.core.white.tiles import TileGroup
from ptadensity.moves.blocks.quadratic import Quadratic, scales_of, whiten

# Padding a pulsar to a wider one's size may waste about as many operations as this, which a group of its own would
# cost in compilation over a run.
MOST_WASTE = 1e6
WASTED_SHARE = 0.005  # or this share of all the work

Columns = Int[np.ndarray | Array, "members some"]


@pytree
class GramGroup:
    """Pulsars of like width. Their own columns are those that no common process has. The rest are the others, and y."""

    members: Int[np.ndarray, " members"] = static()
    width: int = static()  # the number of own columns, with the padding
    own: Float[Array, "members width width"]
    cross: Float[Array, "members width common+1"]
    rest: Float[Array, "members common+1 common+1"]
    whole: Float[Array, "members columns columns"] | None = None  # R'R again, where that is needed many times

    @property
    def blocks(self) -> tuple[Array, ...]:
        """The parts of R'R, as `joined` takes them. It joins one member at a time, as a copy of all is slow."""
        return (self.own, self.cross, self.rest) if self.whole is None else (self.whole,)

    def times_means(self, means: Float[Array, "members columns"]) -> Float[Array, "members columns"]:
        """R'R m, where only the common columns have means."""
        of_common = jnp.concatenate([self.rest[:, :-1, :-1], self.cross[:, :, :-1]], axis=1)
        return apply(of_common, means[:, : of_common.shape[2]])

    @property
    def of_projection(self) -> Float[Array, "members columns+1"]:
        """[R y]' y."""
        return jnp.concatenate([self.rest[:, -1, :-1], self.cross[:, :, -1], self.rest[:, -1, -1:]], axis=1)

    def of_projection_less(self, means: Float[Array, "members columns"]) -> Float[Array, "members columns+1"]:
        """[R, y - R m]' (y - R m)."""
        pushes, products = self.times_means(means), self.of_projection
        fall_in_squares = jnp.sum(means * (2 * products[:, :-1] - pushes), axis=1)
        return products - jnp.column_stack([pushes, fall_in_squares])

    def with_projection(self, products: Float[Array, "members columns+1"]) -> "GramGroup":
        """The group with other values of [R y]' y."""
        common = self.rest.shape[1] - 1
        last = jnp.concatenate([products[:, :common], products[:, -1:]], axis=1)
        rest = self.rest.at[:, -1].set(last).at[:, :, -1].set(last)
        return replace(self, cross=self.cross.at[:, :, -1].set(products[:, common:-1]), rest=rest)


@pytree
class RootGroup:
    """Pulsars whose inner products change, with their white noise or with signals."""

    members: Int[np.ndarray, " members"] = static()
    augmented: Float[Array, "members rows width+1"]  # [R y] under the reference noise

    @property
    def width(self) -> int:
        return self.augmented.shape[2] - 1


def grams_of(
    data: Data, layout: Layout, tiled: Sequence[TileGroup], *, has_signals: bool, has_slow_processes: bool
) -> tuple[tuple[GramGroup, ...], tuple[RootGroup, ...]]:
    """The inner products of the pulsars with fixed white noise, and [R y] of those that change. This is on the host."""
    common = layout.common_width
    roots, projections = (np.asarray(each, float) for each in _dense(data))
    projections = projections * data.held
    widths = layout.used.sum(axis=1)

    def augmented(members: np.ndarray) -> np.ndarray:
        return np.concatenate([roots[members, :, : widths[members].max()], projections[members, :, None]], axis=2)

    fixed = np.setdiff1d(np.arange(len(widths)), [i for group in tiled for i in group.members]).astype(np.int32)
    grams, root_groups, shifting = [], [], []
    with jax.enable_x64():
        for members in (fixed[chosen] for chosen in _of_like_cost(widths[fixed] + 1)):
            own = augmented(members)
            own = own[:, : max(np.flatnonzero(data.held[members].any(axis=0)), default=0) + 1]
            gram = own.swapaxes(1, 2) @ own
            whole = gram[:, :-1, :-1] if has_slow_processes else None
            grams.append(jax.device_put(replace(split_gram(members, gram, common), whole=whole)))
            shifting += [RootGroup(members=members, augmented=jax.device_put(own))] if has_signals else []
        for group in tiled:
            rows = group.padding.shape[1] - group.timing
            own = np.pad(augmented(group.members)[:, :rows], ((0, 0), (0, max(rows - data.rows, 0)), (0, 0)))
            root_groups.append(RootGroup(members=group.members, augmented=jax.device_put(own)))
    return tuple(grams), tuple(root_groups + shifting)


def joined(*blocks: Array) -> Float[Array, "columns columns"]:
    """R'R of one member of a group, in the model's order."""
    if len(blocks) == 1:
        return blocks[0]
    own, cross, rest = blocks
    return jnp.block([[rest[:-1, :-1], cross[:, :-1].T], [cross[:, :-1], own]])


def bordered(
    products: Float[Array, "columns columns"], projection: Float[Array, " columns+1"]
) -> Float[Array, "columns+1 columns+1"]:
    """The inner products of [R y], from R'R and [R y]' y."""
    return jnp.vstack([jnp.column_stack([products, projection[:-1]]), projection])


def gone_and_kept(is_wanted: Bool[Any, "members columns"], count: int) -> tuple[Columns, Columns]:
    """The columns to eliminate, and the `count` to keep. A member that wants fewer keeps some others, after those."""
    order = (~is_wanted).argsort(axis=1, stable=True).astype(np.int32)
    return order[:, count:], order[:, :count]


def eliminated(
    group: GramGroup,
    projection: Float[Array, "members columns+1"],
    variances: Float[Array, "members columns"],
    gone: Columns,
    kept: Columns,
    wanted: Bool[Array, " members"] | None = None,
) -> Quadratic:
    """Each member's likelihood of the kept columns, with the others integrated out. `projection` is [R y]' y."""

    def of_member(member: tuple[Array, ...]) -> Quadratic:
        *blocks, projection, variances, gone, kept = member
        products = joined(*blocks)
        # Whole rows are taken first, which is over twice as fast as entry by entry.
        rest = bordered(products[kept][:, kept], jnp.append(projection[kept], projection[-1]))
        if not len(gone):
            return Quadratic(rest, jnp.zeros(()))
        rows = products[gone]
        cross = jnp.column_stack([rows[:, kept], projection[gone]])
        return whiten(rows[:, gone], cross, scales_of(variances[gone])).taken_from(rest)

    return map_wanted(of_member, (*group.blocks, projection, variances, jnp.asarray(gone), jnp.asarray(kept)), wanted)


def split_gram(members: np.ndarray, gram: Float[Any, "members width+1 width+1"], common: int) -> GramGroup:
    own, rest = slice(common, -1), np.append(np.arange(common), gram.shape[1] - 1)
    width = gram.shape[1] - 1 - common
    return GramGroup(
        members=members, width=width, own=gram[:, own, own], cross=gram[:, own, rest], rest=gram[:, rest[:, None], rest]
    )


@jit_unoptimized
def _dense(data: Data) -> tuple[Array, Array]:
    return data.roots, data.projections


def _of_like_cost(sizes: np.ndarray) -> list[np.ndarray]:
    """The members of each group. A Cholesky factorization takes size^3 / 3 operations."""
    groups: list[list[int]] = []
    waste = np.inf
    for i in np.argsort(-sizes, kind="stable").tolist():
        waste += (sizes[groups[-1][0]] ** 3 - sizes[i] ** 3) / 3 if groups else 0
        if waste > max(MOST_WASTE, WASTED_SHARE * np.sum(sizes**3) / 3):
            groups.append([])
            waste = 0
        groups[-1].append(i)
    return [np.sort(members) for members in groups]

"""Eliminate all of a pulsar's columns but a few, so that tries of the processes on those are cheap.

`quadratic` has the mathematics, and `foci` says which columns are kept when.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from ptadensity._base.linalg.skipping import map_wanted
from ptadensity._base.pytrees import pytree, static
from ptadensity.core.parameters.naming import Arrays
from ptadensity.moves.blocks.coordinates import SlowPoints
from ptadensity.moves.blocks.grams import GramGroup, joined, split_gram
from ptadensity.moves.blocks.likelihood import (
    BlockedDensity,
    Narrowed,
    Settled,
    given_by_sweeps,
    prior_weights,
    slow_variances,
)
from ptadensity.moves.blocks.quadratic import Quadratic, log_integral, scales_of, whiten

Columns = Int[np.ndarray | Array, "members some"]


@pytree
class Focus:
    """Which one a stage is for."""

    number: int = static()


class Focused(NamedTuple):
    """What is left on the columns of one focus, in float64. Each tuple has the groups of pulsars that have any."""

    members: tuple[Int[Array, " members"], ...]
    columns: tuple[Int[Array, "members kept"], ...]
    grams: tuple[Float[Array, "members kept+1 kept+1"], ...]  # of [R y]
    others: Float[Array, "pulsars columns"]  # the variances of the fast and the common processes


def narrow(blocked: BlockedDensity, settled: Settled, slow: SlowPoints) -> Narrowed:
    """Integrate out the slow processes, so that a sweep factors only the columns of the fast and the common ones."""
    assert blocked.foci is not None
    common = blocked.density.layout.common_width
    variances, log_weights = slow_variances(blocked, slow)
    groups, columns = [], []
    with jax.enable_x64():
        variances, log_factor = variances.astype(float), log_weights.astype(float)
        for group in settled.grams:
            is_fast = blocked.foci.fast_columns[group.members, common : common + group.width]
            gone, stays = (common + each for each in _gone_and_kept(is_fast))
            shared = np.broadcast_to(np.arange(common, dtype=np.int32), (len(gone), common))
            kept = np.hstack([shared, stays])
            left = _eliminated(group, group.of_projection, variances[group.members], gone, kept)
            groups.append(split_gram(group.members, left.gram, common))
            columns.append(jnp.asarray(stays))
            log_factor = log_factor.at[group.members].add(left.constant)
    return Narrowed(tuple(groups), tuple(columns), variances, log_factor)


def focus_on(
    blocked: BlockedDensity,
    focus: Focus,
    key: Array,
    earlier: object,
    settled: Settled,
    slow: SlowPoints,
    own: Float[Array, "pulsars own"],
    shared: Float[Array, " shared"],
    latents: Arrays | None,
) -> Focused:
    """Integrate out every column but those of one focus, so that trying its processes factors only a small matrix.

    It serves as a stage's `draw`, though nothing in it is random.
    """
    assert blocked.foci is not None
    is_kept, common = blocked.foci.columns[focus.number], blocked.density.layout.common_width

    def split(group: GramGroup) -> tuple[Columns, Columns]:
        return _gone_and_kept(is_kept[group.members, : common + group.width])

    return focused_by(blocked, split, None, settled, slow, own, shared, latents)


def focused_by(
    blocked: BlockedDensity,
    split: Callable[[GramGroup], tuple[Columns, Columns]],
    wanted: Bool[Array, " pulsars"] | None,
    settled: Settled,
    slow: SlowPoints,
    own: Float[Array, "pulsars own"],
    shared: Float[Array, " shared"],
    latents: Arrays | None,
) -> Focused:
    """`split` gives a group's columns that go, and those that stay. The fields' means are taken out of y."""
    others, all_means = given_by_sweeps(blocked, own, shared, latents)
    variances = others + slow_variances(blocked, slow)[0]
    found = []
    with jax.enable_x64():
        for group in settled.grams:
            members, (gone, stays) = group.members, split(group)
            if not stays.size:
                continue
            means = all_means[members, : blocked.density.layout.common_width + group.width].astype(float)
            pushes, products = group.times_means(means), group.of_projection
            change = jnp.sum(means * (2 * products[:, :-1] - pushes), axis=1)
            products -= jnp.column_stack([pushes, change])
            among = None if wanted is None else wanted[members]
            left = _eliminated(group, products, variances[members], gone, stays, among)
            found.append((jnp.asarray(members, jnp.int32), jnp.asarray(stays), left.gram))
        all_members, columns, all_grams = zip(*found, strict=True)
        return Focused(all_members, columns, all_grams, others)


def focus_terms(
    blocked: BlockedDensity, focused: Focused, slow: SlowPoints, wanted: Bool[Array, " pulsars"]
) -> Float[Array, " pulsars"]:
    """Each `wanted` pulsar's ln Z as a function of the processes in the focus, up to a constant."""
    variances, log_weights = slow_variances(blocked, slow)
    with jax.enable_x64():
        variances = focused.others.astype(float) + variances
        total = log_weights.astype(float)
        for members, columns, grams in zip(focused.members, focused.columns, focused.grams, strict=True):
            of_kept = variances[members[:, None], columns]
            total = total.at[members].add(log_integral(grams, of_kept, wanted=wanted[members]))
        return total


def focus_terms_with_own(
    blocked: BlockedDensity,
    focused: Focused,
    wanted: Bool[Array, " pulsars"],
    slow: SlowPoints,
    own: Float[Array, "pulsars own"],
    shared: Float[Array, " shared"],
    latents: Arrays | None,
) -> Float[Array, " pulsars"]:
    """Each `wanted` pulsar's ln Z as a function of the focus's processes, and of the fast ones on its columns."""
    others = given_by_sweeps(blocked, own, shared, latents)[0]
    weights = prior_weights(blocked, own, blocked.coordinates.shared_normals(shared, blocked.density.layout.dtype))
    found = focus_terms(blocked, focused._replace(others=others), slow, wanted)
    with jax.enable_x64():
        return found + weights


def _gone_and_kept(is_wanted: Bool[np.ndarray, "members columns"]) -> tuple[Columns, Columns]:
    """Every member keeps as many as the widest needs, so some keep others beside those that are wanted."""
    order = np.argsort(is_wanted, axis=1, kind="stable").astype(np.int32)
    gone = is_wanted.shape[1] - is_wanted.sum(axis=1).max()
    return order[:, :gone], order[:, gone:]


def _eliminated(
    group: GramGroup,
    products: Float[Array, "members columns+1"],
    variances: Float[Array, "members columns"],
    gone: Columns,
    stays: Columns,
    wanted: Bool[Array, " members"] | None = None,
) -> Quadratic:
    """Each member's likelihood of the columns that stay, with the others integrated out. `products` is [R y]' y."""

    def of_member(member: tuple[Array, ...]) -> Quadratic:
        *blocks, products, variances, gone, stays = member
        gram, last = joined(*blocks), jnp.append(products[stays], products[-1])
        # Whole rows are taken first, which is over twice as fast as entry by entry.
        rest = jnp.vstack([jnp.column_stack([gram[stays][:, stays], last[:-1]]), last])
        if not len(gone):
            return Quadratic(rest, jnp.zeros(()))
        rows = gram[gone]
        cross = jnp.column_stack([rows[:, stays], products[gone]])
        return whiten(rows[:, gone], cross, scales_of(variances[gone])).taken_from(rest)

    return map_wanted(of_member, (*group.blocks, products, variances, jnp.asarray(gone), jnp.asarray(stays)), wanted)

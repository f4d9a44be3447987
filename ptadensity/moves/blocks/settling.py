"""The work that the slow coordinates fix, which is done once before the sweeps of a transition.

A new white noise needs a pass over the pulsar's TOAs, and gives it new inner products. A new signal shifts y alone.
The slow processes' columns are then mixed, if they have a dense prior or a sampled index, and eliminated.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from ptadensity._base.linalg.cholesky import apply_transposed, gram_of_rows, matmul
from ptadensity._base.linalg.skipping import map_wanted
from ptadensity.core.layout.data import fill_up
from ptadensity.core.parameters.evaluate import ProcessPrior
from ptadensity.core.white.correction import Correction, correction_of
from ptadensity.core.white.products import Effects
from ptadensity.core.white.tiles import TileGroup
from ptadensity.moves.blocks.coordinates import SlowPoints
from ptadensity.moves.blocks.grams import GramGroup, RootGroup, bordered, eliminated, gone_and_kept, joined, split_gram
from ptadensity.moves.blocks.likelihood import (
    BlockedDensity,
    Narrowed,
    Reduced,
    Settled,
    slow_priors,
    tile_groups_of,
    variances_of,
)
from ptadensity.moves.blocks.mixing import Mixing, is_mixed, mixing_of
from ptadensity.moves.blocks.slow_processes import fast_columns


def settle(blocked: BlockedDensity, slow: SlowPoints) -> Settled:
    reduced = _under_white_noise(blocked, slow)
    if blocked.density.hyperparameters.signals is not None:
        reduced = shifted(blocked, reduced, slow)
    narrowed = _without_slow_processes(blocked, reduced, slow) if blocked.slow.process_names else None
    count = len(reduced.corrections)
    of_sampled = reduced._replace(grams=reduced.grams[:count], augmented=reduced.augmented[:count])
    with jax.enable_x64():
        projections = tuple(group.of_projection for group in reduced.grams[count : len(blocked.roots)])
    return Settled(of_sampled, projections, narrowed, blocked.slow.weighted_by_pulsar(slow, blocked.layout.shape[0]))


def _under_white_noise(blocked: BlockedDensity, slow: SlowPoints) -> Reduced:
    layout, tiled = blocked.layout, tile_groups_of(blocked.density)
    effects = effects_at(blocked, slow)
    corrections = tuple(correction_of(tiles, effects, differentiable=False) for tiles in tiled)
    with jax.enable_x64():
        of_white = jnp.zeros(layout.shape[0])
        grams, augmented = [], []
        for tiles, roots, correction in zip(tiled, blocked.roots, corrections, strict=False):
            augmented.append(_corrected(tiles, roots, correction))
            grams.append(split_gram(tiles.members, gram_of_rows(augmented[-1].mT), layout.common_width))
            of_white = of_white.at[tiles.members].add(correction.constants.astype(float))
        augmented += [roots.augmented for roots in blocked.roots[len(tiled) :]]
        return Reduced((*grams, *blocked.grams), tuple(augmented), corrections, of_white, jnp.zeros_like(of_white))


def shifted(
    blocked: BlockedDensity, reduced: Reduced, slow: SlowPoints, wanted: Bool[Array, " pulsars"] | None = None
) -> Reduced:
    """Take the signals of `slow` out of y, in the `wanted` pulsars. Its white noise must be that of `reduced`."""
    density, places = blocked.density, blocked.slow
    theta = places.values(places.signals, slow, density.layout.dtype)
    signals = density.signals_under(effects_at(blocked, slow), reduced.corrections, differentiable=False)
    assert signals is not None
    shifts, of_signals = signals.only_in(wanted).effect_by_pulsar(theta)

    def of_member(member: tuple[Array, Array]) -> Array:
        augmented, shift = member
        projection = augmented[:, -1] - shift
        return apply_transposed(augmented, projection).at[-1].set(jnp.sum(projection**2))

    grams = []
    with jax.enable_x64():
        for gram, augmented in zip(reduced.grams, reduced.augmented, strict=True):
            rows, among = augmented.shape[1], None if wanted is None else wanted[gram.members]
            own = fill_up(shifts[gram.members, :rows], rows).astype(float)
            products = map_wanted(of_member, (augmented, own), among)
            grams.append(gram.with_projection(products))
        return reduced._replace(grams=tuple(grams), of_signals=of_signals.astype(float))


def mixed(blocked: BlockedDensity, reduced: Reduced, processes: Sequence[ProcessPrior]) -> Reduced:
    """Put R M in place of R, for those of the processes that mix their columns."""
    if not any(is_mixed(p.placement) for p in processes):
        return reduced
    common = blocked.layout.common_width
    grams, augmented = [], []
    with jax.enable_x64():
        for group in reduced.grams:
            whole = mixed_grams(blocked, group, processes)
            grams.append(replace(split_gram(group.members, whole, common), whole=whole[:, :-1, :-1]))
        for group, own in zip(reduced.grams, reduced.augmented, strict=False):
            augmented.append(mixed_roots(blocked, RootGroup(members=group.members, augmented=own), processes))
    return reduced._replace(grams=tuple(grams), augmented=tuple(augmented))


def mixed_grams(
    blocked: BlockedDensity,
    group: GramGroup,
    processes: Sequence[ProcessPrior],
    wanted: Bool[Array, " members"] | None = None,
) -> Float[Array, "members columns+1 columns+1"]:
    """The inner products of each member's [R M, y]. It needs x64."""

    def of_member(member: tuple[tuple[Array, ...], Array, Mixing]) -> Array:
        blocks, projection, mixing = member
        of_columns = mixing.of_rows(projection[:-1, None])[:, 0]
        return bordered(mixing.of_products(joined(*blocks)), jnp.append(of_columns, projection[-1]))

    return map_wanted(
        of_member, (group.blocks, group.of_projection, _mixing(blocked, group.members, processes)), wanted
    )


def mixed_roots(
    blocked: BlockedDensity, group: RootGroup, processes: Sequence[ProcessPrior]
) -> Float[Array, "members rows columns+1"]:
    """Each member's [R M, y]. It needs x64."""
    if not any(is_mixed(p.placement) for p in processes):
        return group.augmented

    def of_member(augmented: Array, mixing: Mixing) -> Array:
        return jnp.column_stack([mixing.of_rows(augmented[:, :-1].T).T, augmented[:, -1]])

    return jax.vmap(of_member)(group.augmented, _mixing(blocked, group.members, processes))


def _mixing(blocked: BlockedDensity, members: np.ndarray, processes: Sequence[ProcessPrior]) -> Mixing:
    of_mixed = [p for p in processes if is_mixed(p.placement)]
    return mixing_of(blocked.density.layout, of_mixed, members, blocked.width_of(members))


def _without_slow_processes(blocked: BlockedDensity, reduced: Reduced, slow: SlowPoints) -> Narrowed:
    """Integrate them out, so that a sweep factors only the columns of the fast and the common processes."""
    layout, processes = blocked.layout, slow_priors(blocked, slow)
    common, is_fast = layout.common_width, fast_columns(layout, blocked.slow.process_names)
    is_kept = is_fast | (np.arange(layout.shape[1]) < common)
    variances = variances_of(blocked, processes)
    groups, columns = [], []
    with jax.enable_x64():
        variances, log_factor = variances.astype(float), jnp.zeros(layout.shape[0])
        for group in mixed(blocked, reduced, processes).grams:
            of_group = is_kept[group.members, : common + group.width]
            gone, kept = gone_and_kept(of_group, of_group.sum(axis=1).max())
            left = eliminated(group, group.of_projection, variances[group.members], gone, kept)
            groups.append(split_gram(group.members, left.gram, common))
            columns.append(jnp.asarray(kept[:, common:]))
            log_factor = log_factor.at[group.members].add(left.constant)
    return Narrowed(tuple(groups), tuple(columns), variances, log_factor)


def select(blocked: BlockedDensity, taken: Bool[Array, " pulsars"], first: Settled, second: Settled) -> Settled:
    """The first result in the pulsars that have `taken` it, and the second in the others."""

    def where(chosen: Array, one: Array, other: Array) -> Array:
        return jnp.where(chosen.reshape(-1, *[1] * (one.ndim - 1)), one, other)

    def by_group(ones: tuple, others: tuple, first_group: int = 0) -> tuple:
        groups = zip(blocked.members[first_group:], ones, others, strict=False)
        return tuple(jax.tree.map(partial(where, taken[members]), one, other) for members, one, other in groups)

    one, other = first.of_sampled, second.of_sampled
    with jax.enable_x64():
        of_sampled = Reduced(
            grams=by_group(one.grams, other.grams),
            augmented=by_group(one.augmented, other.augmented),
            corrections=by_group(one.corrections, other.corrections),
            of_white=where(taken, one.of_white, other.of_white),
            of_signals=where(taken, one.of_signals, other.of_signals),
        )
        projections = by_group(first.projections, second.projections, len(one.grams))
        narrowed = None
        if first.narrowed and second.narrowed:
            narrowed = first.narrowed._replace(
                grams=by_group(first.narrowed.grams, second.narrowed.grams),
                variances=where(taken, first.narrowed.variances, second.narrowed.variances),
                log_factor=where(taken, first.narrowed.log_factor, second.narrowed.log_factor),
            )
        return Settled(of_sampled, projections, narrowed, where(taken, first.weighted, second.weighted))


def effects_at(blocked: BlockedDensity, slow: SlowPoints) -> Effects:
    """The terms of the white noise, in ns."""
    white, dtype = blocked.density.white, blocked.layout.dtype
    return white.effects(blocked.slow.values(blocked.slow.white, slow, dtype)) if white else jnp.zeros(0, dtype)


def _corrected(tiles: TileGroup, roots: RootGroup, correction: Correction) -> Float[Array, "members rows width+1"]:
    """[R(N) y(N)]. It needs x64."""
    of_rows = slice(tiles.timing, None)
    turned = matmul(correction.lower[:, of_rows, of_rows].mT.astype(float), roots.augmented)
    return turned.at[:, :, -1].add(correction.pulls[:, of_rows].astype(float))

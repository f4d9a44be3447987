"""The slow coordinates of each pulsar in sweeps: its white noise, its own signals, and any slow processes.

A new white noise needs a pass over the pulsar's TOAs, and gives it new inner products. A new signal shifts y alone.
`auxiliary`, `signals` and `narrowing` have the cheaper terms by which they mostly move.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from ptadensity._base.linalg.cholesky import apply_transposed, gram_of_rows, matmul
from ptadensity._base.linalg.skipping import map_wanted
from ptadensity.core.densities.density import Density
from ptadensity.core.layout.data import fill_up
from ptadensity.core.white.correction import Correction, correction_of
from ptadensity.core.white.products import Effects
from ptadensity.core.white.tiles import TileGroup
from ptadensity.moves.blocks.coordinates import SlowPoints
from ptadensity.moves.blocks.grams import RootGroup, split_gram
from ptadensity.moves.blocks.likelihood import BlockedDensity, Settled
from ptadensity.moves.blocks.narrowing import narrow


def settle(blocked: BlockedDensity, slow: SlowPoints) -> Settled:
    layout, tiled = blocked.density.layout, tile_groups_of(blocked.density)
    effects, log_weights = effects_at(blocked, slow)
    corrections = tuple(correction_of(tiles, effects, differentiable=False) for tiles in tiled)
    with jax.enable_x64():
        of_white = jax.ops.segment_sum(log_weights.astype(float), blocked.slow.pulsars, layout.shape[0])
        grams, augmented = [], []
        for tiles, roots, correction in zip(tiled, blocked.roots, corrections, strict=False):
            augmented.append(_corrected(tiles, roots, correction))
            grams.append(split_gram(tiles.members, gram_of_rows(augmented[-1].mT), layout.common_width))
            of_white = of_white.at[tiles.members].add(correction.constants.astype(float))
        augmented += [roots.augmented for roots in blocked.roots[len(tiled) :]]
        settled = Settled((*grams, *blocked.grams), tuple(augmented), corrections, of_white, jnp.zeros_like(of_white))
    if blocked.density.hyperparameters.signals is not None:
        settled = shifted(blocked, settled, slow)
    return settled._replace(narrowed=narrow(blocked, settled, slow)) if blocked.foci else settled


def shifted(
    blocked: BlockedDensity, settled: Settled, slow: SlowPoints, wanted: Bool[Array, " pulsars"] | None = None
) -> Settled:
    """With the signals of `slow`, whose white noise must be that of `settled`. It is right for the `wanted` pulsars."""
    density, places = blocked.density, blocked.slow
    theta, log_weights = places.values(places.signals, slow, density.layout.dtype)
    signals = density.signals_under(effects_at(blocked, slow)[0], settled.corrections, differentiable=False)
    assert signals is not None
    shifts, of_signals = signals.only_in(wanted).effect_by_pulsar(theta)
    of_signals = of_signals.at[places.pulsars].add(log_weights)

    def of_member(member: tuple[Array, Array]) -> Array:
        augmented, shift = member
        projection = augmented[:, -1] - shift
        return apply_transposed(augmented, projection).at[-1].set(jnp.sum(projection**2))

    grams = []
    with jax.enable_x64():
        for gram, augmented in zip(settled.grams, settled.augmented, strict=True):
            rows, among = augmented.shape[1], None if wanted is None else wanted[gram.members]
            own = fill_up(shifts[gram.members, :rows], rows).astype(float)
            products = map_wanted(of_member, (augmented, own), among)
            grams.append(gram.with_projection(products))
        return settled._replace(grams=tuple(grams), of_signals=of_signals.astype(float))


def select(blocked: BlockedDensity, taken: Bool[Array, " pulsars"], first: Settled, second: Settled) -> Settled:
    def where(chosen: Array, one: Array, other: Array) -> Array:
        return jnp.where(chosen.reshape(-1, *[1] * (one.ndim - 1)), one, other)

    def by_group(ones: tuple, others: tuple, count: int | None = None) -> tuple:
        """Only the first `count` can differ."""
        groups = zip(first.grams[:count], ones, others, strict=False)
        chosen = [jax.tree.map(partial(where, taken[group.members]), one, other) for group, one, other in groups]
        return *chosen, *ones[len(chosen) :]

    changing, tiled = len(blocked.roots), len(first.corrections)
    with jax.enable_x64():
        narrowed = None
        if first.narrowed and second.narrowed:
            narrowed = first.narrowed._replace(
                grams=by_group(first.narrowed.grams, second.narrowed.grams),
                variances=where(taken, first.narrowed.variances, second.narrowed.variances),
                log_factor=where(taken, first.narrowed.log_factor, second.narrowed.log_factor),
            )
        return Settled(
            grams=by_group(first.grams, second.grams, changing),
            augmented=by_group(first.augmented, second.augmented, tiled),
            corrections=by_group(first.corrections, second.corrections),
            of_white=where(taken, first.of_white, second.of_white),
            of_signals=where(taken, first.of_signals, second.of_signals),
            narrowed=narrowed,
        )


def tile_groups_of(density: Density) -> tuple[TileGroup, ...]:
    return density.white.groups if density.white else ()


def effects_at(blocked: BlockedDensity, slow: SlowPoints) -> tuple[Effects, Float[Array, " groups"]]:
    """Also gives, for each group, by how much the white noise's priors differ from a standard normal."""
    density = blocked.density
    eta, log_weights = blocked.slow.values(blocked.slow.white, slow, density.layout.dtype)
    return density.white.effects(eta) if density.white else jnp.zeros(0, density.layout.dtype), log_weights


def _corrected(tiles: TileGroup, roots: RootGroup, correction: Correction) -> Float[Array, "members rows width+1"]:
    """[R(N) y(N)]. It needs x64."""
    of_rows = slice(tiles.timing, None)
    turned = matmul(correction.lower[:, of_rows, of_rows].mT.astype(float), roots.augmented)
    return turned.at[:, :, -1].add(correction.pulls[:, of_rows].astype(float))

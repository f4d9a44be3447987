"""Terms of the pulsars' own signals, with every coefficient integrated out.

A signal changes y alone. So the factor L L' = I + S R'R S is found once, and each try costs a projection and a solve:

    -2 ln Z = |y - R m|^2 - |L^-1 S R' (y - R m)|^2 + (a constant).
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from ptadensity._base.linalg.skipping import map_wanted
from ptadensity.core.parameters.naming import Arrays
from ptadensity.core.white.tiles import TileGroup
from ptadensity.moves.blocks import quadratic
from ptadensity.moves.blocks.coordinates import SlowPoints
from ptadensity.moves.blocks.grams import joined
from ptadensity.moves.blocks.likelihood import (
    BlockedDensity,
    Settled,
    given_by_sweeps,
    slow_variances,
)
from ptadensity.moves.blocks.settling import shifted

ByColumn = Float[Array, "members columns"]


class Factored(NamedTuple):
    """Each tuple has the groups of `settled`, in float64."""

    settled: Settled
    uppers: tuple[Float[Array, "members columns columns"], ...]  # L', which is L as LAPACK stores it
    scales: tuple[ByColumn, ...]  # S
    means: tuple[ByColumn, ...]  # m
    pushes: tuple[ByColumn, ...]  # R'R m


def factor(
    blocked: BlockedDensity,
    key: Array,
    earlier: object,
    settled: Settled,
    slow: SlowPoints,
    own: Float[Array, "pulsars own"],
    shared: Float[Array, " shared"],
    latents: Arrays | None,
) -> Factored:
    """Factor each pulsar's I + S R'R S, which no signal changes. It serves as a stage's `draw`, with nothing random."""
    others, all_means = given_by_sweeps(blocked, own, shared, latents)
    variances = others + slow_variances(blocked, slow)[0]

    def upper_of(member: tuple[Array, ...]) -> Array:
        *blocks, scales = member
        return quadratic.factor(joined(*blocks), scales).T

    found = []
    with jax.enable_x64():
        for group in settled.grams[: len(blocked.roots)]:
            width = blocked.density.layout.common_width + group.width
            scales = quadratic.scales_of(variances[group.members, :width])
            means = all_means[group.members, :width].astype(float)
            found.append((lax.map(upper_of, (*group.blocks, scales)), scales, means, group.times_means(means)))
    return Factored(settled, *zip(*found, strict=True))


def terms(
    blocked: BlockedDensity, factored: Factored, slow: SlowPoints, wanted: Bool[Array, " pulsars"]
) -> Float[Array, " pulsars"]:
    """Each `wanted` pulsar's ln Z as a function of its signals, up to a constant."""
    settled = shifted(blocked, factored.settled, slow, wanted)
    with jax.enable_x64():
        total = settled.of_signals
        for number, group in enumerate(settled.grams):
            products = group.of_projection
            squares = products[:, -1] - 2 * jnp.sum(products[:, :-1] * factored.means[number], axis=1)
            pulls = pulls_of(factored, settled, number, wanted[group.members])
            total = total.at[group.members].add((jnp.sum(pulls**2, axis=1) - squares) / 2)
        return total


def pulls_of(
    factored: Factored, settled: Settled, number: int, wanted: Bool[Array, " members"] | None = None
) -> ByColumn:
    """L^-1 S R' (y - R m) of one group. It needs x64."""
    scaled = factored.scales[number] * (settled.grams[number].of_projection[:, :-1] - factored.pushes[number])
    solve = partial(lax.linalg.triangular_solve, left_side=True, lower=True)
    return map_wanted(lambda member: solve(member[0].T, member[1]), (factored.uppers[number], scaled), wanted)


def delays_in_tiles(
    blocked: BlockedDensity, tiles: TileGroup, slow: SlowPoints
) -> Float[Array, "tiles height cells"] | None:
    """The sum of the signals, ns; None if there are none."""
    density, signals = blocked.density, blocked.density.hyperparameters.signals
    if signals is None or density.white is None or density.white.projection is None:
        return None
    theta, _ = blocked.slow.values(blocked.slow.signals, slow, density.layout.dtype)
    sources, projection = signals.placed.sources, density.white.projection
    return projection.in_tiles(tiles, projection.delays(sources, theta, [1.0] * len(sources))[None])[:, 0]

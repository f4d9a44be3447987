"""Terms of the pulsars' own signals, with every coefficient integrated out.

A signal changes y alone. So the factor L L' = I + S R'R S is found once, and each try costs a projection and a solve:

    -2 ln Z = |y - R m|^2 - |L^-1 S R' (y - R m)|^2 + (a constant).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from ptadensity.blocks.coordinates import SlowPoints
from ptadensity.blocks.likelihood import (
    TINY,
    BlockedDensity,
    Settled,
    factor_plus_identity,
    given_by_sweeps,
    slow_variances,
)
from ptadensity.blocks.settling import shifted
from ptadensity.linalg.cholesky import apply
from ptadensity.parameters.naming import Arrays
from ptadensity.white.tiles import TileGroup

ByColumn = Float[Array, "members columns"]


class Factored(NamedTuple):
    """Each tuple has the groups of `settled`, in float64."""

    settled: Settled
    roots: tuple[Float[Array, "members columns columns"], ...]  # L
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
    """The draw of a stage, in which nothing is random."""
    others, all_means = given_by_sweeps(blocked, own, shared, latents)
    variances = others + slow_variances(blocked, slow)[0]
    found = []
    with jax.enable_x64():
        for group in settled.grams[: len(blocked.roots)]:
            gram = group.of_columns
            scales = jnp.sqrt(variances[group.members, : gram.shape[1]].astype(float) + TINY)
            means = all_means[group.members, : gram.shape[1]].astype(float)
            roots = lax.map(factor_plus_identity, gram * scales[:, :, None] * scales[:, None])
            found.append((roots, scales, means, apply(gram, means)))
    return Factored(settled, *zip(*found, strict=True))


def terms(blocked: BlockedDensity, factored: Factored, slow: SlowPoints) -> Float[Array, " pulsars"]:
    settled = shifted(blocked, factored.settled, slow)
    with jax.enable_x64():
        total = settled.of_signals
        for number, group in enumerate(settled.grams):
            products = group.of_projection
            squares = products[:, -1] - 2 * jnp.sum(products[:, :-1] * factored.means[number], axis=1)
            total = total.at[group.members].add(
                (jnp.sum(pulls_of(factored, settled, number) ** 2, axis=1) - squares) / 2
            )
        return total


def pulls_of(factored: Factored, settled: Settled, number: int) -> ByColumn:
    """L^-1 S R' (y - R m) of one group. It needs x64."""
    scaled = factored.scales[number] * (settled.grams[number].of_projection[:, :-1] - factored.pushes[number])
    return lax.map(
        lambda member: lax.linalg.triangular_solve(*member, left_side=True, lower=True),
        (factored.roots[number], scaled),
    )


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

"""The conditionals of the signals, with every coefficient integrated out.

A signal changes y alone. So the factor L L' = I + S R'R S is found once, and each try costs a projection and a solve:

    -2 ln Z = |y - R m|^2 - |L^-1 S R' (y - R m)|^2 + (a constant).

Each pulsar decides the tries of its own signals. Those of a signal that several share are decided by the sum.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from ptadensity._base.linalg.lapack import solve_lower
from ptadensity._base.linalg.platforms import over_members
from ptadensity._base.linalg.skipping import map_wanted
from ptadensity.core.white.tiles import TileGroup
from ptadensity.moves.blocks import quadratic
from ptadensity.moves.blocks.coordinates import SlowPoints
from ptadensity.moves.blocks.grams import joined
from ptadensity.moves.blocks.likelihood import (
    BlockedDensity,
    Reduced,
    Settled,
    given_at,
    mixed_priors,
    reduced_of,
    total_variances,
    weights_at,
)
from ptadensity.moves.blocks.settling import mixed, shifted
from samplers.sweeping import BlockPoint, Chosen

ByColumn = Float[Array, "members columns"]


class Factored(NamedTuple):
    """The factors of the pulsars whose inner products can change, in float64. Each tuple runs over their groups."""

    reduced: Reduced  # with its columns mixed
    uppers: tuple[Float[Array, "members columns columns"], ...]  # L', which is L as LAPACK stores it
    scales: tuple[ByColumn, ...]  # S
    means: tuple[ByColumn, ...]  # m
    pushes: tuple[ByColumn, ...]  # R'R m


def factor(blocked: BlockedDensity, key: Array, settled: Settled, point: BlockPoint, chosen: Chosen) -> Factored:
    """Factor each pulsar's I + S R'R S, which no signal changes."""
    given = given_at(blocked, point)
    variances = total_variances(blocked, given, point)
    reduced = mixed(blocked, reduced_of(blocked, settled), mixed_priors(blocked, point))

    def upper_of(member: tuple[Array, ...]) -> Array:
        *blocks, scales = member
        return quadratic.factor(joined(*blocks), scales).T

    found = []
    with jax.enable_x64():
        for group in reduced.grams[: len(blocked.roots)]:
            width = blocked.width_of(group.members)
            scales = quadratic.scales_of(variances[group.members, :width])
            means = given.means[group.members, :width].astype(float)
            found.append((over_members(upper_of, (*group.blocks, scales)), scales, means, group.times_means(means)))
    return Factored(reduced, *zip(*found, strict=True))


def same_factors(key: Array, factored: Factored, point: BlockPoint, chosen: Chosen) -> Factored:
    """The shared signals need no other cache than the pulsars' own."""
    return factored


def own_terms(
    blocked: BlockedDensity, factored: Factored, point: BlockPoint, wanted: Bool[Array, " pulsars"]
) -> Float[Array, " pulsars"]:
    """Each `wanted` pulsar's ln Z as a function of the signals, up to a constant."""
    log_weights = weights_at(blocked, point)
    reduced = shifted(blocked, factored.reduced, point.slow, wanted)
    with jax.enable_x64():
        total = reduced.of_signals + log_weights
        for number, group in enumerate(reduced.grams):
            products = group.of_projection
            squares = products[:, -1] - 2 * jnp.sum(products[:, :-1] * factored.means[number], axis=1)
            pulls = pulls_of(factored, reduced, number, wanted[group.members])
            total = total.at[group.members].add((jnp.sum(pulls**2, axis=1) - squares) / 2)
        return total


def shared_term(
    blocked: BlockedDensity, factored: Factored, point: BlockPoint, wanted: Bool[Array, " pulsars"]
) -> Float[Array, "1"]:
    """The whole array's ln Z as a function of the signals, up to a constant."""
    terms = own_terms(blocked, factored, point, wanted)
    with jax.enable_x64():
        return terms.sum(keepdims=True)


def pulls_of(
    factored: Factored, reduced: Reduced, number: int, wanted: Bool[Array, " members"] | None = None
) -> ByColumn:
    """L^-1 S R' (y - R m) of one group. It needs x64."""
    scaled = factored.scales[number] * (reduced.grams[number].of_projection[:, :-1] - factored.pushes[number])
    return map_wanted(lambda member: solve_lower(member[0].T, member[1]), (factored.uppers[number], scaled), wanted)


def delays_in_tiles(
    blocked: BlockedDensity, tiles: TileGroup, slow: SlowPoints
) -> Float[Array, "tiles height cells"] | None:
    """The sum of the signals, ns; None if there are none."""
    density, signals = blocked.density, blocked.density.hyperparameters.signals
    if signals is None or density.white is None or density.white.projection is None:
        return None
    theta = blocked.slow.values(blocked.slow.signals, slow, density.layout.dtype)
    sources, projection = signals.placed.sources, density.white.projection
    return projection.in_tiles(tiles, projection.delays(sources, theta, [1.0] * len(sources))[None])[:, 0]

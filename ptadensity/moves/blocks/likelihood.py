"""Each pulsar's ln Z in two steps, of which only the second knows the common parameters and the fields.

The first step eliminates the columns that no common process has, such as those of DM noise. That leaves a small matrix,
on which the second step tries any common parameters. `quadratic` has the mathematics, which is in float64 whatever
JAX's x64 mode. The spectra stay in the model's dtype.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ptadensity._base.linalg.cholesky import matmul
from ptadensity._base.pytrees import pytree
from ptadensity.core.densities.density import Density
from ptadensity.core.densities.fields import correlated, field_means, independent_variances
from ptadensity.core.layout.layout import Columns, Layout
from ptadensity.core.parameters.evaluate import (
    CoefficientPrior,
    ProcessPrior,
    evaluate_process,
    switches_of,
    unswitched_process,
)
from ptadensity.core.parameters.hyperprior import from_normal, hyper
from ptadensity.core.parameters.naming import Arrays
from ptadensity.core.white.correction import Correction
from ptadensity.core.white.tiles import TileGroup
from ptadensity.moves.blocks.coordinates import Coordinates, SlowCoordinates, SlowPoints
from ptadensity.moves.blocks.grams import GramGroup, RootGroup
from ptadensity.moves.blocks.mixing import is_mixed, precise_process, without_copies
from ptadensity.moves.blocks.quadratic import Quadratic, eliminate, log_integral
from samplers.sweeping import BlockPoint

OnCommon = Float[Array, "pulsars common"]


def tile_groups_of(density: Density) -> tuple[TileGroup, ...]:
    return density.white.groups if density.white else ()


@pytree
class BlockedDensity:
    """A model's density, with what its blocks need."""

    density: Density
    coordinates: Coordinates
    slow: SlowCoordinates
    grams: tuple[GramGroup, ...]  # of the pulsars with fixed white noise
    roots: tuple[RootGroup, ...]  # of the others, and then of those too if there are signals

    @cached_property
    def layout(self) -> Layout:
        """The layout of the columns once they are mixed. The grams and the roots still have the model's."""
        return without_copies(self.density.layout)

    @property
    def members(self) -> list[Int[np.ndarray, " members"]]:
        """The pulsars of each group. Those that sample their white noise come first."""
        return [group.members for group in tile_groups_of(self.density)] + [group.members for group in self.grams]

    def width_of(self, members: Int[np.ndarray, " members"]) -> int:
        """The number of a group's columns, once they are mixed."""
        return int(self.layout.used[members].sum(axis=1).max())


class Narrowed(NamedTuple):
    """What is left once the slow processes' columns are eliminated, in float64."""

    grams: tuple[GramGroup, ...]
    columns: tuple[Int[Array, "members width"], ...]  # the model's, that each group has as its own
    variances: Float[Array, "pulsars columns"]  # of the slow processes, which may share columns with the others
    log_factor: Float[Array, " pulsars"]  # that step's part of ln Z


class Reduced(NamedTuple):
    """The data under one white noise. Each tuple runs over the groups of `BlockedDensity.members`, or the first few."""

    grams: tuple[GramGroup, ...]  # in float64, with the signals taken out of y
    augmented: tuple[Float[Array, "members rows width+1"], ...]  # [R y] in float64, with them left in
    corrections: tuple[Correction, ...]  # of the groups that sample their white noise
    of_white: Float[Array, " pulsars"]  # c of `core.white.correction`
    of_signals: Float[Array, " pulsars"]  # what their remainders add


class Settled(NamedTuple):
    """What the slow coordinates fix. It is copied at every try, and so holds nothing that they leave as it is."""

    of_sampled: Reduced  # whose tuples have only the groups that sample their white noise
    projections: tuple[Float[Array, "members columns+1"], ...]  # [R y]' y of the others, if there are signals
    narrowed: Narrowed | None  # if there are slow processes
    weighted: Float[Array, "pulsars rows size"]  # those of them whose priors are no standard normals


def reduced_of(blocked: BlockedDensity, settled: Settled) -> Reduced:
    """The data of all the groups."""
    reduced, fixed = settled.of_sampled, blocked.grams
    if settled.projections:
        with jax.enable_x64():
            fixed = tuple(group.with_projection(own) for group, own in zip(fixed, settled.projections, strict=True))
    roots = [group.augmented for group in blocked.roots[len(reduced.augmented) :]]
    return reduced._replace(grams=(*reduced.grams, *fixed), augmented=(*reduced.augmented, *roots))


class PulsarSummary(NamedTuple):
    """All that the second step needs of each pulsar, at one value of its own parameters."""

    # [T b] over [b' y'y], less what the other columns explain; None if there are no others, which saves copying it.
    gram: Float[Array, "pulsars common+1 common+1"] | None
    variances: OnCommon  # of its own processes, ns^2
    log_factor: Float[Array, " pulsars"]  # the first step's part of ln Z
    own: Float[Array, "pulsars own"]
    weighted: Float[Array, "pulsars rows size"] | None = None  # as in `Settled`


class Given(NamedTuple):
    """What the common processes give each pulsar, while its slow coordinates move."""

    variances: Columns  # ns^2
    means: Columns  # m, ns


class CommonPart(NamedTuple):
    """What the common parameters and the fields give each pulsar."""

    variances: OnCommon  # lam rho, ns^2
    means: OnCommon  # m, ns
    normals: Arrays
    # Those two of each process with switches, as if every pulsar had it. The two above lack them.
    switchable: dict[str, tuple[OnCommon, OnCommon]]
    mixing: Float[Array, "common+1 common+1"] | None  # as `common_mixing` gives it


def summarize(
    blocked: BlockedDensity, own: Float[Array, "pulsars own"], settled: Settled | None = None
) -> PulsarSummary:
    """The first step, from the coordinates of the pulsars' own parameters."""
    common, variances = blocked.layout.common_width, own_variances(blocked, own)
    narrowed = settled.narrowed if settled else None
    groups = blocked.grams if settled is None else (narrowed or reduced_of(blocked, settled)).grams
    with jax.enable_x64():
        variances = variances.astype(float) + (narrowed.variances if narrowed else 0)
        if narrowed:
            of_groups = [variances[g.members[:, None], own] for g, own in zip(groups, narrowed.columns, strict=True)]
        else:
            of_groups = [variances[each.members, common : common + each.width] for each in groups]
        parts = map(_on_common_columns, groups, of_groups)
        gram, log_factor = jax.tree.map(partial(_in_pulsar_order, groups), *parts)
        if settled:
            log_factor += settled.of_sampled.of_white + settled.of_sampled.of_signals
            log_factor += narrowed.log_factor if narrowed else 0
            return PulsarSummary(gram, variances[:, :common], log_factor, own, settled.weighted)
        return PulsarSummary(gram if groups[0].width else None, variances[:, :common], log_factor, own)


def own_variances(blocked: BlockedDensity, own: Float[Array, "pulsars own"]) -> Columns:
    """The variances of the processes that each pulsar has for itself, but for the slow ones, ns^2."""
    layout, coordinates = blocked.layout, blocked.coordinates
    blocked.density.check_unchanged()
    eta = from_normal(coordinates.own_parameters, coordinates.own_normals(own, layout.dtype))
    placements = [p for p in layout.placements if not p.process.common and p.name not in blocked.slow.process_names]
    return variances_of(blocked, [evaluate_process(p, eta) for p in placements])


def slow_priors(blocked: BlockedDensity, slow: SlowPoints) -> list[ProcessPrior]:
    """The slow processes at these coordinates."""
    layout, places = blocked.layout, blocked.slow
    eta = places.values(places.processes, slow, layout.dtype)
    return [precise_process(p, eta) for p in layout.placements if p.name in places.process_names]


def mixed_priors(blocked: BlockedDensity, point: BlockPoint) -> list[ProcessPrior]:
    """The processes that mix their columns, whether they are slow or common."""
    processes = *slow_priors(blocked, point.slow), *common_prior(blocked, point.shared, {}).processes
    return [p for p in processes if is_mixed(p.placement)]


def variances_of(blocked: BlockedDensity, processes: Sequence[ProcessPrior]) -> Columns:
    """The sum of some of the pulsars' own processes, ns^2."""
    return independent_variances(CoefficientPrior(blocked.layout, tuple(processes)))


def gram_of(
    blocked: BlockedDensity, summary: PulsarSummary, mixing: Float[Array, "common+1 common+1"] | None
) -> Float[Array, "pulsars common+1 common+1"]:
    """The inner products on the common columns, once those are mixed. It needs x64."""
    grams = blocked.grams[0].rest if summary.gram is None else summary.gram
    return grams if mixing is None else matmul(mixing.T.astype(float), matmul(grams, mixing.astype(float)))


def common_mixing(prior: CoefficientPrior) -> Float[Array, "common+1 common+1"] | None:
    """The identity on the common columns and on y, with the root L of each dense prior; or None if there is none."""
    dense = [p for p in prior.processes if p.mixing is not None]
    mixing = jnp.eye(prior.layout.shape[1] + 1, dtype=prior.layout.dtype)
    for p in dense:
        mixing = mixing.at[p.placement.columns, p.placement.columns].set(p.mixing)
    return mixing if dense else None


def common_switches(blocked: BlockedDensity, own: Float[Array, "pulsars own"]) -> Arrays:
    """For each common process that has switches: 1 or 0 in each pulsar."""
    layout, coordinates = blocked.layout, blocked.coordinates
    parameters = [p for p in coordinates.own_parameters if p.role == "dropout"]
    eta = from_normal(parameters, coordinates.own_normals(own, layout.dtype)) if parameters else {}
    return {p.name: switches_of(p, eta) for p in layout.placements if p.process.common and p.process.has_switches}


def common_prior(blocked: BlockedDensity, shared: Float[Array, " shared"], switches: Arrays) -> CoefficientPrior:
    """The prior of the common processes, on their columns alone. Those that `switches` lacks are in every pulsar."""
    layout, eta = blocked.layout, shared_values(blocked, shared)
    whole = [unswitched_process(p, eta) for p in layout.placements if p.process.common]
    processes = tuple(p.switched(switches[p.name].astype(layout.dtype)) if p.name in switches else p for p in whole)
    return CoefficientPrior(replace(layout, used=layout.used[:, : layout.common_width]), processes)


def means_of(prior: CoefficientPrior, z: Arrays) -> OnCommon:
    """m = sqrt(rho) U z, ns."""
    fields = {p.name: matmul(p.modes, z[p.name].astype(prior.layout.dtype)) for p in correlated(prior)}
    return field_means(prior, fields)


def common_part(blocked: BlockedDensity, shared: Float[Array, " shared"], z: Arrays, without: str = "") -> CommonPart:
    """What the common parameters and the latents give each pulsar. `without` leaves out one that has no switches."""
    prior = common_prior(blocked, shared, {})

    def of_some(processes: Sequence[ProcessPrior]) -> tuple[OnCommon, OnCommon]:
        some = prior._replace(processes=tuple(processes))
        return independent_variances(some), means_of(some, z)

    normals = blocked.coordinates.shared_normals(shared, prior.layout.dtype)
    switchable = {p.name: of_some([p]) for p in prior.processes if p.placement.process.has_switches}
    variances, means = of_some([p for p in prior.processes if p.name not in (*switchable, without)])
    return CommonPart(variances, means, normals, switchable, common_mixing(prior))


def with_switches(blocked: BlockedDensity, part: CommonPart, own: Float[Array, "pulsars own"]) -> CommonPart:
    """Add each process that has switches to the pulsars that have it on."""
    for name, switches in common_switches(blocked, own).items():
        variances, means = (switches[:, None] * each for each in part.switchable[name])
        part = part._replace(variances=part.variances + variances, means=part.means + means)
    return part


def given_at(blocked: BlockedDensity, point: BlockPoint) -> Given:
    common = with_switches(blocked, common_part(blocked, point.shared, point.latent or {}), point.own)
    spare = (0, 0), (0, blocked.layout.shape[1] - common.means.shape[1])
    return Given(jnp.pad(common.variances, spare), jnp.pad(common.means, spare))


def total_variances(blocked: BlockedDensity, given: Given, point: BlockPoint) -> Columns:
    """The variances of all the processes, ns^2."""
    return given.variances + own_variances(blocked, point.own) + variances_of(blocked, slow_priors(blocked, point.slow))


def log_terms(blocked: BlockedDensity, summary: PulsarSummary, part: CommonPart) -> Float[Array, " pulsars"]:
    """The second step. With standard normal priors, the terms sum to the model's `unconstrained_logdensity`."""
    slow = None if summary.weighted is None else blocked.slow.from_weighted(summary.weighted)
    log_weights = prior_weights(blocked, summary.own, part.normals, slow)
    part = with_switches(blocked, part, summary.own)
    with jax.enable_x64():
        grams = gram_of(blocked, summary, part.mixing)
        of_common = log_integral(grams, summary.variances + part.variances, part.means)
        return summary.log_factor + of_common + log_weights


def _in_pulsar_order(groups: Sequence[GramGroup], *parts: Array) -> Array:
    if len(groups) == 1:
        return parts[0]
    return jnp.concatenate(parts)[np.argsort(np.concatenate([group.members for group in groups]))]


def _on_common_columns(group: GramGroup, variances: Float[Array, "members width"]) -> Quadratic:
    """What is left of a group's likelihoods once its own columns, with these variances, are integrated out."""
    if not group.width:
        return Quadratic(group.rest, jnp.zeros(len(group.members)))
    return eliminate(group.own, group.cross, group.rest, variances)


def prior_weights(
    blocked: BlockedDensity, own: Float[Array, "pulsars own"], shared_normals: Arrays, slow: SlowPoints | None
) -> Float[Array, " pulsars"]:
    """By how much the priors differ from exp(-x^2 / 2). Those of the shared parameters are spread over the pulsars."""
    coordinates, dtype = blocked.coordinates, blocked.layout.dtype
    parameters = coordinates.own_parameters + coordinates.shared_parameters
    normals = coordinates.own_normals(own, dtype) | shared_normals
    values = from_normal(coordinates.shared_parameters, shared_normals)
    count = sum(p.names.size for p in parameters + blocked.slow.parameters)
    total = jnp.full(len(own), -count * np.log(2 * np.pi) / 2 / len(own))
    for p in parameters:
        if p.prior.log_weight:
            weights = p.prior.log_weight(normals[p.key], **hyper(p, values))
            total = total + weights.sum() / len(own) if p.pulsars is None else total.at[p.pulsars].add(weights)
    if slow is None:
        return total
    return total.at[blocked.slow.pulsars].add(blocked.slow.log_weights(slow, values, dtype))


def weights_at(blocked: BlockedDensity, point: BlockPoint) -> Float[Array, " pulsars"]:
    """`prior_weights` at a point."""
    shared_normals = blocked.coordinates.shared_normals(point.shared, blocked.layout.dtype)
    return prior_weights(blocked, point.own, shared_normals, point.slow)


def shared_values(blocked: BlockedDensity, shared: Float[Array, " shared"]) -> Arrays:
    """The parameters of the whole array."""
    coordinates = blocked.coordinates
    return from_normal(coordinates.shared_parameters, coordinates.shared_normals(shared, blocked.layout.dtype))

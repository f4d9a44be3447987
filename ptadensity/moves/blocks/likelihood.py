"""Each pulsar's ln Z in two steps, of which only the second knows the common parameters and the fields.

The first step eliminates the columns that no common process has, such as those of DM noise. That leaves a small matrix,
on which the second step tries any common parameters. `quadratic` has the mathematics, which is in float64 whatever
JAX's x64 mode. The spectra stay in the model's dtype.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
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
from ptadensity.moves.blocks.coordinates import Coordinates, SlowCoordinates, SlowPoints
from ptadensity.moves.blocks.foci import Foci
from ptadensity.moves.blocks.grams import GramGroup, RootGroup
from ptadensity.moves.blocks.quadratic import Quadratic, eliminate, log_integral

OnCommon = Float[Array, "pulsars common"]


@pytree
class BlockedDensity:
    """A model's density, with what its blocks need."""

    density: Density
    coordinates: Coordinates
    slow: SlowCoordinates
    foci: Foci | None
    grams: tuple[GramGroup, ...]  # of the pulsars with fixed white noise
    roots: tuple[RootGroup, ...]  # of the others, and then of those too if there are signals


class Narrowed(NamedTuple):
    """What is left once the slow processes' columns are eliminated, in float64."""

    grams: tuple[GramGroup, ...]
    columns: tuple[Int[Array, "members width"], ...]  # the model's, that each group has as its own
    variances: Float[Array, "pulsars columns"]  # of the slow processes, which may share columns with the others
    log_factor: Float[Array, " pulsars"]  # that step's part of ln Z, with the weights of their priors


class Settled(NamedTuple):
    """What the slow coordinates fix. Each tuple has the groups that sample their white noise first."""

    grams: tuple[GramGroup, ...]  # in float64, with the signals taken out of y
    augmented: tuple[Float[Array, "members rows width+1"], ...]  # [R y] in float64, with them left in
    corrections: tuple[Correction, ...]  # of the groups that sample their white noise
    of_white: Float[Array, " pulsars"]  # c of `white.correction`, with the weights of its priors
    of_signals: Float[Array, " pulsars"]  # what their remainders add, likewise
    narrowed: Narrowed | None = None


class PulsarSummary(NamedTuple):
    """All that the second step needs of each pulsar, at one value of its own parameters."""

    # [T b] over [b' y'y], less what the other columns explain; None if there are no others, which saves copying it.
    gram: Float[Array, "pulsars common+1 common+1"] | None
    variances: OnCommon  # of its own processes, ns^2
    log_factor: Float[Array, " pulsars"]  # the first step's part of ln Z
    own: Float[Array, "pulsars own"]


class CommonPart(NamedTuple):
    """What the common parameters and the fields give each pulsar."""

    variances: OnCommon  # lam rho, ns^2
    means: OnCommon  # m, ns
    normals: Arrays
    # Those two of each process with switches, as if every pulsar had it. The two above lack them.
    switchable: dict[str, tuple[OnCommon, OnCommon]]


def summarize(
    blocked: BlockedDensity, own: Float[Array, "pulsars own"], settled: Settled | None = None
) -> PulsarSummary:
    """The first step, from the coordinates of the pulsars' own parameters."""
    common, variances = blocked.density.layout.common_width, own_variances(blocked, own)
    narrowed = settled.narrowed if settled else None
    groups = blocked.grams if settled is None else (narrowed or settled).grams
    with jax.enable_x64():
        variances = variances.astype(float) + (narrowed.variances if narrowed else 0)
        if narrowed:
            of_groups = [variances[g.members[:, None], own] for g, own in zip(groups, narrowed.columns, strict=True)]
        else:
            of_groups = [variances[each.members, common : common + each.width] for each in groups]
        parts = map(_on_common_columns, groups, of_groups)
        gram, log_factor = jax.tree.map(partial(_in_pulsar_order, groups), *parts)
        if settled:
            log_factor += settled.of_white + settled.of_signals + (narrowed.log_factor if narrowed else 0)
            return PulsarSummary(gram, variances[:, :common], log_factor, own)
        return PulsarSummary(gram if groups[0].width else None, variances[:, :common], log_factor, own)


def own_variances(blocked: BlockedDensity, own: Float[Array, "pulsars own"]) -> Float[Array, "pulsars columns"]:
    """Of the processes that each pulsar has for itself, but for the slow ones, ns^2."""
    density, coordinates = blocked.density, blocked.coordinates
    density.check_unchanged()
    eta = from_normal(coordinates.own_parameters, coordinates.own_normals(own, density.layout.dtype))
    slow = blocked.foci.numbers if blocked.foci else {}
    placements = [p for p in density.layout.placements if not p.process.common and p.name not in slow]
    return independent_variances(CoefficientPrior(density.layout, tuple(evaluate_process(p, eta) for p in placements)))


def slow_variances(
    blocked: BlockedDensity, slow: SlowPoints
) -> tuple[Float[Array, "pulsars columns"], Float[Array, " pulsars"]]:
    """Of the slow processes, ns^2; and by how much their priors differ from a standard normal."""
    layout, places, names = blocked.density.layout, blocked.slow, blocked.foci.numbers if blocked.foci else {}
    eta, log_weights = places.values(places.processes, slow, layout.dtype)
    processes = tuple(evaluate_process(p, eta) for p in layout.placements if p.name in names)
    by_pulsar = jax.ops.segment_sum(log_weights, places.pulsars, layout.shape[0])
    return independent_variances(CoefficientPrior(layout, processes)), by_pulsar


def gram_of(blocked: BlockedDensity, summary: PulsarSummary) -> Float[Array, "pulsars common+1 common+1"]:
    return blocked.grams[0].rest if summary.gram is None else summary.gram


def common_switches(blocked: BlockedDensity, own: Float[Array, "pulsars own"]) -> Arrays:
    """For each common process that has switches: 1 or 0 in each pulsar."""
    layout, coordinates = blocked.density.layout, blocked.coordinates
    parameters = [p for p in coordinates.own_parameters if p.role == "dropout"]
    eta = from_normal(parameters, coordinates.own_normals(own, layout.dtype)) if parameters else {}
    return {p.name: switches_of(p, eta) for p in layout.placements if p.process.common and p.process.has_switches}


def common_prior(blocked: BlockedDensity, shared: Float[Array, " shared"], switches: Arrays) -> CoefficientPrior:
    """Of the common processes alone, on their columns alone. Those that `switches` lacks are in every pulsar."""
    layout, coordinates = blocked.density.layout, blocked.coordinates
    eta = from_normal(coordinates.shared_parameters, coordinates.shared_normals(shared, layout.dtype))
    whole = [unswitched_process(p, eta) for p in layout.placements if p.process.common]
    processes = tuple(p.switched(switches[p.name].astype(layout.dtype)) if p.name in switches else p for p in whole)
    return CoefficientPrior(replace(layout, used=layout.used[:, : layout.common_width]), processes)


def means_of(prior: CoefficientPrior, z: Arrays) -> OnCommon:
    """m = sqrt(rho) U z, ns."""
    fields = {p.name: matmul(p.modes, z[p.name].astype(prior.layout.dtype)) for p in correlated(prior)}
    return field_means(prior, fields)


def common_part(blocked: BlockedDensity, shared: Float[Array, " shared"], z: Arrays, without: str = "") -> CommonPart:
    """`without` names a process to leave out, which has no switches."""
    prior = common_prior(blocked, shared, {})

    def of_some(processes: Sequence[ProcessPrior]) -> tuple[OnCommon, OnCommon]:
        some = prior._replace(processes=tuple(processes))
        return independent_variances(some), means_of(some, z)

    normals = blocked.coordinates.shared_normals(shared, prior.layout.dtype)
    switchable = {p.name: of_some([p]) for p in prior.processes if p.placement.process.has_switches}
    return CommonPart(
        *of_some([p for p in prior.processes if p.name not in (*switchable, without)]), normals, switchable
    )


def with_switches(blocked: BlockedDensity, part: CommonPart, own: Float[Array, "pulsars own"]) -> CommonPart:
    """With each switchable process added to the pulsars that have it on."""
    for name, switches in common_switches(blocked, own).items():
        variances, means = (switches[:, None] * each for each in part.switchable[name])
        part = part._replace(variances=part.variances + variances, means=part.means + means)
    return part


def given_by_sweeps(
    blocked: BlockedDensity, own: Float[Array, "pulsars own"], shared: Float[Array, " shared"], z: Arrays | None
) -> tuple[Float[Array, "pulsars columns"], Float[Array, "pulsars columns"]]:
    """The variances of all but the slow processes, ns^2, and the means m, ns. Both stay fixed through the stages."""
    common = with_switches(blocked, common_part(blocked, shared, z or {}), own)
    spare = (0, 0), (0, blocked.density.layout.shape[1] - common.means.shape[1])
    return own_variances(blocked, own) + jnp.pad(common.variances, spare), jnp.pad(common.means, spare)


def log_terms(blocked: BlockedDensity, summary: PulsarSummary, part: CommonPart) -> Float[Array, " pulsars"]:
    """The second step. With standard normal priors, the terms sum to the model's `unconstrained_logdensity`."""
    log_weights = prior_weights(blocked, summary.own, part.normals)
    part = with_switches(blocked, part, summary.own)
    with jax.enable_x64():
        of_common = log_integral(gram_of(blocked, summary), summary.variances + part.variances, part.means)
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


def prior_weights(blocked: BlockedDensity, own: Array, shared_normals: Arrays) -> Float[Array, " pulsars"]:
    """By how much the priors differ from exp(-x^2 / 2). Those of the shared parameters are spread over the pulsars."""
    coordinates = blocked.coordinates
    parameters = coordinates.own_parameters + coordinates.shared_parameters
    normals = coordinates.own_normals(own, blocked.density.layout.dtype) | shared_normals
    values = from_normal(coordinates.shared_parameters, shared_normals)
    count = sum(p.names.size for p in parameters + blocked.slow.white + blocked.slow.signals + blocked.slow.processes)
    total = jnp.full(len(own), -count * np.log(2 * np.pi) / 2 / len(own))
    for p in parameters:
        if p.prior.log_weight:
            weights = p.prior.log_weight(normals[p.key], **hyper(p, values))
            total = total + weights.sum() / len(own) if p.pulsars is None else total.at[p.pulsars].add(weights)
    return total

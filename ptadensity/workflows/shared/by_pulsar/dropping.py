"""Each pulsar's ln Z with a common process, without it, and with it but without its correlations.

Given the process's coefficients c in all the other pulsars, those of pulsar a are normal. With P = Gamma^-1,

    mean = c_a - (P c)_a / P_aa,    variance = rho / P_aa.

So one draw of c serves every pulsar, and each has its own coefficients integrated out, as in `blocks.likelihood`.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from ptadensity._base.checks import refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity._base.linalg.cholesky import matmul
from ptadensity._base.linalg.lapack import cholesky, inverse_lower
from ptadensity._base.pytrees import pytree, static
from ptadensity._base.units import NANOSECOND
from ptadensity.core.densities.fields import has_gaussian_field
from ptadensity.core.layout.placement import Placement
from ptadensity.core.parameters.evaluate import CoefficientPrior, ProcessPrior
from ptadensity.core.parameters.naming import Arrays
from ptadensity.model import functions
from ptadensity.model.model import Model
from ptadensity.moves.blocks.declaration import obstacle_to_blocks, position_of
from ptadensity.moves.blocks.likelihood import (
    BlockedDensity,
    CommonPart,
    common_part,
    common_prior,
    log_terms,
    summarize,
)
from ptadensity.moves.blocks.settling import settle
from ptadensity.parts.priors.basic import uniform

OwnPoints = Float[Array, "points pulsars own"]


@pytree
class Dropped:
    """Which process."""

    name: str = static()


def dropped_process(model: Model, name: str | None) -> Placement:
    """The one of that name, or else the only common one."""
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, not {type(model).__name__}; ptadensity.build_model makes one")
    common = {p.name: p for p in model.placements if p.process.common}
    if not common:
        raise InputError("the model has no common process for a pulsar to support")
    if name is None and len(common) > 1:
        raise InputError(f"the model has the common processes {', '.join(common)}; name one with --process (process=)")
    refuse_unknown([] if name is None else [name], common, "common process")
    chosen = common[name or next(iter(common))]
    if chosen.process.dropout:
        raise InputError(f"{chosen.name} has dropout switches, whose own posterior says which pulsars support it")
    if chosen.process.has_switches:
        raise InputError(f"{chosen.name} is in some pulsars only; choose those from the data with --pulsars instead")
    if obstacle := obstacle_to_blocks(model.density) or _obstacle_among(common.values()):
        raise InputError(f"the model's pulsars cannot be taken one by one, as {obstacle}")
    return chosen


def _obstacle_among(common: Iterable[Placement]) -> str | None:
    """Why the other pulsars' coefficients give no independent normal prior for one pulsar's; or None if they do."""
    for p in common:
        if p.process.dense:
            return f"{p.name} has a dense prior"
        if p.correlation and p.correlation.singular:
            return f"the correlation matrix of {p.name} is nearly singular"
    return None


def terms_at_draw(
    blocked: BlockedDensity,
    dropped: Dropped,
    seed: Int[Array, ""],
    points: OwnPoints,
    fresh: Float[Array, " shared"],
    shared: Float[Array, " shared"],
    slow: Float[Array, "groups size"],
    z: Arrays,
) -> Float[Array, "points conditions*cases pulsars"]:
    """The first of the points must be the draw's own.

    The cases are with the process, without it, and if it is correlated without that. Each is found under these
    conditions: if it is correlated, given the others' c; given z, at the draw's `shared`; and given z, at `fresh`.
    """
    parts = [*_given_latents(blocked, dropped, shared, z), *_given_latents(blocked, dropped, fresh, z)]
    prior = common_prior(blocked, shared, {})
    process = _named(prior, dropped)
    if has_gaussian_field(process.placement):
        assert process.correlation is not None
        position = position_of(blocked, points[0], shared, z, slow if blocked.slow.kinds else None)
        point = functions.constrain(blocked.density, position)
        drawn = functions.components(blocked.density, jax.random.key(seed), *point)[dropped.name]
        coefficients = drawn / process.placement.to_own_units(jnp.full_like(drawn, NANOSECOND))
        inverse = inverse_lower(cholesky(process.correlation.matrix))
        precision = matmul(inverse.T, inverse)
        shares = 1 / jnp.diagonal(precision)[:, None]
        means = process.placement.place(coefficients - shares * matmul(precision, coefficients), prior.layout.shape)
        without = parts[1]
        variances = without.variances + prior.total([(process, shares)])
        parts = [without._replace(variances=variances, means=without.means + means), *parts[1:3], *parts]
    return _terms(blocked, points, slow, jax.tree.map(lambda *each: jnp.stack(each), *parts))


def _given_latents(
    blocked: BlockedDensity, dropped: Dropped, shared: Float[Array, " shared"], z: Arrays
) -> list[CommonPart]:
    """For each of the cases."""
    prior, without = common_prior(blocked, shared, {}), common_part(blocked, shared, z, without=dropped.name)
    process = _named(prior, dropped)
    alone = without._replace(variances=without.variances + prior.total([(process, process.diagonal)]))
    return [common_part(blocked, shared, z), without, *[alone] * has_gaussian_field(process.placement)]


def _named(prior: CoefficientPrior, dropped: Dropped) -> ProcessPrior:
    return next(each for each in prior.processes if each.name == dropped.name)


def terms_on_grid(
    blocked: BlockedDensity, dropped: Dropped, points: OwnPoints, values: Float[Array, " values"]
) -> Float[Array, "points 1+values pulsars"]:
    """Without an uncorrelated process, and then with it at each value of its one parameter, whose prior is left out."""
    (parameter,) = blocked.coordinates.shared_parameters
    flat = replace(parameter, prior=uniform(*parameter.prior.support))
    blocked = replace(blocked, coordinates=replace(blocked.coordinates, shared_parameters=(flat,)))
    grid = flat.prior.to_normal(values)[:, None]
    without = common_part(blocked, grid[0], {}, without=dropped.name)
    parts = jax.vmap(lambda shared: common_part(blocked, shared, {}))(grid)
    parts = jax.tree.map(lambda first, others: jnp.concatenate([first[None], others]), without, parts)
    return _terms(blocked, points, jnp.zeros(blocked.slow.labels.shape), parts)


def _terms(
    blocked: BlockedDensity, points: OwnPoints, slow: Float[Array, "groups size"], parts: CommonPart
) -> Float[Array, "points cases pulsars"]:
    """In float64. `parts` has the cases on a first axis."""
    settled = settle(blocked, slow) if blocked.slow.kinds else None

    def of_point(own: Array) -> Array:
        summary = summarize(blocked, own, settled)
        return lax.map(partial(log_terms, blocked, summary), parts)

    return lax.map(of_point, points)

"""Build a model's white noise, on the host: first its reference, under which the pulsars are reduced, then the rest."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ptadensity._base.units import NANOSECOND
from ptadensity.core.deterministic.signals import Signals
from ptadensity.core.white.columns import reference_columns
from ptadensity.core.white.reference import reference_values
from ptadensity.core.white.resolve import ResolvedWhite
from ptadensity.core.white.sampled import ModelWhite
from ptadensity.core.white.signals import WhiteProjection
from ptadensity.core.white.tiles import TiledPulsar, tile_groups
from ptadensity.core.white.timing import split_timing, white_only
from ptadensity.parts.bases.basis import Basis
from ptadensity.pulsars.noise.noise_terms import (
    PLACE_COUNT,
    PLACES,
    SCALE,
    Term,
    covariance_of,
    effect_of,
    layers_of,
    raw_variances,
)
from ptadensity.pulsars.noise.white_noise import WhiteCovariance
from ptadensity.pulsars.pulsar import Pulsar

ZERO, ONE = 0, 1  # the slots of the rows that have no term


class ReducedPulsars(NamedTuple):
    """Pulsars, with how each was reduced under the reference noise."""

    pulsars: Sequence[Pulsar]
    bases: Sequence[Sequence[Basis]]
    roots: Sequence[np.ndarray]  # the reduction's
    rotations: Sequence[np.ndarray]  # from the reduction's rows to the model's
    rows: int  # of the model


def at_reference(white: ResolvedWhite, pulsars: Sequence[Pulsar], bases: Sequence[Sequence[Basis]]) -> ResolvedWhite:
    """The white noise with each sampled term at its reference value, which a rough fit finds."""
    priors = white.priors
    values: dict[str, float] = {}
    for pulsar, terms, own in zip(pulsars, white.terms, bases, strict=True):
        if any(term.name in priors for term in terms):
            values |= reference_values(pulsar, terms, priors, split_timing(pulsar, covariance_of(pulsar, terms)), own)
    return white.at(values)


def model_white(
    white: ResolvedWhite, reduced: ReducedPulsars, signals: Signals | None, dtype: np.dtype
) -> tuple[ModelWhite, dict[int, np.ndarray]]:
    """A model's white noise, and the y of each pulsar that samples some of it, by index.

    `white` must be at its reference values.
    """
    sampled = {str(name): p.key for p in white.parameters if p.key in white.endings for name in p.names}
    fixed = {term.name: term for terms in white.terms for term in terms if term.name not in sampled}
    members = [i for i, terms in enumerate(white.terms) if any(term.name in sampled for term in terms)]
    in_tiles = list(dict.fromkeys(term.name for i in members for term in white.terms[i] if term.name in fixed))
    slots = {name: slot for slot, name in enumerate([*in_tiles, *sampled], start=2)}

    tiled = []
    for i in members:
        pulsar, terms = reduced.pulsars[i], white.terms[i]
        noise = covariance_of(pulsar, terms)
        reduction = reduced.bases[i], reduced.roots[i], reduced.rotations[i]
        columns = reference_columns(pulsar, split_timing(pulsar, noise), noise, *reduction, dtype)
        tiled.append(TiledPulsar(i, columns, raw_variances(pulsar), *_slots_by_row(terms, slots, noise)))

    baseline, chi_squared = baseline_of(reduced.pulsars, white.terms)
    values = {term.name: term.value for terms in white.terms for term in terms}
    effects = [0, 1, *(effect_of(fixed[name].ending, fixed[name].value, NANOSECOND) for name in in_tiles)]
    reference = {p.key: [values[name] for name in p.names] for p in white.parameters if p.key in white.endings}
    projection = None
    if signals is not None and members:
        projection = WhiteProjection.of(members, reduced.pulsars, signals.placed.sources, reduced.rows, dtype)
    built = ModelWhite(
        parts=white.parts,
        fixed={name: term.value for name, term in fixed.items()},
        endings=white.endings,
        fixed_effects=jnp.asarray(np.array(effects, dtype)),
        reference={key: jnp.asarray(np.array(own, dtype)) for key, own in reference.items()},
        groups=tile_groups(tiled, reduced.rows if len(reduced.pulsars) == 1 else 0, dtype),
        projection=projection,
        baseline_parts=jnp.asarray(np.array([baseline, baseline - float(dtype.type(baseline))], dtype)),
        raw_chi_squared=jnp.asarray(np.array(chi_squared, dtype)),
    )
    return built, {each.number: each.columns.projection for each in tiled}


def baseline_of(pulsars: Sequence[Pulsar], terms: Sequence[Sequence[Term]]) -> tuple[float, np.ndarray]:
    """ln L(these terms only) - ln L(the raw uncertainties only), and each pulsar's chi-squared under the latter."""
    baseline = 0.0
    chi_squared = []
    for pulsar, own in zip(pulsars, terms, strict=True):
        noise = covariance_of(pulsar, own)
        timing = split_timing(pulsar, noise)
        raw = white_only(pulsar, timing, covariance_of(pulsar, ()))
        baseline += white_only(pulsar, timing, noise).log_likelihood - raw.log_likelihood
        chi_squared.append(raw.remainder @ raw.remainder)
    return baseline, np.array(chi_squared)


def _slots_by_row(
    terms: Sequence[Term], slots: dict[str, int], noise: WhiteCovariance
) -> tuple[np.ndarray, np.ndarray]:
    """Which slot of the effects each row reads: for each place in the variance, and for each layer of ECORR."""
    layers = layers_of(terms, len(noise.variances))
    by_place = np.full((PLACE_COUNT, len(noise.variances)), ZERO)
    by_layer = np.full(noise.epochs.shape, ZERO)
    by_place[SCALE] = ONE
    for i, term in enumerate(terms):
        if i in layers:
            by_layer[layers[i], term.rows] = slots[term.name]
        else:
            by_place[PLACES[term.ending], term.rows] = slots[term.name]
    return by_place, by_layer

"""A proposal along the ridge on which a backend's EFAC and EQUAD take each other's place.

Where a backend's uncertainties are alike, the data fix only the variance that the two give together. That leaves a
thin, bent ridge, which no mixture of a few normals covers. So when an EQUAD is redrawn, its EFAC follows.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.units import NANOSECOND
from ptadensity.core.parameters.naming import Parameter
from ptadensity.core.white.sampled import ModelWhite
from ptadensity.moves.blocks.coordinates import SlowCoordinates, SlowPoints
from ptadensity.moves.blocks.likelihood import BlockedDensity
from ptadensity.pulsars.noise.noise_terms import INSIDE, PLACES, effect_of
from samplers.sweeping import BlockPoint

EFAC_OF = {"log10_t2equad": "efac", "log10_tnequad": "efac", "log10_dmequad": "dmefac"}


def typical_variances(white: ModelWhite, places: SlowCoordinates) -> Float[np.ndarray, " groups"]:
    """The geometric mean of sigma^2 over each group's rows, ns^2. This is on the host."""
    sums, counts = np.zeros((2, len(places.kinds) + 1))
    for group in white.groups:
        tiles = jax.device_get(group.tiles)
        is_real = tiles.reference_weights > 0
        of_cells = places.of_slots[tiles.cell_slots.astype(int)].min(axis=1)
        np.add.at(sums, of_cells, np.log(np.where(is_real, tiles.variances, 1)).sum(axis=1))
        np.add.at(counts, of_cells, is_real.sum(axis=1))
    return np.exp(sums / np.maximum(counts, 1))[:-1].astype(white.fixed_effects.dtype)


def along_ridges(
    blocked: BlockedDensity, typical: Float[Array, " groups"], key: Array, cache: object, point: BlockPoint
) -> tuple[BlockPoint, Float[Array, " groups"]]:
    """Propose each EQUAD from the standard normal, with its EFAC following. Where the ridge ends, nothing moves."""
    places, white = blocked.slow, blocked.density.white
    assert white is not None
    is_equad = np.zeros(places.labels.shape, bool)
    for p in places.white:
        is_equad[places.groups[p.key], places.slots[p.key]] = white.endings[p.key] in EFAC_OF
    redrawn = jnp.where(is_equad, jax.random.normal(key, is_equad.shape, point.slow.dtype), point.slow)
    trial, log_jacobians = follow(blocked, typical, point.slow, redrawn)
    log_hastings = log_jacobians + jnp.sum(redrawn**2 - point.slow**2, axis=1) / 2
    is_inside = jnp.isfinite(log_hastings) & jnp.isfinite(trial).all(axis=1)
    return point._replace(slow=jnp.where(is_inside[:, None], trial, point.slow)), jnp.where(is_inside, log_hastings, 0)


def follow(
    blocked: BlockedDensity, typical: Float[Array, " groups"], present: SlowPoints, trial: SlowPoints
) -> tuple[SlowPoints, Float[Array, " groups"]]:
    """The trial, with EFACs that keep the variance of a typical TOA as it is; and the logarithm of the Jacobian."""
    places, white = blocked.slow, blocked.density.white
    assert white is not None
    by_key = {p.key: p for p in places.white}
    log_jacobians = jnp.zeros(len(trial), trial.dtype)
    for equad in places.white:
        ending = white.endings[equad.key]
        efac = by_key.get(f"{equad.process}_{EFAC_OF.get(ending)}")
        if efac is None or efac.prior.period:
            continue
        groups, of_efac, of_equad = np.intersect1d(places.groups[efac.key], places.groups[equad.key], False, True)
        at_efac, at_equad = (groups, places.slots[efac.key][of_efac]), (groups, places.slots[equad.key][of_equad])
        old, new = (effect_of(ending, equad.prior.from_normal(each[at_equad]), NANOSECOND) for each in (present, trial))
        shifted, slopes = _shifted(efac, PLACES[ending] == INSIDE, trial[at_efac], typical[groups], old, new)
        trial = trial.at[at_efac].set(jnp.where(old == new, trial[at_efac], shifted))
        log_jacobians = log_jacobians.at[groups].set(jnp.where(old == new, 0, jnp.log(slopes)))
    return trial, log_jacobians


def _shifted(
    efac: Parameter, is_inside: bool, normals: Array, typical: Array, old: Array, new: Array
) -> tuple[Array, Array]:
    """The EFACs' coordinates once EQUAD^2 has gone from `old` to `new`, and their slopes. NaN outside the prior."""

    def shift(normals: Array) -> Array:
        square = efac.prior.from_normal(normals) ** 2
        square = square * (typical + old) / (typical + new) if is_inside else square + (old - new) / typical
        return efac.prior.to_normal(jnp.sqrt(square)).astype(normals.dtype)

    return jax.jvp(shift, (normals,), (jnp.ones_like(normals),))

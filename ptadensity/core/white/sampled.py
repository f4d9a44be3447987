"""A model's white noise, where that is one of its parts."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.pytrees import label, pytree, static
from ptadensity._base.units import NANOSECOND
from ptadensity.core.parameters.naming import Arrays
from ptadensity.core.white.products import Effects
from ptadensity.core.white.signals import WhiteProjection
from ptadensity.core.white.tiles import TileGroup
from ptadensity.parts.white import WhiteNoise
from ptadensity.pulsars.noise.noise_terms import effect_of


@pytree
class ModelWhite:
    """What a model needs to go from its reference white noise to any other.

    The model's (R, y) are those of the reference noise. Where nothing is sampled, that is all its white noise.
    """

    parts: tuple[WhiteNoise, ...] = label()
    fixed: dict[str, float] = label()  # the terms that are not sampled, by name
    endings: dict[str, str] = static()  # of the names in each of its entries of eta, by key
    fixed_effects: Float[Array, " fixed"]  # the first slots
    reference: Arrays  # its entries of eta
    groups: tuple[TileGroup, ...]  # of the pulsars that sample some of it
    projection: WhiteProjection | None  # of the model's signals
    # ln L(the reference noise only) - ln L(the raw uncertainties only): its rounded value, and what rounding lost.
    baseline_parts: Float[Array, "2"]
    raw_chi_squared: Float[Array, " pulsars"]  # by which two models know that they are of the same data

    def effects(self, eta: Arrays) -> Effects:
        """The effect of every term at this eta, with the fixed terms in the first slots."""
        sampled = [effect_of(ending, eta[key], NANOSECOND) for key, ending in self.endings.items()]
        return jnp.concatenate([self.fixed_effects, *sampled])

    @property
    def baseline(self) -> Float[np.ndarray, ""]:
        """ln L(the reference noise only) - ln L(the raw uncertainties only), in float64 on the host."""
        return np.asarray(self.baseline_parts, float).sum(axis=-1)

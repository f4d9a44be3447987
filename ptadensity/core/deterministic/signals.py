"""All the deterministic signals of a model, and their effect on its likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from ptadensity._base.pytrees import pytree, static
from ptadensity.core.deterministic.placement import Placed
from ptadensity.core.deterministic.prior import SignalPrior
from ptadensity.core.deterministic.projection import Factors, Products, Projection, ToaProjection
from ptadensity.core.layout.data import Rows
from ptadensity.core.parameters.naming import Arrays
from ptadensity.core.reduction.spans import spans_of
from ptadensity.parts.bases.tapered import Window
from ptadensity.parts.waveforms.signals import EPOCH, Signal
from ptadensity.pulsars.pulsar import Pulsar


@pytree
class Signals:
    prior: SignalPrior = static()
    window: Window = static()
    errors: dict[str, float] = static()  # of each signal that the tapered basis holds
    dtype: np.dtype = static()
    # Whether a pulsar sees a sharp signal. It then takes all its signals at the TOAs.
    at_toas: Bool[np.ndarray, " pulsars"] = static()
    # A pulsar that is in none of these sees no signal. Of several that have it, the last counts.
    projections: tuple[Projection, ...]
    signature: str = static(default="")  # that of the model's `Density`, for programs that take the signals alone

    @property
    def placed(self) -> Placed:
        return self.prior.placed

    def delays(self, theta: Arrays, factors: Factors | None = None) -> list[Array]:
        """The sum of the sources' delays, ns, where each of the projections needs them."""
        sources = self.placed.sources
        factors = [1.0] * len(sources) if factors is None else factors
        return [projection.delays(sources, theta, factors) for projection in self.projections]

    def project(self, delays: Sequence[Array]) -> Products:
        """Every pulsar's products of several sets of `delays`, which lie along a first axis."""
        parts = [projection.project(own) for projection, own in zip(self.projections, delays, strict=True)]
        seeing = np.concatenate([projection.pulsars for projection in self.projections])
        pulsars = len(self.placed.sources[0].members)
        if len(parts) == 1 and len(seeing) == pulsars:
            return parts[0]
        order = np.full(pulsars, -1)  # the index of the zeros that are appended below
        np.maximum.at(order, seeing, np.arange(len(seeing)))
        return jax.tree.map(lambda *each: jnp.concatenate([*each, jnp.zeros_like(each[0][:1])])[order], *parts)

    def effect(self, theta: Arrays, factors: Factors | None = None) -> tuple[Rows, Float[Array, ""]]:
        """The shifts of y, and what the remainders add to ln L."""
        shifts, by_pulsar = self.effect_by_pulsar(theta, factors)
        return shifts, by_pulsar.sum()

    def effect_by_pulsar(self, theta: Arrays, factors: Factors | None = None) -> tuple[Rows, Float[Array, " pulsars"]]:
        shifts, overlaps, grams = self.project([delays[None] for delays in self.delays(theta, factors)])
        return shifts[:, 0], overlaps[:, 0] - grams[:, 0, 0] / 2

    def only_in(self, wanted: Bool[Array, " pulsars"] | None) -> "Signals":
        """Signals whose effect on the other pulsars may be left out, to save a pass over their TOAs."""
        own = [replace(each, wanted=wanted) if isinstance(each, ToaProjection) else each for each in self.projections]
        return replace(self, projections=tuple(own))

    def computable(self, theta: Arrays) -> Bool[Array, ""]:
        """Whether `effect` is right there: no binary has left the tapered basis, or merged before the last TOA."""
        last_toa = self.window.first + self.window.span - EPOCH
        valid = jnp.array(True)
        for source in self.placed.sources:
            if source.signal.name in self.errors:
                valid &= self.prior.in_band(theta, self.dtype, [source])
            elif source.signal.reach:
                valid &= jnp.isfinite(source.reach(last_toa, theta, self.dtype))
        return valid

    def with_remainders(self, remainders: Mapping[int, np.ndarray]) -> "Signals":
        """The signals for other residuals, from the remainder d of each pulsar that sees one, by its index."""
        return replace(self, projections=tuple(each.with_remainders(remainders) for each in self.projections))


def window_of(signals: Sequence[Signal], pulsars: Sequence[Pulsar]) -> Window:
    first = min(float(np.min(pulsar.toas)) for pulsar in pulsars)
    return Window(first, spans_of(pulsars)[0], max(signal.max_frequency or 0.0 for signal in signals))

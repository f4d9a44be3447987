"""Which sampled parameter makes each process loud or quiet, whatever its name."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ptadensity.core.layout.placement import Placement
from ptadensity.core.parameters.evaluate import log_spectrum
from ptadensity.core.parameters.hyperprior import from_normal
from ptadensity.core.parameters.naming import Parameter

REACH = 1.5  # a normal coordinate: a parameter is tried at 7 and 93% of its prior


def amplitudes_of(placements: Sequence[Placement], parameters: Sequence[Parameter]) -> dict[str, int]:
    """The keys of the sampled amplitudes: +1 for one that makes its process louder as it rises, and -1 if quieter."""
    amplitudes = {}
    for placement in placements:
        spectrum = placement.process.spectrum
        own = [p for p in parameters if p.process == placement.name and p.role == "spectrum"]
        candidates = [p for p in own if spectrum.amplitude is None or p.key == f"{p.process}_{spectrum.amplitude}"]
        if not candidates:
            continue
        changes = _changes(placement, own, candidates) if spectrum.custom else np.ones((1, 1))
        # An amplitude moves every frequency the same way, where a spectral index tilts them.
        best = int(np.argmax(np.maximum(changes.min(axis=1), -changes.max(axis=1))))
        amplitudes[candidates[best].key] = 1 if changes[best].sum() >= 0 else -1
    return amplitudes


def _changes(placement: Placement, own: Sequence[Parameter], candidates: Sequence[Parameter]) -> np.ndarray:
    """The change in ln(variance) across each candidate's prior, as (candidates, frequencies).

    The other parameters stay at their medians.
    """

    def spectrum_at(moved: Parameter, coordinate: float) -> Array:
        normals = {p.key: jnp.full(p.shape, coordinate * (p is moved), placement.dtype) for p in own}
        return log_spectrum(placement, from_normal(own, normals)).ravel()

    return np.array(jax.jit(lambda: [spectrum_at(p, REACH) - spectrum_at(p, -REACH) for p in candidates])())

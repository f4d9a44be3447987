"""A pulsar's residuals after its fit, whitened. If the model is right, they are nearly standard normal."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Float

from ptadensity.core.white.timing import split_timing, white_only
from ptadensity.inputs.simulation import signal_delays
from ptadensity.model.model import Model
from ptadensity.pulsars.noise.noise_terms import Term, covariance_of
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.workflows.run.results.reconstruction import reconstruct
from ptadensity.workflows.run.results.run import Run

DRAWS = 32  # over which the processes are averaged


def whitened_residuals(
    model: Model, run: Run, pulsar: Pulsar, terms: Sequence[Term], point: Mapping[str, float]
) -> Float[np.ndarray, " rows"]:
    """N^(-1/2) times what the processes' posterior mean, the signals at `point` and the timing model leave.

    The model is of this pulsar alone, and `terms` are its white noise. The rows are its TOAs, and any DM measurements.
    """
    assert run.positions is not None
    count = len(jax.tree.leaves(run.positions)[0])
    chosen = np.linspace(0, count - 1, min(count, DRAWS)).astype(int)
    drawn = reconstruct(jax.random.key(0), model, jax.tree.map(lambda batch: batch[chosen], run.positions))
    residuals = pulsar.residuals - sum(delays.mean(axis=0) for delays in drawn.at_toas(pulsar).values())
    for source in model.signals.placed.sources if model.signals else ():
        with jax.enable_x64():
            residuals = residuals - signal_delays(source, model.from_named(point)[1], [pulsar])[pulsar.name]
    noise = covariance_of(pulsar, terms)
    return white_only(replace(pulsar, residuals=residuals), split_timing(pulsar, noise), noise).remainder

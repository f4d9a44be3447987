"""A pulsar's residuals after its fit, whitened. If the model is right, they are nearly standard normal."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Float, Int

from ptadensity.core.white.timing import split_timing, white_only
from ptadensity.inputs.simulation import signal_delays
from ptadensity.model.model import Model
from ptadensity.pulsars.noise.noise_terms import Term, covariance_of
from ptadensity.pulsars.pulsar import Pulsar
from ptadensity.workflows.noise.likelihood import evaluator
from ptadensity.workflows.run.results.reconstruction import Reconstruction, reconstruct, reconstruction_of
from ptadensity.workflows.run.results.run import Run
from ptadensity.workflows.run.sampling.options import is_gaussian
from samplers.runtime import row_of

DRAWS = 32  # over which the processes are averaged


def whitened_residuals(
    model: Model, run: Run, pulsar: Pulsar, terms: Sequence[Term], point: Mapping[str, float]
) -> Float[np.ndarray, " rows"]:
    """N^(-1/2) times what the processes' posterior mean, the signals at `point` and the timing model leave.

    The model is of this pulsar alone, and `terms` are its white noise. The rows are its TOAs, and any DM measurements.
    """
    processes = _means_at_draws(model, run) if is_gaussian(model) else _drawn(model, run)
    residuals = pulsar.residuals - sum(delays.mean(axis=0) for delays in processes.at_toas(pulsar).values())
    for source in model.signals.placed.sources if model.signals else ():
        with jax.enable_x64():
            residuals = residuals - signal_delays(source, model.from_named(point)[1], [pulsar])[pulsar.name]
    noise = covariance_of(pulsar, terms)
    return white_only(replace(pulsar, residuals=residuals), split_timing(pulsar, noise), noise).remainder


def _means_at_draws(model: Model, run: Run) -> Reconstruction:
    """Each process's mean given the parameters, at some of their draws."""
    chosen = _spread_over(run.log_posterior.size)
    points = [model.from_named({name: run.draws[name].flat[i] for name in model.priors}) for i in chosen]
    evaluate = evaluator(model)
    return reconstruction_of(model, [evaluate(point).means for point in points], [eta for eta, _ in points])


def _drawn(model: Model, run: Run) -> Reconstruction:
    """A process that is not Gaussian has no such mean in closed form, but its coefficients were sampled."""
    assert run.positions is not None
    chosen = _spread_over(len(jax.tree.leaves(run.positions)[0]))
    return reconstruct(jax.random.key(0), model, row_of(run.positions, chosen))


def _spread_over(count: int) -> Int[np.ndarray, " draws"]:
    return np.linspace(0, count - 1, min(count, DRAWS)).astype(int)

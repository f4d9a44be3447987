"""Which exact sampler a run takes when the user names none."""

from dataclasses import replace
from pathlib import Path

import jax

from ptadensity.analysis.options import DEFAULTS, RunOptions
from ptadensity.analysis.resuming import saved_sampler
from ptadensity.blocks.coordinates import coordinates_of
from ptadensity.blocks.declaration import obstacle_to_blocks
from ptadensity.blocks.foci import MOST_OWN, foci_of
from ptadensity.model.model import Model

DESCRIPTIONS = {"sweeps": "blocked sweeps", "nuts": "NUTS", "smc": "SMC", "vi": "a variational fit"}


def with_sampler(options: RunOptions, model: Model, checkpoint: Path | None) -> RunOptions:
    """The user's sampler, or else the checkpoint's, or else the fastest for the model."""
    if options.sampler is not None:
        return options
    saved = saved_sampler(checkpoint, alone=options.alone) if checkpoint and options.resume else None
    if saved in DEFAULTS:
        return replace(options, sampler=saved)
    asks_for_nuts = options.target_acceptance is not None
    return replace(options, sampler="sweeps" if suits_sweeps(model) and not asks_for_nuts else "nuts")


def suits_sweeps(model: Model) -> bool:
    """Sweeps factor one pulsar after another in float64, which is right for a CPU alone."""
    parameters = model.hyperparameters.spectral
    coordinates = coordinates_of(parameters, len(model.pulsars), foci_of(model.density.layout, parameters))
    is_small = coordinates.own_labels.shape[1] <= MOST_OWN
    return jax.default_backend() == "cpu" and is_small and obstacle_to_blocks(model.density) is None

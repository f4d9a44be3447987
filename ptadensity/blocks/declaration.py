"""A model's posterior as `samplers.sweeps` takes it."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity.blocks import latents, likelihood
from ptadensity.blocks.bins import binned_parameters, draw_bins
from ptadensity.blocks.coordinates import coordinates_of
from ptadensity.blocks.grams import grams_of
from ptadensity.blocks.likelihood import BlockedDensity
from ptadensity.densities.density import Density, Position
from ptadensity.errors import InputError
from ptadensity.parameters.hyperprior import from_normal
from ptadensity.parameters.naming import Arrays
from ptadensity.pytrees import Bound, jit_unoptimized
from ptadensity.transport.regions import loudness_regions

LOUDEST = 1e11  # |y|^2, of which float64 then keeps about 1e-4


class FieldLatents(NamedTuple):
    """The protocol `Latents` of `samplers` describes the fields."""

    zeros: dict[str, np.ndarray]
    condition: Bound
    logdensity: Bound
    mean_and_scale: Bound


class PulsarBlocks:
    """Each pulsar is a block. `samplers.Blocks` describes the attributes."""

    def __init__(self, density: Density) -> None:
        refuse_obstacle(density)
        coordinates = coordinates_of(density.hyperparameters.spectral, density.layout.shape[0])
        blocked = BlockedDensity(density=density, coordinates=coordinates, grams=grams_of(density.data, density.layout))
        self.jump = Bound(_jump, blocked) if binned_parameters(density) else None
        self.own = coordinates.own_labels
        self.shared = coordinates.shared_labels
        self.summarize = Bound(likelihood.summarize, blocked)
        self.prepare = Bound(likelihood.common_part, blocked)
        self.log_terms = Bound(likelihood.log_terms, blocked)
        self.position = Bound(_position, blocked)
        self.regions = loudness_regions(density, partial(_etas_at, blocked))
        zeros = {name: np.zeros(shape) for name, shape in density.shapes["z"].items()}
        functions = (latents.condition, latents.logdensity, latents.mean_and_scale)
        self.latents = FieldLatents(zeros, *(Bound(each, blocked) for each in functions)) if zeros else None


def refuse_obstacle(density: Density) -> None:
    obstacle = obstacle_to_blocks(density)
    if obstacle:
        raise InputError(f"the model cannot be sampled in sweeps, as {obstacle}; use --sampler nuts (sampler='nuts')")


def obstacle_to_blocks(density: Density) -> str | None:
    """Why the model has no blocks, in words; or None if it has."""
    for p in density.layout.placements:
        if not p.gaussian:
            return f"{p.name} is not Gaussian"
        if p.process.dense:
            return f"{p.name} has a dense prior"
        if p.correlation and p.correlation.singular:
            return f"the correlation matrix of {p.name} is nearly singular"
    if density.form_name != "collapsed":
        return f"its form is {density.form_name}"
    if density.hyperparameters.signals:
        return "it has signals"
    if np.max(np.sum(density.data.exact_projections**2, axis=1)) > LOUDEST:
        return "a pulsar's residuals are so far above its white noise that inner products would lose their digits"
    return None


def _position(
    blocked: BlockedDensity, own: Float[Array, "pulsars own"], shared: Float[Array, " shared"], z: Arrays | None
) -> Position:
    coordinates = blocked.coordinates
    eta = coordinates.own_normals(own, own.dtype) | coordinates.shared_normals(shared, own.dtype)
    return {"z": z or {}, "eta": eta, "theta": {}}


def _etas_at(blocked: BlockedDensity, points: Sequence[tuple[np.ndarray, np.ndarray]]) -> list[Arrays]:
    return [_eta_at(blocked, *point) for point in points]


@jit_unoptimized
def _eta_at(blocked: BlockedDensity, own: Float[Array, "pulsars own"], shared: Float[Array, " shared"]) -> Arrays:
    coordinates, dtype = blocked.coordinates, blocked.density.layout.dtype
    normals = coordinates.own_normals(own, dtype) | coordinates.shared_normals(shared, dtype)
    return from_normal(blocked.density.hyperparameters.spectral, normals)


def _jump(
    blocked: BlockedDensity,
    key: Array,
    own: Float[Array, "pulsars own"],
    shared: Float[Array, " shared"],
    latents: Arrays | None,
) -> tuple[Float[Array, " shared"], Arrays | None]:
    """Draw the bins of each common free spectrum."""
    summary, z = likelihood.summarize(blocked, own), latents or {}
    for i, p in enumerate(binned_parameters(blocked.density)):
        shared, z = draw_bins(blocked, p, jax.random.fold_in(key, i), summary, shared, z)
    return shared, z or None

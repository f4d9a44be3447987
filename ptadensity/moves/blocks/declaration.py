"""A model's posterior as `samplers.sweeps` takes it."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.errors import InputError
from ptadensity._base.pytrees import Bound, jit_unoptimized
from ptadensity.core.densities.density import Density, Position
from ptadensity.core.layout.correlation import FixedCorrelation
from ptadensity.core.parameters.hyperprior import from_normal
from ptadensity.core.parameters.naming import Arrays
from ptadensity.moves.blocks import latents, likelihood
from ptadensity.moves.blocks.bins import binned_parameters, draw_bins
from ptadensity.moves.blocks.coordinates import coordinates_of, slow_coordinates_of
from ptadensity.moves.blocks.grams import grams_of
from ptadensity.moves.blocks.likelihood import BlockedDensity, Settled
from ptadensity.moves.blocks.slow_processes import slow_processes_of
from ptadensity.moves.blocks.tree import slow_part
from ptadensity.moves.transport.regions import loudness_regions
from samplers.sweeping import Latents

LOUDEST = 1e11  # |y|^2, of which float64 then keeps about 1e-4
# Of a common process's variance. `quadratic.log_integral` divides the fields by the root of this part, and below this
# share would lose over half of float64's digits. The built-in monopole and dipole have 1e-5.
LEAST_INDEPENDENT = 1e-8


class PulsarBlocks:
    """Each pulsar is a block. `samplers.Blocks` describes the attributes."""

    def __init__(self, density: Density) -> None:
        refuse_obstacle(density)
        blocked = blocked_density(density, slow_processes_of(density.layout, density.hyperparameters.spectral))
        self.density = blocked  # for the checks that take pulsars one by one
        self.slow = slow_part(blocked) if blocked.slow.kinds else None
        self.jump = Bound(_jump, blocked) if binned_parameters(density) else None
        self.own = blocked.coordinates.own_labels
        self.shared = blocked.coordinates.shared_labels
        self.summarize = Bound(likelihood.summarize, blocked)
        self.prepare = Bound(likelihood.common_part, blocked)
        self.log_terms = Bound(likelihood.log_terms, blocked)
        self.position = Bound(position_of, blocked)
        self.regions = loudness_regions(density, partial(_etas_at, blocked))
        self.latents = _latents_of(blocked)


def blocked_density(density: Density, slow_processes: tuple[str, ...]) -> BlockedDensity:
    """The density with what its blocks need, if the processes of these names are slow."""
    hyperparameters = density.hyperparameters
    coordinates = coordinates_of(hyperparameters.spectral, density.layout.shape[0], slow_processes)
    slow = slow_coordinates_of(density, slow_processes)
    grams, roots = grams_of(
        density.data,
        density.layout,
        likelihood.tile_groups_of(density),
        has_signals=hyperparameters.signals is not None,
        has_slow_processes=bool(slow_processes),
    )
    return BlockedDensity(density=density, coordinates=coordinates, slow=slow, grams=grams, roots=roots)


def _latents_of(blocked: BlockedDensity) -> Latents | None:
    zeros = latents.zeros_of(blocked.layout)
    if not zeros:
        return None
    functions = [Bound(each, blocked) for each in (latents.condition, latents.logdensity, latents.mean_and_scale)]
    has_hidden = zeros.keys() != blocked.density.shapes["z"].keys()
    return Latents(zeros, *functions, Bound(latents.log_hidden, blocked) if has_hidden else None)  # type: ignore[call-arg]


def has_slow_coordinates(density: Density) -> bool:
    """Whether its blocks would have any: of sampled white noise, of signals, or of slow processes."""
    has_processes = bool(slow_processes_of(density.layout, density.hyperparameters.spectral))
    return density.samples_white or density.hyperparameters.signals is not None or has_processes


def refuse_obstacle(density: Density) -> None:
    obstacle = obstacle_to_blocks(density)
    if obstacle:
        raise InputError(f"the model cannot be sampled in sweeps, as {obstacle}; use --sampler nuts (sampler='nuts')")


def obstacle_to_blocks(density: Density) -> str | None:
    """Why the model has no blocks, in words; or None if it has."""
    for p in density.layout.placements:
        if not p.gaussian:
            return f"{p.name} is not Gaussian"
        if isinstance(p.correlation, FixedCorrelation) and _independent_share(p.correlation) < LEAST_INDEPENDENT:
            return f"the correlation matrix of {p.name} is singular"
    if density.form_name != "collapsed":
        return f"its form is {density.form_name}"
    for source in density.hyperparameters.signals.placed.sources if density.hyperparameters.signals else ():
        if source.signal.reach:
            return f"the signal {source.signal.name} is a binary"
    if np.max(np.sum(density.data.exact_projections**2, axis=1)) > LOUDEST:
        return "a pulsar's residuals are so far above its white noise that inner products would lose their digits"
    return None


def _independent_share(correlation: FixedCorrelation) -> float:
    """lam over the largest entry of Gamma's diagonal. This is on the host."""
    independent, modes = np.asarray(correlation.independent, float), np.asarray(correlation.modes, float)
    return float(independent / (independent + np.max(np.sum(modes**2, axis=1))))


def position_of(
    blocked: BlockedDensity,
    own: Float[Array, "pulsars own"],
    shared: Float[Array, " shared"],
    z: Arrays | None,
    slow: Float[Array, "groups size"] | None = None,
) -> Position:
    """The model's position at these coordinates. It lacks the latents that the model integrates out."""
    coordinates, places = blocked.coordinates, blocked.slow
    eta = coordinates.own_normals(own, own.dtype) | coordinates.shared_normals(shared, own.dtype)
    sampled = {name: each for name, each in (z or {}).items() if name in blocked.density.shapes["z"]}
    if slow is None:
        return {"z": sampled, "eta": eta, "theta": {}}
    eta |= places.normals(places.white + places.processes, slow, own.dtype)
    return {"z": sampled, "eta": eta, "theta": places.normals(places.signals, slow, own.dtype)}


def _etas_at(blocked: BlockedDensity, points: Sequence[tuple[np.ndarray, np.ndarray]]) -> list[Arrays]:
    return [_eta_at(blocked, *point) for point in points]


@jit_unoptimized
def _eta_at(blocked: BlockedDensity, own: Float[Array, "pulsars own"], shared: Float[Array, " shared"]) -> Arrays:
    """The parameters that the regions' borders need. Those may be rough, so any slow process is amid its prior."""
    coordinates, slow, dtype = blocked.coordinates, blocked.slow.processes, blocked.density.layout.dtype
    normals = coordinates.own_normals(own, dtype) | coordinates.shared_normals(shared, dtype)
    normals |= {p.key: jnp.zeros(p.shape, dtype) for p in slow}
    return from_normal(coordinates.own_parameters + coordinates.shared_parameters + slow, normals)


def _jump(
    blocked: BlockedDensity,
    key: Array,
    own: Float[Array, "pulsars own"],
    shared: Float[Array, " shared"],
    latents: Arrays | None,
    settled: Settled | None = None,
) -> tuple[Float[Array, " shared"], Arrays | None]:
    """Draw the bins of each common free spectrum."""
    summary, z = likelihood.summarize(blocked, own, settled), latents or {}
    for i, p in enumerate(binned_parameters(blocked.density)):
        shared, z = draw_bins(blocked, p, jax.random.fold_in(key, i), summary, shared, z)
    return shared, z or None

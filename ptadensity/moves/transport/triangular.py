"""The family of maps that straightens the hyper-parameters' L-shaped posteriors for a sampler.

The map is triangular. Each parameter is a monotone function of its own base coordinate, whose coefficients are
linear in features of the parameters before it: the array's, and for a pulsar's parameter, that pulsar's. The
signals' parameters have many modes, so they are only centred and scaled, and their wide moves are left to the jumps.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity.core.densities.density import Density, Position
from ptadensity.core.layout.data import Rows
from ptadensity.core.parameters.hyperprior import from_normal
from ptadensity.core.parameters.naming import Arrays, Parameter
from ptadensity.moves.transport import latent_map, monotone
from ptadensity.moves.transport.start import reference_normals

BUMPS = np.linspace(-2, 2, 5)  # centres of the features that let a shape follow the parameter before it
REFERENCE_DRAWS = 8  # of the per-pulsar parameters, over which the latents' geometry is averaged
LOWEST_BINS = 5  # of a common free spectrum, which the pulsars' maps follow
LOUD_START = 0.6  # the coordinate at which a fit starts an amplitude: 73% of the way up its prior
# The surrogate knows nothing of parameters in other roles, so their maps stay near the prior's and inform no other.
INFORMED = ("spectrum", "population")

# One map of the family. Under "eta" is a table, (elements, 1 + features, monotone.SIZE), for each parameter. A finished
# map also has a centre and a width for each signal parameter under "theta", and may have a `LatentMap` under "z".
Weights = dict[str, Any]


def forward(density: Density, weights: Weights, base: Position) -> tuple[Position, Position]:
    """The position, and ln(d position / d base) for each element."""
    parameters = density.hyperparameters.spectral
    log_slopes = jax.tree.map(jnp.zeros_like, base)
    normals: Arrays = {}
    for p in _in_order(parameters):
        coefficients = _coefficients(parameters, weights, p, base["eta"], normals)
        normals[p.key], log_slopes["eta"][p.key] = monotone.monotone(coefficients, base["eta"][p.key])
    z = base["z"]
    if "z" in weights:
        z, log_slopes["z"] = latent_map.forward(density.layout, weights["z"], z, from_normal(parameters, normals))
    theta = dict(base["theta"])
    for name, (centre, width) in weights.get("theta", {}).items():
        theta[name] = centre + width * theta[name]
        log_slopes["theta"][name] = jnp.log(width)
    return {"z": z, "eta": normals, "theta": theta}, log_slopes


def inverse(density: Density, weights: Weights, position: Position) -> Position:
    """The base point that `forward` takes to this position."""
    parameters = density.hyperparameters.spectral
    base: Arrays = {}
    for p in _in_order(parameters):
        earlier = {key: position["eta"][key] for key in base}
        base[p.key] = monotone.invert(_coefficients(parameters, weights, p, base, earlier), position["eta"][p.key])
    z = position["z"]
    if "z" in weights:
        z = latent_map.inverse(density.layout, weights["z"], z, from_normal(parameters, position["eta"]))
    theta = dict(position["theta"])
    for name, (centre, width) in weights.get("theta", {}).items():
        theta[name] = (theta[name] - centre) / width
    return {"z": z, "eta": base, "theta": theta}


def starting_weights(density: Density, levels: Mapping[str, float]) -> Weights:
    """Narrow maps, about a point where the processes are loud, unless `levels` places their amplitudes.

    One that is too loud has a gradient towards its peak. One that is too quiet would stay on its plateau.
    """
    amplitudes = density.hyperparameters.amplitudes
    references = reference_normals(density)
    blank = _blank_tables.eval_shape(density)
    tables = {}
    for p in density.hyperparameters.spectral:
        narrow = p.key in amplitudes or (p.role == "spectrum" and p.pulsars is None)
        table = np.zeros(blank[p.key].shape, np.float32)
        table[:, 0, 0] = 2 * amplitudes.get(p.key, 0) * levels.get(p.process, LOUD_START)  # twice the shift
        table[:, 0, 1] = -2.0 if narrow else -0.5  # the logarithm of the scale
        if p.role == "white":
            table[:, 0, :2] = _white_start(p, references[p.key])
        tables[p.key] = table
    return {"eta": tables}


def _white_start(p: Parameter, reference: np.ndarray) -> Float[np.ndarray, "elements 2"]:
    """The shift and log-scale at which the map of a white-noise parameter starts.

    That is at the rough fit, which knows an EFAC to a few percent. An EQUAD or an ECORR starts off its plateau.
    """
    if "_log10_" in p.key:
        return np.column_stack([2 * np.maximum(reference, 0), np.full(len(reference), -2.0)])
    return np.column_stack([2 * reference, np.full(len(reference), -4.0)])


def finished_weights(
    density: Density, weights: Weights, centre: Arrays, widths: Arrays, shifts: Rows | None
) -> Weights:
    """Add the maps that are not fitted: those of the signals, which are held at `centre`, and that of the latents."""
    theta = {key: (jnp.asarray(centre[key], float), jnp.asarray(widths[key], float)) for key in centre}
    weights = {**weights, "theta": theta}
    if not latent_map.mapped_processes(density):
        return weights
    # The latents' geometry is taken at the centre of the array's parameters, over draws of the pulsars'.
    references = draw_etas(density, weights, REFERENCE_DRAWS, common_at_centre=True)
    return {**weights, "z": latent_map.fit_latent_map(density, references, shifts)}


def draw_etas(density: Density, weights: Weights, count: int, *, common_at_centre: bool = False) -> list[Arrays]:
    """Values of eta under a map, always from the same base points."""
    random = np.random.default_rng(0)
    ordered = _in_order(density.hyperparameters.spectral)
    spreads = {p.key: not common_at_centre or p.pulsars is not None for p in ordered}
    bases = [{p.key: random.normal(size=p.shape) * spreads[p.key] for p in ordered} for _ in range(count)]
    return [_eta_at(density, weights["eta"], base) for base in bases]


@jax.jit
def _eta_at(density: Density, tables: Arrays, base: Arrays) -> Arrays:
    position, _ = forward(density, {"eta": tables}, {"z": {}, "eta": base, "theta": {}})
    return from_normal(density.hyperparameters.spectral, position["eta"])


@jax.jit
def _blank_tables(density: Density) -> Arrays:
    parameters = density.hyperparameters.spectral
    earlier: Arrays = {}
    tables = {}
    for p in _in_order(parameters):
        features = _features(parameters, p, earlier, earlier)
        tables[p.key] = jnp.zeros((p.names.size, 1 + features.shape[-1], monotone.SIZE))
        earlier[p.key] = jnp.zeros(p.shape)
    return tables


def _in_order(parameters: Sequence[Parameter]) -> list[Parameter]:
    """The parameters in the map's order: the common ones, and then the per-pulsar ones."""
    return sorted(parameters, key=lambda p: p.pulsars is not None)


def _coefficients(
    parameters: Sequence[Parameter], weights: Weights, p: Parameter, base: Arrays, earlier: Arrays
) -> Float[Array, "*elements coefficients"]:
    """The coefficients of p's monotone function, given the `earlier` parameters' coordinates and `base` points."""
    table = weights["eta"][p.key].reshape(*p.shape, -1, monotone.SIZE)
    own = table[..., 0, :]
    given = jnp.sum(_features(parameters, p, base, earlier)[..., None] * table[..., 1:, :], axis=-2)
    # Conditional shifts are in units of the parameter's own width, which may be 1% of its prior's.
    shift = own / 2 + given * jnp.exp(own[..., 1:2])
    return jnp.where(np.arange(monotone.SIZE) == 0, shift, own + given)


def _features(
    parameters: Sequence[Parameter], p: Parameter, base: Arrays, earlier: Arrays
) -> Float[Array, "*elements features"]:
    """The functions of earlier parameters in which p's coefficients are linear.

    Their factors set how fast Adam moves each feature's weights.
    """
    columns = [jnp.zeros((*p.shape, 0), float)]
    if p.role not in (*INFORMED, "white"):
        return columns[0]
    informed = [other for other in _in_order(parameters) if other.role in INFORMED and p.role in INFORMED]
    partner = _equad_of(parameters, p) if p.role == "white" else _partner(informed, p)
    if partner is not None:
        x = base[partner][..., None]
        u = earlier[partner][..., None]
        bumps = jnp.exp(-((x - BUMPS.astype(x.dtype)) ** 2))
        columns += [jnp.tanh(0.8 * u), 1.5 * jnp.tanh(x / 5), 0.5 * bumps]
    for other in informed:
        if other.key in earlier and other.key != partner:
            columns.append(_seen_from(p, other, jnp.tanh(base[other.key] / 5)))
    return jnp.concatenate(columns, axis=-1)


def _partner(informed: Sequence[Parameter], p: Parameter) -> str | None:
    """The parameter just before p in its own spectrum, as gamma is before log10_A. Their posterior is curved."""
    for first, second in pairwise(other for other in informed if other.bins is None):
        if second.key == p.key and (first.process, first.role, first.shape) == (p.process, p.role, p.shape):
            return first.key
    return None


def _equad_of(parameters: Sequence[Parameter], p: Parameter) -> str | None:
    """The key of the EQUAD just before an EFAC or a DMEFAC, if it has the same shape. They trade off on a curve."""
    for first, second in pairwise(parameters):
        is_pair = first.key.endswith("equad") and second.key.endswith("efac") and first.shape == second.shape
        if is_pair and second.key == p.key:
            return first.key
    return None


def _seen_from(p: Parameter, other: Parameter, values: Array) -> Float[Array, "*elements features"]:
    """The `values` of the parameter `other` that bear on each element of p."""
    if other.pulsars is None:
        if p.bins is not None and other.bins is not None:  # two free spectra compete bin by bin
            return jnp.pad(values, (0, 1))[np.minimum(p.bins, len(values))][..., None]
        lowest = values.ravel()[:LOWEST_BINS]
        return jnp.broadcast_to(lowest, (*p.shape, len(lowest)))
    if other.bins is not None or p.pulsars is None:
        return jnp.zeros((*p.shape, 0), values.dtype)
    rows = np.where(np.isin(p.pulsars, other.pulsars), np.searchsorted(other.pulsars, p.pulsars), len(values))
    return jnp.pad(values, (0, 1))[rows][..., None]

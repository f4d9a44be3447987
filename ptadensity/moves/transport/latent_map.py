"""An affine map that whitens the few directions of the collapsed latents which the data constrain.

For one column, with r = rho / rho_ref, the precision of z is I + rho U' diag(G) U. Along each of its leading
eigenvectors at the reference point, the data's part of the precision and the pull on the mean go as

    c(r) = c r / (1 + (r - 1) e),    b(r) = b sqrt(r) / (1 + (r - 1) e),    e = lam rho_ref G, averaged over the mode.

This neglects the coupling between columns. It only shapes the map, whose Jacobian is exact.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.linalg.cholesky import apply, apply_transposed
from ptadensity.core.densities.density import Density
from ptadensity.core.layout.correlation import FixedCorrelation
from ptadensity.core.layout.data import Rows
from ptadensity.core.layout.layout import Layout
from ptadensity.core.layout.placement import Placement
from ptadensity.core.parameters.evaluate import evaluate_process
from ptadensity.core.parameters.naming import Arrays
from ptadensity.moves.transport.moments import host_moments

MODES = 16  # Hellings-Downs has 5 quadrupole and 7 octupole modes, and the next are 15 times weaker than the first


class Modes(NamedTuple):
    deviations: Float[Array, " width"]  # sqrt(rho_ref), ns
    vectors: Float[Array, "width modes latents"]  # orthonormal
    precisions: Float[Array, "width modes"]  # c
    pulls: Float[Array, "width modes"]  # b
    saturations: Float[Array, "width modes"]  # e


LatentMap = dict[str, Modes]  # by process


def mapped_processes(density: Density) -> list[Placement]:
    """The processes whose latents are mapped: those in the collapsed form with a fixed pattern.

    The latents of a sampled pattern have no fixed directions.
    """
    latents = density.shapes["z"] if density.form_name == "collapsed" else {}
    return [p for p in density.layout.placements if p.name in latents and isinstance(p.correlation, FixedCorrelation)]


def fit_latent_map(density: Density, references: Sequence[Arrays], shifts: Rows | None) -> LatentMap:
    """Find the map on the host, from reference values of eta that share their common parameters."""
    score, information = np.mean([host_moments(density, eta, shifts, with_fields=False) for eta in references], axis=0)
    deviations = jax.device_get(_deviations(density, references[0]))
    return {p.name: _modes(p, deviations[p.name], score, information) for p in mapped_processes(density)}


def forward(layout: Layout, fitted: LatentMap, base: Arrays, eta: Arrays) -> tuple[Arrays, Arrays]:
    """The latents z at a base point, and the logarithms of the map's slopes."""
    z, log_slopes = dict(base), {}
    for p in layout.placements:
        if p.name in fitted:
            mean, width = _along_modes(p, fitted[p.name], eta)
            z[p.name] = _stretch(fitted[p.name].vectors, base[p.name], mean, width)
            log_slopes[p.name] = jnp.log(width)
    return z, log_slopes


def inverse(layout: Layout, fitted: LatentMap, z: Arrays, eta: Arrays) -> Arrays:
    """The base point of the latents z."""
    base = dict(z)
    for p in layout.placements:
        if p.name in fitted:
            mean, width = _along_modes(p, fitted[p.name], eta)
            base[p.name] = _stretch(fitted[p.name].vectors, z[p.name], -mean / width, 1 / width)
    return base


@jax.jit
def _deviations(density: Density, eta: Arrays) -> Arrays:
    return {p.name: evaluate_process(p, eta).deviations for p in mapped_processes(density)}


def _along_modes(placement: Placement, modes: Modes, eta: Arrays) -> tuple[Array, Array]:
    """The mean and the standard deviation of z along each mode."""
    growth = (evaluate_process(placement, eta).deviations / modes.deviations)[:, None]
    damping = 1 / (1 + (growth**2 - 1) * modes.saturations)
    variance = 1 / (1 + modes.precisions * growth**2 * damping)
    return variance * modes.pulls * growth * damping, jnp.sqrt(variance)


def _stretch(vectors: Array, latents: Float[Array, "latents width"], shift: Array, scale: Array) -> Array:
    """Scale and then shift each column along its own `vectors`."""
    return latents + apply_transposed(vectors, (scale - 1) * apply(vectors, latents.T) + shift).T


def _modes(placement: Placement, deviations: np.ndarray, score: np.ndarray, information: np.ndarray) -> Modes:
    """The directions of a process's latents that the data constrain most, in each of its columns."""
    pattern = placement.correlation
    assert isinstance(pattern, FixedCorrelation)
    modes = np.asarray(pattern.modes, float)
    strongest = slice(None) if pattern.singular else slice(-MODES, None)
    columns = []
    for deviation, u, g in zip(deviations, score.T[placement.columns], information.T[placement.columns], strict=True):
        variance = float(deviation) ** 2
        values, vectors = np.linalg.eigh((modes.T * g) @ modes)
        values = np.maximum(values[strongest], 1e-300)
        vectors = vectors[:, strongest]
        on_pulsars = modes @ vectors
        saturations = float(pattern.independent) * variance * (g**2 @ on_pulsars**2) / values
        precisions = values * variance
        pulls = deviation * u @ on_pulsars
        columns.append((vectors.T, precisions, pulls, np.clip(saturations, 0, 0.99)))
    return Modes(*(jnp.asarray(np.array(field), float) for field in (deviations, *zip(*columns, strict=True))))

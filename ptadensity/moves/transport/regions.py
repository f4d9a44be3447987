"""Cut the posterior into regions, by whether each common process is loud or quiet.

Where a common process is quiet, the pulsars' own noise takes its place. They must all move at once to get there, which
gradient steps seldom manage, so the samplers fit a map to each region and switch between them.

A process's loudness is about the number of Fourier modes whose power it supplies. With its variances rho, and the
diagonal of G = R' C^-1 R for the pulsars' total noise C,

    loudness = sum_k rho_k sum_I G_I,kk.

The data fix C whichever process makes it, so G is taken once, from a rough fit. A process is loud above a fraction of
the loudness that this fit reaches. A lone one also has a faint level, at which it may take the place of only the
weakest pulsars' noise. The borders decide only which map serves where, and never the posterior.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from ptadensity._base.pytrees import Bound, jit_unoptimized
from ptadensity.core.densities.density import Density, Position
from ptadensity.core.layout.placement import Placement
from ptadensity.core.parameters.evaluate import log_spectrum
from ptadensity.core.parameters.hyperprior import from_normal
from ptadensity.core.parameters.naming import Arrays
from ptadensity.moves.transport.moments import host_moments
from ptadensity.moves.transport.triangular import LOUD_START, Weights, draw_etas, starting_weights

DRAWS = 40  # from the rough fit, which give its loudness
NOISE_DRAWS = 2  # of those, which give G: the data fix it whichever process makes the noise
LOUD_FRACTION = 1 / 8  # a process is loud above this share of the loudness that 90% of the draws stay below
LEAST_LOUD = 1.5  # modes: that border is never lower
LEAST_FAINT = 0.5  # modes: the pulsars' noise does not feel a process that is quieter
SOFTNESS = 0.35  # of a border, in ln(loudness)
STEEPEST = 6.0  # the slope of ln(membership), per SOFTNESS
# Where a fit starts an amplitude, as a normal coordinate: 73, 55 and 16% of the way up its prior.
STARTS = {"loud": LOUD_START, "faint": 0.12, "quiet": -1.0}


Borders = dict[str, Float[np.ndarray, "borders bins"]]  # by process: ln of sum_I G_I,kk over the loudness there


class LoudnessRegions(NamedTuple):
    """What the samplers need to cover every region. The protocol `Regions` of `samplers` describes the fields."""

    names: tuple[str, ...]
    starts: tuple[Weights, ...]
    borders: Callable[[PyTree], Borders]
    blank_borders: Borders
    log_membership: Callable[[Borders, Position], Float[Array, " regions"]]


def regions_of(density: Density) -> LoudnessRegions | None:
    """The regions for the fits of maps, with a start in each. Their borders follow from a rough fit."""
    regions = loudness_regions(density, lambda rough: draw_etas(density, rough, DRAWS))
    if regions is None:
        return None
    names = [p.name for p in varied_common(density)]
    starts = [{name: STARTS[level] for name, level in zip(names, case, strict=True)} for case in _cases(len(names))]
    return regions._replace(starts=tuple(starting_weights(density, levels) for levels in starts))


def loudness_regions(density: Density, etas_of: Callable[[PyTree], Sequence[Arrays]]) -> LoudnessRegions | None:
    """The regions of a model, or None unless a common process has a sampled amplitude.

    `etas_of` gives draws of eta from what a sampler has learned.
    """
    common = varied_common(density)
    if not common:
        return None
    names = [p.name for p in common]
    cases = _cases(len(common))
    border_count = len(_levels(len(common))) - 1
    return LoudnessRegions(
        names=tuple(" and ".join(map("{} is {}".format, names, case)) for case in cases),
        starts=(),
        borders=lambda rough: _borders(density, etas_of(rough)),
        blank_borders={p.name: np.zeros((border_count, p.width // p.columns_per_bin)) for p in common},
        log_membership=Bound(_log_membership, density),
    )


def varied_common(density: Density) -> list[Placement]:
    """The common processes with a sampled amplitude, which are those that have regions."""
    hyperparameters = density.hyperparameters
    varied = {p.process for p in hyperparameters.spectral if p.key in hyperparameters.amplitudes}
    return [p for p in density.layout.placements if p.process.common and p.name in varied]


def _levels(processes: int) -> tuple[str, ...]:
    return ("loud", "faint", "quiet") if processes == 1 else ("loud", "quiet")


def _cases(processes: int) -> list[tuple[str, ...]]:
    """The level of each process in each region."""
    return [case for case in product(_levels(processes), repeat=processes) if _wanted(case)]


def _borders(density: Density, etas: Sequence[Arrays]) -> Borders:
    """Place the borders between the levels of loudness, from draws of eta under a rough fit."""
    common = varied_common(density)
    moments = [host_moments(density, eta, None, with_fields=True) for eta in etas[:NOISE_DRAWS]]
    information = np.mean([each.information for each in moments], axis=0).sum(axis=0)
    weights = {p.name: information[p.columns].reshape(-1, p.columns_per_bin).sum(axis=1) for p in common}
    spectra = jax.device_get([_log_spectra(density, eta) for eta in etas])
    loudness = [sum(weights[name] @ np.exp(each[name], dtype=float) for name in weights) for each in spectra]
    loud = max(LOUD_FRACTION * float(np.quantile(loudness, 0.9)), LEAST_LOUD)
    edges = np.array([loud, LEAST_FAINT][: len(_levels(len(common))) - 1])
    return {name: np.log(np.maximum(own / edges[:, None], 1e-300)) for name, own in weights.items()}


@jit_unoptimized
def _log_spectra(density: Density, eta: Arrays) -> Arrays:
    return {p.name: log_spectrum(p, eta) for p in varied_common(density)}


def _log_membership(density: Density, borders: Borders, position: Position) -> Float[Array, " regions"]:
    """The logarithm of a position's membership of each region."""
    common = varied_common(density)
    names = [p.name for p in common]
    shared = [p for p in density.hyperparameters.spectral if p.process in names and p.role == "spectrum"]
    eta = from_normal(shared, {p.key: position["eta"][p.key].astype(density.layout.dtype) for p in shared})
    excess = jnp.stack([jax.nn.logsumexp(log_spectrum(p, eta) + borders[p.name], axis=1) for p in common])
    levels = _levels(len(common))
    chosen = np.array([[levels.index(level) for level in case] for case in _cases(len(common))])
    return _log_levels(excess / SOFTNESS)[np.arange(len(common)), chosen].sum(axis=1)


def _wanted(case: Sequence[str]) -> bool:
    """Whether a combination of levels gets a region: if at most one process is quiet, or at most one loud.

    With up to three processes, every combination does.
    """
    return min(case.count("loud"), case.count("quiet")) <= 1


def _log_levels(excess: Float[Array, "processes borders"]) -> Float[Array, "processes borders+1"]:
    """ln(membership) of each level, from the heights above the borders, of which the highest comes first."""
    # The tails fall as a normal's do, since slower ones would let a tall peak into its neighbour's region. Far out
    # they are straight, so that a trajectory that overshoots a border is not taken for a divergence.
    steep = excess * jnp.sqrt(1 + excess**2 / (1 + (excess / STEEPEST) ** 2))
    above = jax.nn.log_sigmoid(steep)
    below_all_higher = jnp.cumsum(jax.nn.log_sigmoid(-steep), axis=1)
    return jnp.pad(above, ((0, 0), (0, 1))) + jnp.pad(below_all_higher, ((0, 0), (1, 0)))

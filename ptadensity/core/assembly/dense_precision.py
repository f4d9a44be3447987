"""Measure what float32 does to the likelihood of a dense prior, and warn if that could move the posterior.

A smooth kernel has eigenvalues far below the rounding of its entries. Precise data can feel the difference.
"""

import warnings
from collections.abc import Sequence
from functools import partial

import jax
import numpy as np
from jaxtyping import Float

from ptadensity._base.errors import InputWarning
from ptadensity.core.layout.layout import Layout
from ptadensity.core.layout.placement import Placement, place_process
from ptadensity.core.parameters import hyperprior
from ptadensity.core.parameters.evaluate import dense_covariance, evaluate_process
from ptadensity.core.parameters.naming import Arrays, Parameter
from ptadensity.core.reduction.process_bases import bases_in_reduction
from ptadensity.core.reduction.square_root import Reduction, triangularize

DRAWS = 32  # from the prior, of which the one that fits each pulsar best is tried
LARGEST_ERROR = 0.1  # in ln L

OwnData = tuple[Float[np.ndarray, "rows width"], Float[np.ndarray, " rows"]]  # a pulsar's R and y, in one process


def check_dense_precision(
    layout: Layout,
    parameters: Sequence[Parameter],
    reduction: Reduction,
    roots: Sequence[np.ndarray],
    projections: Sequence[np.ndarray],
) -> None:
    """Warn of each dense prior whose rounding to float32 moves ln L by more than LARGEST_ERROR.

    Each process is taken as if it were the only one, and without its correlations.
    """
    for placement in layout.placements:
        if not placement.process.dense or layout.dtype == np.float64:
            continue
        members = zip(placement.pulsars, placement.indices, placement.counts, strict=True)
        data = [triangularize(roots[i][:, columns[:count]], projections[i]) for i, columns, count in members]
        error = _error(placement, [p for p in parameters if p.process == placement.name], reduction, data)
        if not error <= LARGEST_ERROR:
            warnings.warn(
                f"{placement.name}: rounding its covariance to float32 moves ln L by about {error:.2g} where it fits "
                "the data, so the posterior may be wrong; use dtype=np.float64, or give the covariance a white part",
                InputWarning,
                stacklevel=1,
            )


def _error(placement: Placement, parameters: Sequence[Parameter], reduction: Reduction, data: list[OwnData]) -> float:
    """The change in ln L that float32 causes, summed over the pulsars, at the prior draws that fit them best."""
    process = placement.process
    with jax.enable_x64():
        bases = bases_in_reduction(process, reduction)
        precise = place_process(process, bases, reduction.names, np.array(reduction.positions), np.dtype(float))
        covariance = jax.jit(partial(dense_covariance, precise))
        draws = [_draw(parameters, seed) for seed in range(DRAWS)]
        fits = np.array([_log_likelihoods(data, covariance(eta)) for eta in draws])
        best = np.nan_to_num(fits.sum(axis=1) if process.common else fits, nan=-np.inf).argmax(axis=0)
        spectral = [p.key for p in parameters if p.role == "spectrum"]
        eta = {key: np.take_along_axis(np.array([each[key] for each in draws]), best[None], 0)[0] for key in spectral}
        eta = jax.device_get(draws[0]) | eta
        exact = _log_likelihoods(data, covariance(eta))
    prior = evaluate_process(placement, jax.tree.map(lambda value: jax.numpy.asarray(value, np.float32), eta))
    root = np.asarray(prior.mixing, float) * np.asarray(prior.deviations, float)[..., None, :]
    return float(np.abs(_log_likelihoods(data, root @ root.mT) - exact).sum())


def _draw(parameters: Sequence[Parameter], seed: int) -> Arrays:
    """One draw of the parameters from their priors."""
    random = np.random.default_rng(seed)
    eta: Arrays = {}
    for p in parameters:
        eta[p.key] = hyperprior.draw(p, jax.numpy.asarray(random.normal(size=p.shape)), eta)
    return eta


def _log_likelihoods(data: Sequence[OwnData], covariances: jax.Array | np.ndarray) -> Float[np.ndarray, " members"]:
    """ln N(y; 0, I + R K R'), up to a constant. One K may serve all members."""
    values = []
    matrices = np.broadcast_to(covariances, (len(data), *covariances.shape[-2:]))
    for (root, projection), matrix in zip(data, matrices, strict=True):
        width = root.shape[1]
        total = np.eye(len(root)) + root @ matrix[:width, :width] @ root.T
        values.append(-(projection @ np.linalg.solve(total, projection) + np.linalg.slogdet(total)[1]) / 2)
    return np.array(values)

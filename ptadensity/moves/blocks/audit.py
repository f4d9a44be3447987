"""The log-density without inner products, on the host in float64: a check on the digits that sweeps keep."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from ptadensity._base.pytrees import jit_unoptimized
from ptadensity.core.densities.density import Density, Position
from ptadensity.core.densities.fields import independent_variances
from ptadensity.core.parameters.evaluate import CoefficientPrior
from ptadensity.moves.blocks.latents import zeros_of
from ptadensity.moves.blocks.likelihood import means_of
from ptadensity.moves.blocks.mixing import precise_process

PANEL = 8  # columns that LAPACK eliminates at a time; it affects only the speed


class _Ingredients(NamedTuple):
    """A model at one position, in ns."""

    roots: Float[Any, "pulsars rows columns"]  # R
    projections: Float[Any, "pulsars rows"]  # y
    mixing: Float[Any, "pulsars columns columns"] | None  # by which R is multiplied
    variances: Float[Any, "pulsars columns"]  # the squares of S
    means: Float[Any, "pulsars columns"]  # m
    loadings: Float[Any, "pulsars columns latents"]  # B
    constant: Float[Any, ""]  # the log-prior of the coordinates, plus what white noise and signals add


def host_logdensity(density: Density, position: Position) -> float:
    """The collapsed form's `unconstrained_logdensity`, by the QR of each pulsar's [I | 0] over [R S | R B | y - R m].

    B takes the latents that the form integrates out, those of a monopole or a dipole, to the coefficients. What each
    pulsar's QR leaves on those columns goes into one more.
    """
    found = jax.tree.map(lambda array: np.asarray(array, float), _ingredients(density, position))
    total, left = float(found.constant), []
    for pulsar, used in enumerate(np.asarray(density.layout.used)):
        root = found.roots[pulsar] if found.mixing is None else found.roots[pulsar] @ found.mixing[pulsar]
        scales = np.sqrt(found.variances[pulsar])
        others = np.column_stack(
            [root @ found.loadings[pulsar], found.projections[pulsar] - root @ found.means[pulsar]]
        )
        log_factor, rest = _integrated((root * scales)[:, used & (scales > 0)], others)
        total += log_factor
        left.append(rest)
    of_latents, residual = np.split(np.vstack(left), [-1], axis=1)
    log_factor, misfit = _integrated(of_latents, residual)
    squares = misfit.item() ** 2 + sum(np.sum(np.square(each, dtype=float)) for each in position["z"].values())
    return float(total + log_factor - squares / 2)


def _integrated(
    scaled_root: Float[np.ndarray, "rows columns"], others: Float[np.ndarray, "rows others"]
) -> tuple[float, Float[np.ndarray, "others others"]]:
    """Integrate out coefficients of unit variance. Returns that step's part of ln L, and the root of what is left.

    LAPACK has a QR factorization of a triangle over a rectangle, which skips the triangle's zeros.
    """
    from scipy.linalg.lapack import dtpqrt

    count, of_data = scaled_root.shape[1], np.column_stack([scaled_root, others])
    of_prior = np.asfortranarray(np.diag(np.arange(of_data.shape[1]) < count), float)
    triangle, *_ = dtpqrt(0, min(PANEL, len(of_prior)), of_prior, of_data, overwrite_a=True, overwrite_b=True)
    return -np.log(np.abs(triangle.diagonal()[:count])).sum(), triangle[count:, count:]


@jit_unoptimized
def _ingredients(density: Density, position: Position) -> _Ingredients:
    hyperparameters = density.hyperparameters
    z, *normals = density.checked(**position)
    eta, theta = hyperparameters.from_normal(*normals)
    density, of_white = density.at_white(eta)
    shifts, of_signals = density.hyperparameters.effect(theta)
    data = density.data.shifted(shifts)
    prior = CoefficientPrior(density.layout, tuple(precise_process(p, eta) for p in density.layout.placements))
    with jax.enable_x64():
        mixing = prior._replace(layout=replace(density.layout, dtype=np.dtype(float))).mixing
    hidden = {name: zeros for name, zeros in zeros_of(density.layout).items() if name not in z}
    flat, unravel = ravel_pytree(jax.tree.map(lambda zeros: zeros.astype(density.layout.dtype), hidden))
    return _Ingredients(
        roots=data.roots,
        projections=data.projections * data.held,
        mixing=mixing,
        variances=independent_variances(prior),
        means=means_of(prior, z | unravel(flat)),
        loadings=jax.jacfwd(lambda flat: means_of(prior, z | unravel(flat)))(flat),
        constant=hyperparameters.log_normal_prior(*normals) + of_white.sum() + of_signals,
    )

"""Try users' spectra and covariances across their priors, for faults that would otherwise pass in silence."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ptadensity._base.errors import InputError
from ptadensity._base.units import NANOSECOND
from ptadensity.core.layout.layout import Layout
from ptadensity.core.layout.placement import CustomColumns, Placement, place_process
from ptadensity.core.parameters import hyperprior
from ptadensity.core.parameters.evaluate import dense_covariance, log_spectrum
from ptadensity.core.parameters.naming import Arrays, Parameter
from ptadensity.core.reduction.process_bases import bases_in_reduction
from ptadensity.core.reduction.square_root import Reduction

PROBES = np.linspace(-2, 2, 9)  # standard deviations from the middle of the priors
NEGLIGIBLE = 1e-12  # ns^2: variances below this are not compared
LARGEST = 0.01 / NANOSECOND**2  # ns^2: a spectrum that is always above this is taken to be in other units
TOLERANCE = 0.01  # the relative error that the model's dtype may cause in a variance


def check_user_functions(layout: Layout, parameters: Sequence[Parameter], reduction: Reduction) -> None:
    """Refuse a user's spectrum or covariance that is invalid somewhere in its priors, or in the model's dtype."""
    for placement in layout.placements:
        process = placement.process
        if not process.spectrum.custom:
            continue
        own = [p for p in parameters if p.process == process.name]
        bases = bases_in_reduction(process, reduction)
        with jax.enable_x64():
            precise = place_process(process, bases, reduction.names, np.array(reduction.positions), np.dtype(float))
            exact, rounded = _probed(precise, own), _probed(placement, own)
            if process.dense:
                _check_covariances(process.name, exact, rounded, layout.dtype)
            else:
                _check_spectra(process.name, exact, rounded, layout.dtype)
            if isinstance(precise.basis, CustomColumns):
                _check_padding(precise, own, exact)


def _probed(placement: Placement, parameters: Sequence[Parameter]) -> Float[np.ndarray, "probes ..."]:
    """The process's prior at each of PROBES: a dense prior's covariance, ns^2, or else the spectrum's logarithm."""

    def probe(placement: Placement, normal: Array) -> Array:
        eta: Arrays = {}
        for p in parameters:
            eta[p.key] = hyperprior.draw(p, jnp.full(p.shape, normal), eta)
        return dense_covariance(placement, eta) if placement.process.dense else log_spectrum(placement, eta)

    return np.asarray(jax.jit(jax.vmap(partial(probe, placement)))(PROBES.astype(placement.dtype)), float)


def _check_spectra(name: str, exact: np.ndarray, rounded: np.ndarray, dtype: np.dtype) -> None:
    if not np.isfinite(exact).all() or exact.min() > np.log(LARGEST):
        raise InputError(f"{name}: the spectrum must give ln(variance / s^2), but gives NaN or over 0.01 s^2")
    least = np.log(NEGLIGIBLE)
    if not np.allclose(np.maximum(exact, least), np.maximum(rounded, least), rtol=0, atol=TOLERANCE):
        raise InputError(f"{name}: the spectrum underflows or overflows in {dtype}; write it as a sum of logarithms")


def _check_covariances(name: str, exact: np.ndarray, rounded: np.ndarray, dtype: np.dtype) -> None:
    largest = np.abs(exact).max(axis=(-2, -1), keepdims=True)
    if not np.isfinite(exact).all() or largest.min() > LARGEST:
        raise InputError(f"{name}: the covariance must give delays in s^2, but gives NaN or over 0.01 s^2")
    if (np.abs(exact - exact.mT) > 1e-9 * largest).any():
        raise InputError(f"{name}: the covariance is not symmetric")
    if (np.linalg.eigvalsh(exact)[..., :1, None] < -1e-9 * largest).any():
        raise InputError(f"{name}: the covariance has a negative eigenvalue within the priors")
    # Errors between columns count against variances that may be far smaller, so this is stricter than for a spectrum.
    if not (np.abs(rounded - exact) <= TOLERANCE**2 * largest + NEGLIGIBLE).all():
        raise InputError(
            f"{name}: the covariance loses its digits in {dtype}; subtract any large offset from the coordinates, "
            "or use float64"
        )


def _check_padding(placement: Placement, parameters: Sequence[Parameter], padded: np.ndarray) -> None:
    """Refuse a prior that changes when a pulsar with fewer columns is padded to the widest."""
    basis, fewest = placement.basis, int(placement.counts.min())
    assert isinstance(basis, CustomColumns)
    if fewest == placement.width:
        return
    cut_basis = CustomColumns(coordinates=basis.coordinates[:, :fewest], sizes=basis.sizes[:, :fewest])
    cut = _probed(replace(placement, basis=cut_basis, indices=placement.indices[:, :fewest]), parameters)
    kept = padded[..., :fewest, :fewest] if placement.process.dense else padded[..., :fewest]
    if not np.allclose(cut, kept, rtol=1e-9, atol=NEGLIGIBLE):
        raise InputError(
            f"{placement.name}: its prior of one column depends on the other columns, whose number differs between "
            "pulsars; put what it needs of them, such as their span, in each column's coordinates"
        )

"""A user's own spectrum, prior and correlations, given as numbers where the library takes a function."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from ptadensity._base.checks import finite_array, increasing, refuse_unknown
from ptadensity._base.errors import InputError
from ptadensity.inputs.files.text import read_matrix
from ptadensity.parts.correlations import with_diagonal
from ptadensity.parts.priors.basic import Prior
from ptadensity.parts.priors.weighted import custom_prior
from ptadensity.parts.spectra import LN10, Setting, Spectrum, custom_spectrum


def tabulated_spectrum(*, hertz: ArrayLike, psd: ArrayLike, log10_scale: Setting = 0.0) -> Spectrum:
    """10^(2 log10_scale) times a one-sided power spectral density (s^3), joined and continued as power laws."""
    x, y = _curve(hertz, psd, "hertz", "psd")
    if min(x.min(), y.min()) <= 0:
        raise InputError("hertz and psd must be positive")
    if x[0] > 1e-5 or x[-1] < 1e-11:
        raise InputError(f"hertz runs from {x[0]:g} to {x[-1]:g}, far from the nanohertz band; give it in Hz")
    log_variance = partial(_joined_power_laws, np.log(x * 1e8), np.log(y / 1e8))
    return custom_spectrum(log_variance, amplitude_parameter="log10_scale", log10_scale=log10_scale)


def _joined_power_laws(
    log_frequencies: np.ndarray, log_psd: np.ndarray, frequencies: Array, span: Array, log10_scale: Array
) -> Array:
    """ln(variance / s^2) from a table of ln(f / 1e-8 Hz) and ln(S / 1e8 s^3), whose small values suit float32."""
    knots = jnp.asarray(log_frequencies, frequencies.dtype)
    heights = jnp.asarray(log_psd, frequencies.dtype)
    shape = jnp.interp(jnp.log(frequencies * 1e8), knots, heights, left="extrapolate", right="extrapolate")
    return shape - jnp.log(span / 1e8) + 2 * LN10 * log10_scale


def tabulated_prior(points: ArrayLike, density: ArrayLike) -> Prior:
    """A density that is linear between points, and zero beyond them."""
    x, y = _curve(points, density, "points", "density")
    if y.min() < 0 or not y[1:-1].all() or not y.any():
        raise InputError("density must be positive, or zero at an end")
    y = np.maximum(y / y.max(), 1e-12)
    return custom_prior(partial(_log_of_joined_lines, x, y), x[0], x[-1])


def _log_of_joined_lines(points: np.ndarray, density: np.ndarray, x: Array) -> Array:
    return jnp.log(jnp.interp(x, points.astype(x.dtype), density.astype(x.dtype)).clip(density.min()))


def tabulated_orf(angles: ArrayLike, values: ArrayLike) -> Callable[[np.ndarray], np.ndarray]:
    """Correlations that are linear between angles (degrees), and 1 on the diagonal."""
    x, y = _curve(angles, values, "angles", "values")
    if x[0] != 0 or x[-1] != 180:
        raise InputError("angles are in degrees, and must run from 0 to 180")
    return partial(_interpolated_correlations, x, y)


def _interpolated_correlations(angles: np.ndarray, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    separations = np.degrees(np.arccos(np.clip(positions @ positions.T, -1, 1)))
    return with_diagonal(np.interp(separations, angles, values), 1.0)


def matrix_orf(
    names: Sequence[str], folder: Path, pulsars: object, values: ArrayLike | None = None, file: str | None = None
) -> np.ndarray:
    """The rows and columns for `names` of a matrix that is in the order of `pulsars`."""
    if (values is None) == (file is None):
        raise InputError("give the matrix as either 'values' or 'file'")
    if (
        not isinstance(pulsars, list)
        or not all(isinstance(p, str) for p in pulsars)
        or len(set(pulsars)) < len(pulsars)
    ):
        raise InputError("pulsars must list the name of each row of the matrix, once")
    matrix = finite_array(values if file is None else read_matrix(folder / str(file)), "the matrix", 2)
    if matrix.shape != (len(pulsars),) * 2:
        raise InputError(f"the matrix has shape {matrix.shape}, but {len(pulsars)} pulsars are listed")
    refuse_unknown(names, pulsars, "pulsar, with no row in the matrix,")
    rows = [pulsars.index(name) for name in names]
    return matrix[np.ix_(rows, rows)]


def _curve(x: ArrayLike, y: ArrayLike, x_name: str, y_name: str) -> tuple[np.ndarray, np.ndarray]:
    points = increasing(x, x_name)
    values = finite_array(y, y_name)
    if len(points) != len(values):
        raise InputError(f"there are {len(points)} {x_name}, but {len(values)} numbers in {y_name}")
    return points, values

"""A process's prior covariance between Fourier coefficients, as a matrix."""

from collections.abc import Mapping

import jax
import numpy as np
from jaxtyping import Float

from ptadensity._base.checks import finite_number, whole_number
from ptadensity._base.errors import InputError
from ptadensity._base.units import NANOSECOND
from ptadensity.core.layout.placement import place_process
from ptadensity.core.parameters.evaluate import evaluate_process
from ptadensity.parts.bases.fourier import FourierBasis
from ptadensity.parts.bases.inter_frequency import DEFAULT_CUTOFF, leakage
from ptadensity.parts.fourier_processes import red_noise
from ptadensity.parts.frequencies import MAX_FREQUENCIES
from ptadensity.parts.priors.basic import Prior
from ptadensity.parts.spectra import Spectrum


def prior_covariance(
    spectrum: Spectrum,
    span: float,
    frequencies: int,
    *,
    start: float = 0.0,
    cutoff: float | None = DEFAULT_CUTOFF,
    detrend: bool = True,
) -> Float[np.ndarray, "2*frequencies 2*frequencies"]:
    """The paper's phi for one pulsar, with inter-frequency correlations, s^2.

        phi = B diag(S(f_j) df_j) B',

    where the f_j are finer than the bins, and B holds the Fourier coefficients of the sine and the cosine at each.

    Args:
        spectrum: A spectrum whose parameters are all fixed.
        span: The window's length, s.
        frequencies: The number of bins. Sines and cosines alternate.
        start: The window's first time, s.
        cutoff: The spectrum's lowest frequency, in cycles per span. None gives the diagonal prior.
        detrend: Whether to leave out a quadratic, as models do. False gives the paper's plain transform.

    >>> import ptadensity as pta
    >>> pta.prior_covariance(pta.power_law(log10_A=-14.5, gamma=13 / 3), span=5e8, frequencies=3).shape
    (6, 6)
    """
    count = whole_number(frequencies, "frequencies", 1, MAX_FREQUENCIES)
    if cutoff is None:
        process = red_noise(spectrum, frequencies=count, span=span)
    else:
        process = red_noise(spectrum, frequencies=count, span=span, inter_frequency=True, cutoff=cutoff)
    if free := [name for name, value in spectrum.parameters.items() if isinstance(value, Prior | Mapping)]:
        raise InputError(f"give {free[0]} one fixed value to get a covariance")
    with jax.enable_x64():
        bases = {"": FourierBasis(finite_number(span, "span"), count)}
        placement = place_process(process, bases, [""], np.eye(1, 3), np.dtype(float))
        diagonal = np.asarray(evaluate_process(placement, {}).variances)[0] * NANOSECOND**2
    if cutoff is None:
        return np.diag(diagonal)
    matrix = leakage(count, cutoff, finite_number(start, "start") / span, detrend=detrend)
    return matrix * diagonal @ matrix.T
